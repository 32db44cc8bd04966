#include "kernels/rules/rule_book.hpp"

#include <cmath>

#include "kernels/rules/new_groups.hpp"
#include "kernels/rules/sharing.hpp"

namespace fastimpute {
namespace {

constexpr double kSlack = 1e-12;       // of the sizes of a sum's terms
constexpr double kStepSlack = 1e-2;    // of a step, as cells may be float32
constexpr Index kVisitsForARule = 16;  // ranges can go on shrinking round a cycle of rules
constexpr Index kMostNearKeys = 1000;  // that are tried in place of a number's estimate

Range on_steps(Range range, double step) {
  if (step == 0) return range;
  const double scale = std::round(1 / step);
  return {std::ceil(range.low * scale - kStepSlack) / scale + 0.0,
          std::floor(range.high * scale + kStepSlack) / scale + 0.0};
}

Range signed_range(Range range, double sign) {
  return sign > 0 ? range : Range{-range.high, -range.low};
}

}  // namespace

// Works on one row after another.
class RuleBook::Row {
 public:
  Row(const RuleBook& book, const RuleDomain& domain, Task task, NewGroups& new_groups)
      : book_(book),
        domain_(domain),
        task_(task),
        new_groups_(new_groups),
        n_linear_(std::ssize(book.linear_)),
        ranges_(book.cols()),
        is_inert_(book.cols()),
        is_mean_(book.cols()),
        is_queued_(n_linear_ + book.lookups_.size()) {}

  void run(const double* cells, const double* estimates, double* values) {
    cells_ = cells, gaps_.clear();
    for (Index k = 0; k < book_.cols(); ++k) {
      const bool is_gap = std::isnan(cells[k]);
      ranges_[k] =
          is_gap ? Range{domain_.lowest[k], domain_.highest[k]} : Range{cells[k], cells[k]};
      is_inert_[k] = is_gap && !book_.chains_, is_mean_[k] = false;
      if (is_gap) gaps_.push_back(k), enqueue(k);
    }
    if (gaps_.empty()) return;
    estimates_.assign(estimates, estimates + book_.cols());
    propagate();
    if (task_ != Task::kNarrow) settle_all();
    for (const Index k : gaps_) values[k] = result(k);
  }

 private:
  bool is_open(Index k) const { return !ranges_[k].is_point(); }
  bool can_settle(Index k) const { return is_open(k) && !std::isnan(estimates_[k]); }

  double result(Index k) const {
    return (is_open(k) ? ranges_[k].clamp(estimates_[k]) : ranges_[k].low) + 0.0;
  }

  void enqueue(Index column) {
    for (const Index rule : book_.rules_of_[column]) {
      if (!std::exchange(is_queued_[rule], true)) queue_.push_back(rule);
    }
  }

  // A range that misses the cell's own is ignored, unless the nearest value is wanted.
  void narrow(Index k, Range allowed, double step, bool takes_nearest = false) {
    if (!is_open(k)) return;
    const Range old = ranges_[k];
    Range range = old.within(allowed);
    if (const Range stepped = on_steps(range, step); !stepped.is_empty()) range = stepped;
    if (range.is_empty()) {
      if (!takes_nearest) return;
      range.low = range.high = old.clamp(allowed.low);
    }
    if (range.low == old.low && range.high == old.high) return;
    ranges_[k] = range;
    enqueue(k);
  }

  void propagate() {
    const std::size_t most = kVisitsForARule * is_queued_.size();
    for (std::size_t at = 0; at < queue_.size(); ++at) {
      const Index rule = queue_[at];
      if (at < most && rule < n_linear_) narrow_terms(book_.linear_[rule]);
      if (at < most && rule >= n_linear_) narrow_pair(book_.lookups_[rule - n_linear_]);
      is_queued_[rule] = false;
    }
    queue_.clear();
  }

  double step_in(const LinearRule& rule, Index k) const {
    return rule.kind == LinearRule::Kind::kOneHot ? 1 : domain_.steps[k];
  }

  // Each term is the constant less the others.
  void narrow_terms(const LinearRule& rule) {
    Range sum{0, 0};  // of the finite ends
    Index n_low = 0, n_high = 0, n_open = 0;
    double size = std::abs(rule.constant);
    for (Index t = 0; const Index k : rule.columns) {
      const Range term = signed_range(ranges_[k], rule.signs[t++]);
      std::isinf(term.low) ? ++n_low : sum.low += term.low;
      std::isinf(term.high) ? ++n_high : sum.high += term.high;
      is_open(k) ? ++n_open : size += std::abs(term.low);
    }
    const bool is_order = rule.kind == LinearRule::Kind::kOrder;
    for (Index t = 0; t < std::ssize(rule.columns) && n_open > 0; ++t) {
      const Index k = rule.columns[t];
      const Range term = signed_range(ranges_[k], rule.signs[t]);
      const auto rest = [&](double total, Index n_infinite, double own, double unbounded) {
        const bool is_own = std::isinf(own);
        const double left = rule.constant - (total - (is_own ? 0 : own));
        return n_infinite > is_own ? unbounded : left * (std::abs(left) > kSlack * size);
      };
      Range allowed{rest(sum.high, n_high, term.high, -kInfinity),
                    is_order ? kInfinity : rest(sum.low, n_low, term.low, kInfinity)};
      if (n_open == 1) allowed.low = lone_term(rule, t, size);
      if (n_open == 1 && !is_order) allowed.high = allowed.low;
      narrow(k, signed_range(allowed, rule.signs[t]), step_in(rule, k), !is_order);
    }
  }

  double lone_term(const LinearRule& rule, Index term, double size) const {
    double left = rule.constant;
    for (Index t = 0; t < std::ssize(rule.columns); ++t) {
      if (t != term) left -= rule.signs[t] * ranges_[rule.columns[t]].low;
    }
    return left * (std::abs(left) > kSlack * size);
  }

  // All that may be true: a band may reach as far as the next one.
  Range range_for(const Lookup& rule, double key) const {
    const auto* group = new_groups_.find(rule, key);
    const Range* range = group ? &group->range : rule.find(key);
    if (!range || range->is_unknown()) return {};
    return rule.kind == Lookup::Kind::kBand ? band_of(rule, range).reach : *range;
  }

  const Band& band_of(const Lookup& rule, const Range* range) const {
    return book_.bands_[&rule - book_.lookups_.data()][range - rule.ranges.data()];
  }

  // A fill that must move goes to where its band was seen, since the cut may lie anywhere beyond.
  Range range_to_fill(const Lookup& rule, double key) const {
    const Range* seen = rule.find(key);
    const double estimate = estimates_[rule.target];
    if (rule.kind != Lookup::Kind::kBand || task_ == Task::kNarrow || !seen || seen->is_unknown()) {
      return range_for(rule, key);
    }
    const Range likely = band_of(rule, seen).likely;
    if (likely.clamp(estimate) != estimate) return *seen;
    return {std::min(seen->low, estimate), std::max(seen->high, estimate)};
  }

  // A mean, such as a flag's 0.02, does not say that the cell differs from an implied 0.
  bool is_vague(const Lookup& rule) const {
    return rule.kind == Lookup::Kind::kImplied && is_mean_[rule.target] &&
           domain_.steps[rule.key] == 0;
  }

  bool allows(const Lookup& rule, double key) const {
    if (is_vague(rule)) return true;
    return !range_for(rule, key).within(ranges_[rule.target]).is_empty();
  }

  // A key fixes its target; and a target rules out keys, of which one may be left.
  void narrow_pair(const Lookup& rule) {
    if (is_inert_[rule.key]) return;
    if (!is_open(rule.key)) {
      has_clash_ |= !allows(rule, ranges_[rule.key].low);
      return narrow(rule.target, range_to_fill(rule, ranges_[rule.key].low),
                    domain_.steps[rule.target]);
    }
    // The true key may be one that was never seen, so this is good for a fill but is no certainty.
    if (task_ == Task::kNarrow || is_vague(rule)) return;
    if (is_open(rule.target) || std::ssize(rule.keys) > kMostKeyLevels) return;
    Index n_allowed = 0;
    double last = kNaN;
    for (Index at = 0; at < std::ssize(rule.keys) && n_allowed < 2; ++at) {
      if (rule.ranges[at].within(ranges_[rule.target]).is_empty()) continue;
      n_allowed += 1 + rule.ranges[at].is_unknown(), last = rule.keys[at];
    }
    if (n_allowed == 1) narrow(rule.key, {last, last}, 0);
  }

  // Levels go first, as the likeliest level is a better guess than the level of a mean.
  void settle_all() {
    for_new_groups([&](NewGroups::Group& group, Index k) {
      if (can_settle(k)) estimates_[k] = new_groups_.pooled(group, k);
    });
    if (book_.chains_) {
      for (const Index k : gaps_) {
        if (k < book_.n_categories_ && !is_in_total(k)) settle(k);
      }
    }
    while (const LinearRule* rule = next_linear()) settle_terms(*rule);
    for (const Index k : book_.chains_ ? gaps_ : std::span<const Index>()) settle(k);
    for_new_groups([&](NewGroups::Group& group, Index k) { group.range = {result(k), result(k)}; });
  }

  template <class Visit>
  void for_new_groups(const Visit& visit) {
    for (const Lookup& rule : new_groups_.is_empty() ? std::span<const Lookup>() : book_.lookups_) {
      auto* group = new_groups_.find(rule, cells_[rule.key]);
      if (group && group->range.is_unknown()) visit(*group, rule.target);
    }
  }

  bool is_in_total(Index k) const {
    return !book_.rules_of_[k].empty() && book_.rules_of_[k][0] < n_linear_;
  }

  void fix(Index k, double value) {
    ranges_[k] = {value, value};
    is_mean_[k] = task_ == Task::kFill && domain_.steps[k] == 0;
    enqueue(k);
  }

  // A value that is no key, such as a flag's 0.9, fixes nothing. It waits, in case a key fixes it.
  void settle(Index k) {
    if (!can_settle(k)) return;
    double& value = estimates_[k];
    if (const double step = domain_.steps[k]; step > 0) {
      value = std::nearbyint(value * std::round(1 / step)) / std::round(1 / step);
    }
    value = ranges_[k].clamp(value);
    if (!book_.keyed_by_[k].empty()) {
      const auto lists = [&](const Lookup* rule) { return rule->find(value) != nullptr; };
      if (std::ranges::none_of(book_.keyed_by_[k], lists) && is_good_key(k, value)) return;
      if (try_key(k, value) || try_other_keys(k)) return;
      is_inert_[k] = true;
      if (k < book_.n_categories_) value = nearest_band(k, value);
    }
    fix(k, value);
    propagate();
  }

  // For a number that lies between the bands. One that is a single value, such as 0, is not near.
  double nearest_band(Index k, double level) const {
    double least = kInfinity;
    for (const Lookup* rule : book_.keyed_by_[k]) {
      if (rule->kind != Lookup::Kind::kBand || is_open(rule->target)) continue;
      const double number = ranges_[rule->target].low;
      for (Index at = 0; const Range band : rule->ranges) {
        const double distance = std::abs(band.clamp(number) - number), key = rule->keys[at++];
        if (band.low < band.high && distance < least) least = distance, level = key;
      }
    }
    return level;
  }

  // Takes a value back if what follows from it breaks a lookup.
  bool try_key(Index k, double value) {
    if (!is_good_key(k, value)) return false;
    saved_.clear();
    for (const Index gap : gaps_) saved_.push_back(ranges_[gap]);
    has_clash_ = false;
    fix(k, value);
    propagate();
    for (std::size_t g = 0; has_clash_ && g < gaps_.size(); ++g) ranges_[gaps_[g]] = saved_[g];
    return !has_clash_;
  }

  // A number between two keys must not blur what they fix, unless it is a flag's share.
  bool is_good_key(Index k, double value) const {
    return std::ranges::all_of(book_.keyed_by_[k], [&](const Lookup* rule) {
      const Index n = std::ssize(rule->keys);
      const Index at = std::ranges::lower_bound(rule->keys, value) - rule->keys.begin();
      const bool is_closed = rule->kind == Lookup::Kind::kBand ||
                             (rule->is_of_groups() && n > 2 && n <= kMostKeyLevels);
      if (!is_closed || at == 0 || at == n || rule->keys[at] == value) return allows(*rule, value);
      const Range below = rule->ranges[at - 1], above = rule->ranges[at];
      return below.low == above.low && below.high == above.high && allows(*rule, rule->keys[at]);
    });
  }

  // Codes are in the order of their levels' counts, so the first is the commonest.
  bool try_other_keys(Index k) {
    const std::vector<double>& keys = book_.keyed_by_[k][0]->keys;
    const auto is_known = [&](double key) {
      return std::ranges::none_of(book_.keyed_by_[k], [&](const Lookup* rule) {
        const Range* range = rule->find(key);
        return !is_open(rule->target) && (!range || range->is_unknown());
      });
    };
    const bool is_code = k < book_.n_categories_;
    const double estimate = is_code ? -1 : estimates_[k];
    Index above = std::ranges::lower_bound(keys, estimate) - keys.begin(), below = above - 1;
    for (Index n = is_code ? std::ssize(keys) : std::min(std::ssize(keys), kMostNearKeys); n > 0;
         --n) {
      const bool goes_up = below < 0 || (above < std::ssize(keys) &&
                                         keys[above] - estimate < estimate - keys[below]);
      const double key = keys[goes_up ? above++ : below--];
      if (ranges_[k].clamp(key) == key && is_known(key) && try_key(k, key)) return true;
    }
    return false;
  }

  // The total with the fewest open terms, and after those any order that its estimates break.
  const LinearRule* next_linear() const {
    const LinearRule* best = nullptr;
    Index fewest = book_.cols() + 2;
    for (const LinearRule& rule : book_.linear_) {
      Index n_open = 0;
      double sum = -rule.constant;
      for (Index t = 0; const Index k : rule.columns) {
        n_open += is_open(k);
        sum += rule.signs[t++] * result(k);
      }
      const bool is_order = rule.kind == LinearRule::Kind::kOrder;
      if (n_open < 2 || std::isnan(sum) || (is_order && sum >= 0)) continue;
      if (is_order) n_open = book_.cols() + 1;
      if (n_open < fewest) best = &rule, fewest = n_open;
    }
    return best;
  }

  // Rounds by largest remainders, which in a one-hot group gives the 1 to the likeliest.
  void settle_terms(const LinearRule& rule) {
    double total = rule.constant;
    shares_.clear();
    for (Index t = 0; const Index k : rule.columns) {
      const double sign = rule.signs[t++];
      if (!is_open(k)) {
        total -= sign * ranges_[k].low;
        continue;
      }
      shares_.push_back({k, sign, sign * estimates_[k], book_.weights_[k], step_in(rule, k),
                         signed_range(ranges_[k], sign)});
    }
    share_out(shares_, total);
    const auto floor_of = [](const Share& one) {
      const double scale = std::round(1 / one.step);
      return one.step > 0 ? one.range.clamp(std::floor(one.value * scale) / scale) : one.value;
    };
    for (const Share& one : shares_) total -= floor_of(one);
    std::ranges::sort(shares_, {}, [&](const Share& one) {
      return std::pair(floor_of(one) - one.value, one.column);
    });
    const double finest = std::ranges::min(shares_, {}, &Share::step).step;
    const bool are_alike = finest == std::ranges::max(shares_, {}, &Share::step).step;
    for (Share& one : shares_) {
      if (!are_alike && one.step == finest) continue;  // those take up the others' rounding
      double value = floor_of(one);
      if (one.step > 0 && total >= one.step / 2 && value < one.range.high) {
        value += one.step, total -= one.step;
      }
      fix(one.column, one.sign * value);
    }
    propagate();
  }

  const RuleBook& book_;
  const RuleDomain& domain_;
  const Task task_;
  NewGroups& new_groups_;
  const Index n_linear_;
  const double* cells_ = nullptr;
  std::vector<double> estimates_;
  std::vector<Range> ranges_, saved_;
  bool has_clash_ = false;
  std::vector<char> is_inert_;  // a key that is to fix nothing
  std::vector<char> is_mean_;   // settled at an estimate, which need be no value of its column
  std::vector<char> is_queued_;
  std::vector<Index> gaps_, queue_;
  std::vector<Share> shares_;
};

RuleBook::RuleBook(std::vector<LinearRule> linear, std::vector<Lookup> lookups, Index n_categories,
                   Vector weights, bool chains)
    : linear_(std::move(linear)),
      lookups_(std::move(lookups)),
      n_categories_(n_categories),
      weights_(std::move(weights)),
      chains_(chains),
      rules_of_(cols()),
      keyed_by_(cols()) {
  Index number = 0;
  for (const LinearRule& rule : linear_) {
    for (const Index k : rule.columns) rules_of_[k].push_back(number);
    ++number;
  }
  for (const Lookup& rule : lookups_) {
    rules_of_[rule.key].push_back(number), rules_of_[rule.target].push_back(number++);
    keyed_by_[rule.key].push_back(&rule);
    bands_.push_back(rule.kind == Lookup::Kind::kBand ? bands_of(rule) : std::vector<Band>());
  }
}

// The narrowest space between two bands is taken for one step of the column, which hides no value.
std::vector<RuleBook::Band> RuleBook::bands_of(const Lookup& rule) {
  std::vector<Band> bands(rule.ranges.size());
  double step = kInfinity;
  for (std::size_t b = 0; b < bands.size(); ++b) {
    const Range own = rule.ranges[b];
    Range& reach = bands[b].reach;
    for (const Range other : rule.ranges) {
      if (other.high < own.low)
        reach.low = std::max(reach.low, std::nextafter(other.high, kInfinity));
      if (other.low > own.high)
        reach.high = std::min(reach.high, std::nextafter(other.low, -kInfinity));
    }
    if (reach.high > own.high) step = std::min(step, reach.high - own.high);
    if (own.is_point()) reach = own;
  }
  for (std::size_t b = 0; b < bands.size(); ++b) {
    const Range own = rule.ranges[b], reach = bands[b].reach;
    bands[b].likely = {own.low - reach.low > 1.5 * step ? reach.low : own.low,
                       reach.high - own.high > 1.5 * step ? reach.high : own.high};
  }
  return bands;
}

Matrix RuleBook::apply(MatrixView cells, MatrixView estimates, const RuleDomain& domain, Task task,
                       bool joins_rows, Runner& runner) const {
  const MatrixView joined(cells.data(), joins_rows ? cells.rows() : 0, cells.cols());
  NewGroups new_groups(*this, joined, estimates, task);
  Matrix values = Matrix::Constant(cells.rows(), cols(), kNaN);
  Blocks blocks = row_blocks(cells.rows(), 4 * cols());
  // A new group's first row decides for the others.
  if (!new_groups.is_empty() && task != Task::kNarrow) blocks.size = cells.rows();
  runner.for_blocks(blocks, [&](Index begin, Index end) {
    Row row(*this, domain, task, new_groups);
    for (Index i = begin; i < end; ++i) {
      if (i % 4096 == 0) runner.checkpoint();
      row.run(cells.row(i).data(), estimates.row(i).data(), values.row(i).data());
    }
  });
  return values;
}

}  // namespace fastimpute
