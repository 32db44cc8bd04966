#include "kernels/trees/histogram_tree.hpp"

#include <algorithm>

#include "support/tile.hpp"

namespace fastimpute {
namespace {

// Equal partitions gain equally but for rounding, which must not choose between them.
constexpr float kClearGain = 1.001f;
// In least weights. Ordering levels by the gradient flatters their splits, most of all rare ones'.
constexpr float kLevelRidge = 3, kRareLevel = 0.45f;
constexpr Index kScanLanes = Packet<float>::SizeAtCompileTime;

// Running sums over ordered bins, with each member apart so that cuts are scored in vectors.
template <int kOutputs>
class RunningSums {
 public:
  using Sums = Tally<kOutputs>;

  void append(const Sums& bin) {
    total_ += bin;
    write(size_++);
  }
  const Sums& total() const { return total_; }
  float weight(Index cut) const { return weights_[cut]; }

  struct Best {
    float gain;
    Index cut;  // the bins before it stay
  };

  // Finds the cut that gains most above `least`, when the rows of `stay` and `move` join each side.
  Best best_cut(const Sums& stay, const Sums& move, float least, const GrowthOptions& options) {
    for (Index b = size_; b % kScanLanes; ++b) write(b);
    Sums all = total_;
    all += stay, all += move;
    float own = 0;
    for (const float sum : all.sums) own += sum * sum / (all.weight + options.ridge);
    using View = Eigen::Map<Packet<float>>;
    Packet<float> highest = Packet<float>::Zero();
    for (Index b = 0; b < size_; b += kScanLanes) {
      const Packet<float> left = View(weights_ + b) + stay.weight, right = all.weight - left;
      Packet<float> lefts = Packet<float>::Zero(), rights = lefts;
      for (int k = 0; k < kOutputs; ++k) {
        const Packet<float> sum = View(sums_[k] + b) + stay.sums[k];
        lefts += sum.square(), rights += (all.sums[k] - sum).square();
      }
      const Packet<float> a = left + options.ridge, c = right + options.ridge;
      const Packet<float> gain = (lefts * c + rights * a) / (a * c) - own;
      // A side that is too light makes the bound negative.
      View(gains_ + b) = gain.min((left.min(right) - options.least_weight) * 1e20f);
      highest = highest.max(View(gains_ + b));
    }
    const float gain = highest.maxCoeff();
    if (!(gain > least * kClearGain + own * 1e-5f)) return {0, 0};
    // Of cuts through a run of empty bins, the middle one.
    Index first = 0;
    while (gains_[first] * kClearGain < gain) ++first;
    Index last = first;
    while (last + 1 < size_ && weights_[last + 1] == weights_[first]) ++last;
    return {gain, (first + last) / 2};
  }

 private:
  void write(Index b) {
    weights_[b] = total_.weight;
    for (int k = 0; k < kOutputs; ++k) sums_[k][b] = total_.sums[k];
  }

  Sums total_{};
  Index size_ = 0;
  float weights_[kMostCodes + kScanLanes], sums_[kOutputs][kMostCodes + kScanLanes];
  float gains_[kMostCodes + kScanLanes];
};

// The output in which a category's levels differ most.
template <int kOutputs>
int leading_output(std::span<const Tally<kOutputs>> levels, float ridge) {
  float spreads[kOutputs]{};
  for (const auto& level : levels) {
    for (int k = 0; k < kOutputs; ++k) {
      spreads[k] += level.sums[k] * level.sums[k] / (level.weight + ridge);
    }
  }
  return std::max_element(spreads, spreads + kOutputs) - spreads;
}

}  // namespace

template <int kOutputs>
void HistogramGrower<kOutputs>::use_inputs(std::span<const Index> inputs, Index n_slots) {
  inputs_ = inputs;
  starts_.assign(1, 0);
  for (const Index k : inputs) starts_.push_back(starts_.back() + table_.kind(k).n_codes);
  histograms_.resize(std::max<Index>(histograms_.size(), n_slots * starts_.back()));
}

// Several inputs at a time share each row's loads, and hide the wait on a repeated bin.
template <int kOutputs>
void HistogramGrower<kOutputs>::count(const Leaf& leaf, const Sums* tallies) {
  Sums* const all = histograms(leaf.slot);
  std::fill_n(all, starts_.back(), Sums{});
  const auto add = [&]<Index... k>(Index first, std::integer_sequence<Index, k...>) {
    const Code* const codes[] = {table_.column(inputs_[first + k])...};
    Sums* const bins[] = {all + starts_[first + k]...};
    for (const std::uint32_t row : leaf.rows) {
      const Sums tally = tallies[row];
      ((bins[k][codes[k][row]] += tally), ...);
    }
  };
  const Index n = std::ssize(inputs_);
  Index first = 0;
  for (; first + 4 <= n; first += 4) add(first, std::make_integer_sequence<Index, 4>{});
  for (; first + 2 <= n; first += 2) add(first, std::make_integer_sequence<Index, 2>{});
  if (first < n) add(first, std::make_integer_sequence<Index, 1>{});
}

template <int kOutputs>
void HistogramGrower<kOutputs>::try_input(Index position, const Sums* histogram, Cut& best) const {
  const auto input = static_cast<std::uint16_t>(inputs_[position]);
  const auto [n_codes, is_ordered] = table_.kind(input);
  const float negligible = options_.least_weight * 1e-3f;  // what subtraction leaves of no rows
  RunningSums<kOutputs> running;
  if (is_ordered) {
    running.append({});  // so that the gaps may stand alone
    for (Index code = 1; code < n_codes; ++code) running.append(histogram[code]);
    const Sums gaps = histogram[kGap], none{};
    const bool has_gaps = gaps.weight > negligible;
    for (const bool gaps_move : {false, true}) {
      const auto [gain, cut] =
          running.best_cut(gaps_move ? none : gaps, gaps_move ? gaps : none, best.gain, options_);
      if (gain > 0 && cut + 1 < kMostCodes) {
        // Gaps that no row has shown go with the majority.
        const bool wraps = has_gaps ? gaps_move : 2 * running.weight(cut) < running.total().weight;
        best.gain = gain;
        best.split = {input, 0, Code(cut + 1), std::int32_t(kMostCodes - 2 - cut + wraps)};
      }
      if (!has_gaps) break;
    }
    return;
  }

  const std::span levels(histogram, n_codes);
  GrowthOptions options = options_;
  options.ridge += kLevelRidge * options_.least_weight;
  const int lead = leading_output(levels, options.ridge);
  Sums all{}, rare{};
  for (const Sums& level : levels) all += level;
  const float mean = all.sums[lead] / (all.weight + negligible);
  std::pair<float, Code> order[kMostCodes];
  Index n_common = 0;
  for (Index code = 0; code < n_codes; ++code) {
    const Sums& level = levels[code];
    if (level.weight < kRareLevel * options.least_weight) {
      rare += level;
    } else {
      const float excess = level.sums[lead] - mean * level.weight;
      order[n_common++] = {excess / (level.weight + options.ridge), Code(code)};
    }
  }
  std::sort(order, order + n_common);
  for (Index k = 0; k < n_common; ++k) running.append(levels[order[k].second]);
  // Rare and unseen levels stay, so each end of the order is tried as the side that moves.
  for (const bool low_moves : {false, true}) {
    const Sums none{};
    const auto [gain, cut] =
        running.best_cut(low_moves ? none : rare, low_moves ? rare : none, best.gain, options);
    if (gain == 0) continue;
    best = {gain, {input, 0, 0, -1}, {}};
    for (Index k = 0; k < n_common; ++k) {
      if ((k <= cut) == low_moves) best.set.add(order[k].second);
    }
  }
}

template <int kOutputs>
void HistogramGrower<kOutputs>::choose_cut(Leaf& leaf) {
  leaf.best = {};
  const Sums* const all = histograms(leaf.slot);
  float weight = 0;
  for (Index code = 0; code < starts_[1]; ++code) weight += all[code].weight;
  if (weight < 2 * options_.least_weight) return;
  for (Index k = 0; k < std::ssize(inputs_); ++k) try_input(k, all + starts_[k], leaf.best);
}

// Puts the rows that stay first, keeping each side in order, and returns their number.
template <int kOutputs>
Index HistogramGrower<kOutputs>::partition(const Leaf& leaf) {
  Split split = leaf.best.split;
  const Code* const codes = table_.column(split.input);
  std::uint8_t moves[kMostCodes];
  for (Index code = 0; code < table_.kind(split.input).n_codes; ++code) {
    moves[code] = split.moves(Code(code), &leaf.best.set);
  }
  std::uint32_t *stay = leaf.rows.data(), *move = moved_.data();
  for (const std::uint32_t row : leaf.rows) {
    const Index goes = moves[codes[row]];
    *stay = *move = row;
    stay += 1 - goes, move += goes;
  }
  std::copy(moved_.data(), move, stay);
  return stay - leaf.rows.data();
}

template <int kOutputs>
void HistogramGrower<kOutputs>::grow(std::span<std::uint32_t> rows, const Sums* tallies,
                                     std::span<const Index> inputs, std::vector<Split>& splits,
                                     std::vector<CodeSet>& sets, std::span<double> gains) {
  use_inputs(inputs, options_.most_leaves);
  moved_.resize(std::max(moved_.size(), rows.size() + 1));
  leaves_.assign(1, {rows, 0, {}});
  count(leaves_[0], tallies);
  choose_cut(leaves_[0]);
  while (true) {
    const auto best = std::ranges::max_element(leaves_, {}, [](auto& l) { return l.best.gain; });
    if (best->best.gain <= 0) return;
    const Index parent = best - leaves_.begin(), child = std::ssize(leaves_);
    Split& split = splits.emplace_back(best->best.split);
    split.leaf = Code(parent);
    gains[split.input] += best->best.gain;
    if (split.extent < 0) {
      sets.push_back(best->best.set);
      split.extent = -static_cast<std::int32_t>(sets.size());
    }
    if (child + 1 == options_.most_leaves) return;

    const Index n_staying = partition(*best);
    leaves_.push_back({best->rows.subspan(n_staying), child, {}});
    Leaf *small = &leaves_[child], *large = &leaves_[parent];
    large->rows = large->rows.first(n_staying);
    if (small->rows.size() > large->rows.size()) {
      std::swap(small->slot, large->slot);
      std::swap(small, large);
    }
    count(*small, tallies);
    const Sums* const part = histograms(small->slot);
    Sums* const rest = histograms(large->slot);
    for (Index b = 0; b < starts_.back(); ++b) rest[b] -= part[b];
    choose_cut(*small), choose_cut(*large);
  }
}

template <int kOutputs>
void HistogramGrower<kOutputs>::screen(std::span<std::uint32_t> rows, const Sums* tallies,
                                       std::span<const Index> inputs, std::span<double> gains) {
  use_inputs(inputs, 1);
  count({rows, 0, {}}, tallies);
  for (Index k = 0; k < std::ssize(inputs); ++k) {
    Cut best;
    try_input(k, histograms(0) + starts_[k], best);
    gains[inputs[k]] += best.gain;
  }
}

template class HistogramGrower<1>;
template class HistogramGrower<3>;

}  // namespace fastimpute
