// Grows a tree for boosting, best leaf first, from histograms of gradients.
//
// A group of rows with weight W and gradient sums G scores |G|² / (W + λ), and a split gains what
// its two sides score above their leaf. Gaps go to whichever side gains more. A category's levels
// are put in order of their mean gradient, afresh in each leaf.
#pragma once

#include "kernels/trees/codes.hpp"

namespace fastimpute {

template <int kOutputs>
struct alignas(4 * (kOutputs + 1)) Tally {
  float weight;
  float sums[kOutputs];

  void operator+=(const Tally& other) {
    weight += other.weight;
    for (int k = 0; k < kOutputs; ++k) sums[k] += other.sums[k];
  }
  void operator-=(const Tally& other) {
    weight -= other.weight;
    for (int k = 0; k < kOutputs; ++k) sums[k] -= other.sums[k];
  }
};

struct GrowthOptions {
  Index most_leaves;   // at most kMostCodes
  float least_weight;  // of a leaf
  float ridge;         // λ
};

template <int kOutputs>
class HistogramGrower {
 public:
  using Sums = Tally<kOutputs>;

  HistogramGrower(const CodeTable& table, GrowthOptions options)
      : table_(table), options_(options) {}

  // Appends one tree that splits `rows`, which it reorders, on some of the `inputs`. `tallies` has
  // one entry for each row of the table. Each split adds its gain to its input's.
  void grow(std::span<std::uint32_t> rows, const Sums* tallies, std::span<const Index> inputs,
            std::vector<Split>& splits, std::vector<CodeSet>& sets, std::span<double> gains);

  // Adds to each input's gain the best that one split of the rows on it would make.
  void screen(std::span<std::uint32_t> rows, const Sums* tallies, std::span<const Index> inputs,
              std::span<double> gains);

 private:
  struct Cut {
    float gain = 0;
    Split split{};
    CodeSet set;
  };
  struct Leaf {
    std::span<std::uint32_t> rows;
    Index slot;  // of its histograms
    Cut best;
  };

  void use_inputs(std::span<const Index> inputs, Index n_slots);
  Sums* histograms(Index slot) { return &histograms_[slot * starts_.back()]; }
  void count(const Leaf& leaf, const Sums* tallies);
  void choose_cut(Leaf& leaf);
  void try_input(Index position, const Sums* histogram, Cut& best) const;
  Index partition(const Leaf& leaf);

  const CodeTable& table_;
  const GrowthOptions options_;
  std::span<const Index> inputs_;
  std::vector<Index> starts_;  // of each input's histogram within a slot
  std::vector<Sums> histograms_;
  std::vector<Leaf> leaves_;
  std::vector<std::uint32_t> moved_;
};

}  // namespace fastimpute
