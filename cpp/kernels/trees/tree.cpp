#include "kernels/trees/tree.hpp"

#include <array>
#include <utility>

namespace fastimpute {
namespace {

// Equal partitions score equally but for rounding, which must not choose between them.
constexpr double kClearlyBetter = 1 + 1e-9;

struct Sample {
  std::uint32_t row;
  float weight;
  double target;
};

// Moves the items that go left to the front, without a branch, and returns their number.
template <class Item, class GoesLeft>
std::size_t partition(std::span<Item> items, const GoesLeft& goes_left) {
  std::size_t n_left = 0;
  for (Item& item : items) {
    const Item current = item;
    item = items[n_left];
    items[n_left] = current;
    n_left += goes_left(current);
  }
  return n_left;
}

template <bool kRegression>
class TreeGrower {
 public:
  TreeGrower(const TreeProblem& problem, const TreeOptions& options, Random random)
      : problem_(problem), options_(options), random_(random), total_(width()), left_(width()) {
    if (!options.extremely_random) counts_.resize((problem.table.edges().cols() + 1) * width());
    for (Index k = 0; k < problem.table.cols(); ++k) {
      if (k != problem.column) columns_.push_back(k);
    }
  }

  std::vector<Node> grow(const std::vector<Index>* queries, Runner& runner) {
    struct Branch {
      std::span<Sample> samples;
      std::span<Index> queries;
      Index parent;  // of a right child; otherwise −1
    };
    std::vector<Sample> samples = draw_samples();
    std::vector<Index> asked = queries ? *queries : std::vector<Index>{};
    std::vector<Branch> pending{{samples, asked, -1}};
    std::vector<Node> nodes;
    while (!pending.empty()) {
      const Branch branch = pending.back();
      pending.pop_back();
      if (branch.parent >= 0)
        nodes[branch.parent].payload = static_cast<std::int32_t>(std::ssize(nodes) - branch.parent);
      if (branch.samples.size() > 10'000) runner.checkpoint();
      if (queries && branch.queries.empty()) {
        nodes.push_back({Node::kLeaf, 0});
        continue;
      }
      const bool is_pure = sum_up(branch.samples);
      const Node node = is_pure ? leaf() : split(branch.samples);
      nodes.push_back(node);
      if (node.split == Node::kLeaf) continue;
      const auto goes_left = [bins = problem_.table.column(node.column()),
                              last = node.last_left()](Index row) { return bins[row] <= last; };
      const auto n_left =
          partition(branch.samples, [&](Sample sample) { return goes_left(sample.row); });
      const auto n_asked = partition(branch.queries, goes_left);
      pending.push_back(
          {branch.samples.subspan(n_left), branch.queries.subspan(n_asked), std::ssize(nodes) - 1});
      pending.push_back({branch.samples.first(n_left), branch.queries.first(n_asked), -1});
    }
    return nodes;
  }

 private:
  // A tally is a weight, then the weighted sum of the target or of each class's indicator.
  Index width() const { return kRegression ? 2 : problem_.n_classes + 1; }

  static void tally(double* sums, const Sample& sample, double share = 1) {
    const double weight = share * sample.weight;
    sums[0] += weight;
    if constexpr (kRegression) {
      sums[1] += weight * sample.target;
    } else {
      sums[1 + static_cast<Index>(sample.target)] += weight;
    }
  }

  std::vector<Sample> draw_samples() {
    const Index n = std::ssize(problem_.rows);
    std::vector<Sample> samples(n);
    for (Index r = 0; r < n; ++r) {
      samples[r] = {static_cast<std::uint32_t>(problem_.rows[r]),
                    options_.extremely_random ? 1.0f : 0.0f, problem_.targets[r]};
    }
    if (options_.extremely_random) return samples;
    for (Index r = 0; r < n; ++r) samples[random_.below(n)].weight += 1;
    samples.resize(partition(std::span(samples), [](Sample sample) { return sample.weight > 0; }));
    return samples;
  }

  // Sets the total, and says whether all the targets are equal.
  bool sum_up(std::span<const Sample> samples) {
    std::fill(total_.begin(), total_.end(), 0.0);
    bool is_pure = true;
    for (const Sample& sample : samples) {
      tally(total_.data(), sample);
      is_pure &= sample.target == samples[0].target;
    }
    return is_pure;
  }

  Node leaf() const {
    const double value =
        kRegression ? total_[1] / total_[0]
                    : std::max_element(total_.begin() + 1, total_.end()) - total_.begin() - 1;
    return {Node::kLeaf, std::bit_cast<std::int32_t>(static_cast<float>(value))};
  }

  // Tries candidates until there have been enough and one of them could split.
  Node split(std::span<const Sample> samples) {
    best_ = {Node::kLeaf, 0};
    best_gain_ = -1, best_balance_ = 1;
    const Index n = std::ssize(columns_);
    for (Index c = 0; c < n && (c < options_.n_candidates || best_.split == Node::kLeaf); ++c) {
      std::swap(columns_[c], columns_[c + random_.below(n - c)]);
      options_.extremely_random ? try_one_cut(samples, columns_[c])
                                : try_every_cut(samples, columns_[c]);
    }
    return best_.split == Node::kLeaf ? leaf() : best_;
  }

  // The fall in squared error is proportional to gain / balance; they are compared undivided.
  void consider(const double* left, Index column, Index last_left) {
    const double balance = left[0] * (total_[0] - left[0]);
    double gain = 0;
    for (Index k = 1; k < width(); ++k) {
      const double excess = left[k] * total_[0] - total_[k] * left[0];
      gain += excess * excess;
    }
    if (gain * best_balance_ <= best_gain_ * balance) return;
    best_gain_ = gain * kClearlyBetter, best_balance_ = balance;
    best_.split = static_cast<std::int32_t>(column << kBinBits | last_left);
  }

  void try_every_cut(std::span<const Sample> samples, Index column) {
    const Bin* bins = problem_.table.column(column);
    std::uint64_t words = 0;
    for (const Sample& sample : samples) {
      const Bin bin = bins[sample.row];
      tally(&counts_[bin * width()], sample);
      occupied_[bin / 64] |= std::uint64_t{1} << bin % 64;
      words |= std::uint64_t{1} << bin / 64;
    }
    double pair[2];  // in registers, for regression
    double* const left = kRegression ? pair : left_.data();
    std::fill_n(left, width(), 0.0);
    for (Index previous = -1; words;) {
      const int word = std::countr_zero(words);
      const Index bin = 64 * word + std::countr_zero(occupied_[word]);
      occupied_[word] &= occupied_[word] - 1;
      words &= words - (occupied_[word] == 0);
      if (previous >= 0) consider(left, column, (previous + bin - 1) / 2);
      for (Index k = 0; k < width(); ++k) left[k] += std::exchange(counts_[bin * width() + k], 0.0);
      previous = bin;
    }
  }

  void try_one_cut(std::span<const Sample> samples, Index column) {
    const Bin* bins = problem_.table.column(column);
    Bin lowest = kMostBins, highest = 0;
    for (const Sample& sample : samples) {
      lowest = std::min(lowest, bins[sample.row]), highest = std::max(highest, bins[sample.row]);
    }
    if (lowest == highest) return;
    const Index last_left = lowest + random_.below(highest - lowest);
    double pair[2];
    double* const left = kRegression ? pair : left_.data();
    std::fill_n(left, width(), 0.0);
    for (const Sample& sample : samples) tally(left, sample, bins[sample.row] <= last_left);
    consider(left, column, last_left);
  }

  const TreeProblem& problem_;
  const TreeOptions& options_;
  Random random_;
  std::vector<Index> columns_;
  std::vector<double> total_, left_, counts_;  // tallies: of the node, a left side, and each bin
  std::array<std::uint64_t, kMostBins / 64> occupied_{};
  Node best_{};
  double best_gain_ = 0, best_balance_ = 0;
};

}  // namespace

std::vector<Node> grow_tree(const TreeProblem& problem, const TreeOptions& options,
                            const std::vector<Index>* queries, Random random, Runner& runner) {
  return problem.n_classes == 0 ? TreeGrower<true>(problem, options, random).grow(queries, runner)
                                : TreeGrower<false>(problem, options, random).grow(queries, runner);
}

}  // namespace fastimpute
