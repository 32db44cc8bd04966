// Each column whose values repeat is tried as a key to the others. Most pairs end after a few
// cells, as soon as a group shows several values.
#include "kernels/rules/groups.hpp"

namespace fastimpute {
namespace {

using Role = RuleColumn::Role;

constexpr Index kShareCells = 1024;
constexpr Index kMostTallied = 4000;  // of a group's rows; more would not change the verdict
// One grouping all but decides another, as a postcode does a town that is spelt in several ways.
constexpr double kNestingTolerance = 0.1;
constexpr double kLeastMajority = 0.9;  // in a group that has exceptions
constexpr Index kFewestForEdges = 10;   // values of a band, to show where it ends
constexpr Index kFewestUnits = 20;      // fewer are kinds of rows, and not subjects

// What one group holds of a target.
struct GroupTally {
  double value = kNaN;  // the commonest
  Index count = 0, breaks = 0;
  Index n_units = 0;  // independent cells among those

  bool is_constant() const { return count > 0 && count - breaks >= kLeastMajority * count; }
};

class LookupSearch {
 public:
  LookupSearch(const RuleTable& table, Runner& runner)
      : table_(table),
        runner_(runner),
        log_pairs_(2 * std::log(table.n_columns())),
        samples_(table.n_columns()),
        units_(table.n_columns(), -1) {
    runner.for_blocks(row_blocks(table.n_columns(), kShareCells), [&](Index begin, Index end) {
      for (Index k = begin; k < end; ++k) samples_[k] = sample(k);
    });
  }

  // A patient's ten visits are one piece of evidence about the patient's sex. So where a finer key
  // fixes a rule's target, the rule is weighed again, with one cell for each value of that key.
  std::vector<Lookup> run() {
    const Index d = table_.n_columns();
    std::vector<std::vector<Lookup>> found(d);
    std::vector<Index> n_keys(d);
    for_keys([&](Index key) {
      std::vector<Index> targets;
      const Index reach = table_.columns[key].is_grouping() ? d : pairing_reach(d);
      for (Index k = std::max<Index>(key - reach, 0); k < std::min(key + reach + 1, d); ++k) {
        if (k != key && table_.columns[k].is_filled()) targets.push_back(k);
      }
      found[key] = search(key, targets);
      if (!found[key].empty()) n_keys[key] = std::ssize(found[key][0].keys);
    });
    const auto is_finer = [&](Index a, Index b) {
      return std::tuple(n_keys[a], table_.columns[a].is_grouping(), b) >
             std::tuple(n_keys[b], table_.columns[b].is_grouping(), a);
    };
    for (Index key = 0; key < d; ++key) {
      for (const Lookup& rule : found[key]) {
        Index& unit = units_[rule.target];
        if (!rule.is_of_groups() || n_keys[key] < kFewestUnits) continue;
        if (unit < 0 || is_finer(key, unit)) unit = key;
      }
    }
    for_keys([&](Index key) {
      std::vector<Index> doubtful;
      std::erase_if(found[key], [&](const Lookup& rule) {
        const Index unit = units_[rule.target];
        if (unit < 0 || !is_finer(unit, key) || is_nesting(key, rule.target)) return false;
        if (rule.is_of_groups() && is_finer(rule.target, key)) return false;  // it is its equal
        return doubtful.push_back(rule.target), true;
      });
      for (Lookup& rule : search(key, doubtful)) found[key].push_back(std::move(rule));
    });
    std::vector<Lookup> rules;
    for (auto& some : found) std::ranges::move(some, std::back_inserter(rules));
    return rules;
  }

 private:
  template <class Task>
  void for_keys(const Task& task) const {
    constexpr Index kCellsForAThread = 4096;
    const Blocks blocks{table_.n_columns(), kCellsForAThread / (table_.n_rows() + 1) + 1};
    runner_.for_blocks(blocks, [&](Index begin, Index end) {
      for (Index key = begin; key < end; ++key) task(key);
    });
  }

  bool is_nesting(Index key, Index target) const {
    return table_.columns[key].is_grouping() && table_.columns[target].role == Role::kGrouping;
  }

  // Some observed cells.
  std::vector<double> sample(Index column) const {
    std::vector<double> values;
    Scatter scatter(table_.n_rows());
    for (Index n = table_.columns[column].is_filled() ? table_.n_rows() : 0;
         n > 0 && std::ssize(values) < kShareCells; --n) {
      const double value = table_.at(scatter.next(), column);
      if (!std::isnan(value)) values.push_back(value);
    }
    std::ranges::sort(values);
    return values;
  }

  // The probability that a cell differs from a value. It errs low, as it is from a sample.
  double share_unlike(Index column, double value) const {
    const std::vector<double>& values = samples_[column];
    const double n = values.size(), unlike = n - std::ranges::equal_range(values, value).size();
    const double error = n < kShareCells ? 0 : 2 * std::sqrt(unlike * (1 - unlike / n));
    return std::max(unlike - error, 0.0) / (n + 1);
  }

  std::vector<Lookup> search(Index key, std::vector<Index> targets) const {
    const Role role = table_.columns[key].role;
    if (role == Role::kUnused || targets.empty()) return {};
    std::optional<KeyGroups> groups = KeyGroups::of_levels(table_, key);
    // A key whose values seldom repeat is never put to the test.
    if (groups && std::ssize(groups->rows) - groups->size() < Evidence::kFewestExpected) return {};
    if (groups && 3 * groups->size() > 2 * std::ssize(groups->rows)) return {};
    if (groups && table_.columns[key].is_grouping()) groups.reset();
    if (!groups && role != Role::kNumber) {
      const auto twins = sample_twins(table_, key);
      std::erase_if(targets, [&](Index k) { return !is_nesting(key, k) && !agree(twins, k); });
      if (!targets.empty()) groups = KeyGroups::of_all(table_, key);
    }
    std::vector<Lookup> rules;
    std::vector<GroupTally> tallies;
    std::vector<double> cells;
    for (const Index target : groups && groups->size() > 1 ? targets : std::vector<Index>()) {
      runner_.checkpoint();
      tallies.clear();
      for (Index g = 0; g < groups->size(); ++g) {
        tallies.push_back(tally((*groups)[g], key, target, cells));
      }
      Lookup rule{Lookup::Kind::kConstant, key, target, {}, {}};
      const bool has_levels = groups->size() <= kMostKeyLevels;
      if (find_constant(*groups, tallies, rule) ||
          (has_levels && (find_band(*groups, rule) || find_implied(tallies, rule)))) {
        rule.keys = groups->keys;
        rules.push_back(std::move(rule));
      }
    }
    return rules;
  }

  // Whether a column may be constant, or recorded once, in the groups of some twins.
  bool agree(std::span<const std::pair<Index, Index>> twins, Index column) const {
    Index n_unlike = 0, n_tests = 0;
    for (const auto& [first, second] : twins) {
      const double a = table_.at(first, column), b = table_.at(second, column);
      n_unlike += a < b || a > b, n_tests += !std::isnan(a + b);
      if (n_unlike > 2 + n_tests / 50) return false;
    }
    return twins.size() > 0 && !samples_[column].empty();
  }

  GroupTally tally(std::span<const Index> rows, Index key, Index target,
                   std::vector<double>& cells) const {
    const Index n = std::ssize(rows), stride = ceil_div(n, kMostTallied), unit = units_[target];
    const bool is_nested = is_nesting(key, target);
    Index n_changes = 0;
    cells.clear();
    for (Index i = 0; i < n; i += stride) {
      const double value = table_.at(rows[i], target);
      if (std::isnan(value)) continue;
      cells.push_back(value);
      if (cells.size() == 1 || value == cells.end()[-2] || ++n_changes <= 4 || is_nested) continue;
      // A break makes two changes. Twice as many as are tolerated end the count.
      const double expected = cells.size() * share_unlike(target, cells[0]);
      if (n_changes > 4 + 4 * Evidence::kTolerance * expected) return {kNaN, n, n, 0};
    }
    GroupTally found{kNaN, std::ssize(cells), std::ssize(cells), std::ssize(cells)};
    if (n_changes > 0) std::ranges::sort(cells);
    for (auto first = cells.begin(), end = first; first < cells.end(); first = end) {
      end = n_changes > 0 ? std::upper_bound(first, cells.end(), *first) : cells.end();
      if (found.count - (end - first) >= found.breaks) continue;
      found.value = *first, found.breaks = found.count - (end - first);
    }
    if (unit < 0) return found;
    cells.clear();
    for (Index i = 0; i < n; i += stride) {
      const double subject = table_.at(rows[i], unit);
      if (!std::isnan(subject + table_.at(rows[i], target))) cells.push_back(subject);
    }
    std::ranges::sort(cells);
    found.n_units = std::unique(cells.begin(), cells.end()) - cells.begin();
    return found;
  }

  bool find_constant(const KeyGroups& groups, std::span<const GroupTally> tallies,
                     Lookup& rule) const {
    const bool is_nested = is_nesting(rule.key, rule.target);
    Evidence evidence;
    double most_expected = 0;
    Range values{kInfinity, -kInfinity};
    for (const GroupTally& one : tallies) {
      evidence.breaks += one.breaks;
      if (std::isnan(one.value)) continue;
      values = {std::min(values.low, one.value), std::max(values.high, one.value)};
      if (one.n_units < 2) continue;
      const double probability = share_unlike(rule.target, one.value);
      evidence.add(one.n_units - 1, probability);
      most_expected = std::max(most_expected, (one.n_units - 1) * probability);
    }
    if (!(values.low < values.high)) return false;
    // One large group says nothing of the others.
    const bool is_general = evidence.expected - most_expected >= Evidence::kFewestExpected / 2;
    if (!is_general ||
        !evidence.proves(log_pairs_, is_nested ? kNestingTolerance : Evidence::kTolerance)) {
      if (!is_recorded_once(groups, tallies, rule)) return false;
      rule.kind = Lookup::Kind::kOnce;
    }
    for (const GroupTally& one : tallies) {
      const bool is_fixed = is_nested ? one.count > 0 : one.is_constant();
      const Range unknown = one.count > 0 ? Range{} : Range{kNaN, kNaN};
      rule.ranges.push_back(is_fixed ? Range{one.value, one.value} : unknown);
    }
    return true;
  }

  // Gaps at random would leave some groups with two observed cells, and others with none.
  bool is_recorded_once(const KeyGroups& groups, std::span<const GroupTally> tallies,
                        const Lookup& rule) const {
    if (table_.columns[rule.key].role == Role::kTime || units_[rule.target] >= 0) return false;
    double n_seen = 0, n_groups = 0, n_rows = 0;  // of the groups that have it
    for (Index g = 0; g < groups.size(); ++g) {
      if (tallies[g].count > 0) n_seen += tallies[g].count, ++n_groups, n_rows += groups[g].size();
    }
    if (n_seen > (1 + Evidence::kTolerance) * n_groups || 2 * n_groups < groups.size())
      return false;
    const double share = n_seen / n_rows;
    Evidence evidence{.breaks = n_seen - n_groups};
    for (Index g = 0; g < groups.size(); ++g) {
      const double size = groups[g].size(), none = std::pow(1 - share, size - 1);
      if (tallies[g].count == 0) continue;
      evidence.expected += size * share - 1 + none * (1 - share);
      evidence.surprise -= std::log(none * (1 - share + size * share));  // of at most one
    }
    return evidence.proves(log_pairs_);
  }

  bool find_implied(std::span<const GroupTally> tallies, Lookup& rule) const {
    rule.kind = Lookup::Kind::kImplied;
    rule.ranges.assign(tallies.size(), {});
    bool is_found = false;
    for (Index g = 0; g < std::ssize(tallies); ++g) {
      const GroupTally& one = tallies[g];
      if (one.n_units <= Evidence::kFewestExpected || !one.is_constant()) continue;
      Evidence evidence{.breaks = static_cast<double>(one.breaks)};
      evidence.add(one.n_units - 1, share_unlike(rule.target, one.value));
      const auto differs = [&](const GroupTally& other) {
        return other.count > 0 && (other.breaks > 0 || other.value != one.value);
      };
      if (!evidence.proves(log_pairs_ + std::log(tallies.size()))) continue;
      if (std::ranges::none_of(tallies, differs)) continue;
      rule.ranges[g] = {one.value, one.value}, is_found = true;
    }
    return is_found;
  }

  // A group's observed values, ascending.
  std::vector<double> values_of(std::span<const Index> rows, Index column, Index most) const {
    std::vector<double> values;
    Scatter scatter(std::ssize(rows));
    for (Index i = 0; i < std::ssize(rows) && std::ssize(values) < most; ++i) {
      const double value = table_.at(rows[most < std::ssize(rows) ? scatter.next() : i], column);
      if (!std::isnan(value)) values.push_back(value);
    }
    std::ranges::sort(values);
    return values;
  }

  // The highest value of the lower band at which the fewest of the two lie on the wrong side.
  static std::pair<double, Index> best_cut(std::span<const double> lower,
                                           std::span<const double> upper) {
    std::pair<double, Index> best{-kInfinity, std::ssize(lower)};
    for (Index a = 0, b = 0; a < std::ssize(lower); ++a) {
      while (b < std::ssize(upper) && upper[b] <= lower[a]) ++b;
      const Index n_wrong = std::ssize(lower) - 1 - a + b;
      if (n_wrong < best.second) best = {lower[a], n_wrong};
    }
    return best;
  }

  // Whether the groups' first few values are plainly mixed, as they are for nearly every pair.
  bool overlap(const KeyGroups& groups, Index column) const {
    Index n_mixed = 0;
    Range last{kInfinity, -kInfinity};
    for (Index g = 0; g < groups.size() && n_mixed < 3; ++g) {
      Range own{kInfinity, -kInfinity};
      for (const Index row : groups[g].first(std::min<std::size_t>(groups[g].size(), 8))) {
        const double value = table_.at(row, column);
        own = {std::min(own.low, value), std::max(own.high, value)};  // these skip NaN
      }
      n_mixed += !own.within(last).is_empty(), last = own;
    }
    return n_mixed >= 3;
  }

  // First with a few values of each group.
  bool find_band(const KeyGroups& groups, Lookup& rule) const {
    if (!table_.columns[rule.target].is_number() || overlap(groups, rule.target)) return false;
    std::vector<std::pair<std::vector<double>, Index>> bands;
    Evidence evidence;
    double n = 0;
    for (const Index most : {Index{12}, table_.n_rows()}) {
      bands.clear(), n = 0;
      for (Index g = 0; g < groups.size(); ++g) {
        auto values = values_of(groups[g], rule.target, most);
        n += values.size();
        if (!values.empty()) bands.emplace_back(std::move(values), g);
      }
      std::ranges::sort(bands, {}, [](const auto& band) {
        return std::pair(band.first[band.first.size() / 2], band.second);
      });
      evidence = {};
      double cut = -kInfinity;
      for (std::size_t b = 0; b < bands.size(); ++b) {
        auto& values = bands[b].first;
        evidence.breaks += std::erase_if(values, [&](double value) { return value <= cut; });
        cut = b + 1 < bands.size() ? best_cut(values, bands[b + 1].first).first : kInfinity;
        evidence.breaks += std::erase_if(values, [&](double value) { return value > cut; });
        if (values.empty() || evidence.breaks > 1 + Evidence::kTolerance * n) return false;
      }
    }
    const Index unit = units_[rule.target];
    const double n_units = unit < 0 ? n : KeyGroups::of_all(table_, unit).size();
    rule.kind = Lookup::Kind::kBand;
    rule.ranges.assign(groups.size(), {kNaN, kNaN});
    for (std::size_t b = 0; b < bands.size(); ++b) {
      const auto& [values, g] = bands[b];
      Range& range = rule.ranges[g] = {values[0], values.back()};
      if (std::ssize(values) >= kFewestForEdges) {
        evidence.add((values.size() - 1) * std::min(n_units / n, 1.0), 1 - values.size() / n);
        continue;
      }
      if (b > 0) range.low = std::nextafter(bands[b - 1].first.back(), kInfinity);
      if (b + 1 < bands.size()) range.high = std::nextafter(bands[b + 1].first[0], -kInfinity);
    }
    return evidence.proves(log_pairs_);
  }

  const RuleTable& table_;
  Runner& runner_;
  const double log_pairs_;
  std::vector<std::vector<double>> samples_;  // ascending
  std::vector<Index> units_;                  // the finest key that fixes each column, or −1
};

}  // namespace

std::vector<Lookup> find_lookups(const RuleTable& table, Runner& runner) {
  return LookupSearch(table, runner).run();
}

}  // namespace fastimpute
