#include "kernels/trees/booster.hpp"

#include <numeric>

#include "kernels/trees/histogram_tree.hpp"
#include "support/tile.hpp"

namespace fastimpute {
namespace {

using Eight = Eigen::Array<float, 8, 1>;
Eigen::Map<Eight> eight(float* at) { return Eigen::Map<Eight>(at); }
Eigen::Map<const Eight> eight(const float* at) { return Eigen::Map<const Eight>(at); }

constexpr float kLongestStep = 3;  // of a logit, before the rate; Newton's step can be far too long
constexpr float kLeastProbability =
    1e-3f;  // added in the loss, so that no one row decides when to stop

void add_leaves(const float* steps, const Code* leaves, Index rows, Index width, float sign,
                float* scores) {
  if (width == 1) {
    for (Index i = 0; i < rows; ++i) scores[i] += sign * steps[leaves[i]];
    return;
  }
  for (Index i = 0; i < rows; ++i) {
    const float* step = steps + leaves[i] * width;
    for (Index k = 0; k < width; k += 8) eight(scores + i * width + k) += sign * eight(step + k);
  }
}

// The rows of one model: those before and after its fold.
struct Part {
  Index fold_begin, fold_end, end;

  Index size() const { return end - (fold_end - fold_begin); }
  Index row(Index position) const {
    return position < fold_begin ? position : position + fold_end - fold_begin;
  }
  template <class Visit>
  void for_rows(const Visit& visit) const {
    for (Index i = 0; i < fold_begin; ++i) visit(i);
    for (Index i = fold_end; i < end; ++i) visit(i);
  }
};

class SquaredError {
 public:
  static constexpr int kOutputs = 1;
  static constexpr double kPace = 1;

  SquaredError(const BoostingProblem& problem, std::vector<float> start)
      : scores(std::move(start)), targets_(problem.targets) {}

  static double of_constant(const BoostingProblem&) { return 1; }
  static GrowthOptions growth(const BoostingOptions& options, Index rows) {
    return {options.most_leaves, std::clamp<Index>(rows / 50, 2, 10) - 0.5f, options.l2_penalty};
  }

  void refresh() {}
  float loss(Index i) const { return std::pow(targets_[i] - scores[i], 2.0f); }
  void tally(std::span<const std::uint32_t> rows, Random&, Tally<1>* tallies) const {
    for (const auto i : rows) tallies[i] = {1, {targets_[i] - scores[i]}};
  }

  void find_steps(Part part, const Code* leaves, float ridge, std::span<float> steps) const {
    Tally<1> sums[2][kMostCodes]{};  // neighbouring rows need not wait for each other
    part.for_rows([&](Index i) { sums[i % 2][leaves[i]] += {1, {targets_[i] - scores[i]}}; });
    for (Index leaf = 0; leaf < std::ssize(steps); ++leaf) {
      sums[0][leaf] += sums[1][leaf];
      steps[leaf] = sums[0][leaf].sums[0] / (sums[0][leaf].weight + ridge);
    }
  }

  std::vector<float> scores;

 private:
  std::span<const float> targets_;
};

class CrossEntropy {
 public:
  static constexpr int kOutputs = 3;
  static constexpr double kPace = 1.5;  // times the rate, as one tree must serve every level

  CrossEntropy(const BoostingProblem& problem, std::vector<float> start)
      : scores(std::move(start)),
        targets_(problem.targets),
        n_levels_(problem.n_levels),
        width_(score_width(n_levels_)),
        probabilities_(scores.size()),
        mixes_(kOutputs * width_) {}

  static double of_constant(const BoostingProblem& problem) {
    Eigen::ArrayXd shares = Eigen::ArrayXd::Zero(problem.n_levels);
    for (const float level : problem.targets) shares[Index(level)] += 1.0 / problem.targets.size();
    return 2 * kLeastProbability - (shares * (shares + kLeastProbability).log()).sum();
  }
  // A row weighs 1 − Σ p², which is about 0.6 at the start.
  static GrowthOptions growth(const BoostingOptions& options, Index) {
    return {options.most_leaves, 1.5f, options.l2_penalty * 3 / 5};
  }

  void refresh() {
    for (Index at = 0; at < std::ssize(scores); at += width_) {
      softmax(&scores[at], width_, &probabilities_[at]);
    }
  }
  float loss(Index i) const {
    return kLeastProbability - std::log(probabilities_[i * width_ + level(i)] + kLeastProbability);
  }

  void tally(std::span<const std::uint32_t> rows, Random& random, Tally<3>* tallies) {
    for (Index k = 0; k < n_levels_; ++k) {
      for (Index m = 0; m < kOutputs; ++m) {
        // Up to four levels lie at the corners of a tetrahedron, which loses nothing.
        const bool is_positive = n_levels_ <= 4 ? k == 3 || k == m : random.bits() & 1;
        mixes_[m * width_ + k] = is_positive ? 1 : -1;
      }
    }
    for (const auto i : rows) {
      Eight squares = Eight::Zero(), sums[kOutputs] = {squares, squares, squares};
      for (Index k = 0; k < width_; k += 8) {
        const Eight probability = eight(&probabilities_[i * width_ + k]);
        squares += probability.square();
        for (Index m = 0; m < kOutputs; ++m)
          sums[m] += probability * eight(&mixes_[m * width_ + k]);
      }
      tallies[i].weight = std::max(1 - squares.sum(), 0.0f);
      for (Index m = 0; m < kOutputs; ++m) {
        tallies[i].sums[m] = (mixes_[m * width_ + level(i)] - sums[m].sum()) / 2;
      }
    }
  }

  void find_steps(Part part, const Code* leaves, float ridge, std::span<float> steps) {
    std::ranges::fill(steps, 0.0f);
    curvatures_.assign(steps.size(), 0.0f);
    counts_.assign(steps.size(), 0.0f);
    part.for_rows([&](Index i) {
      const Index at = leaves[i] * width_;
      for (Index k = 0; k < width_; k += 8) {
        const Eight probability = eight(&probabilities_[i * width_ + k]);
        eight(&steps[at + k]) += probability;
        eight(&curvatures_[at + k]) += probability * (1 - probability);
      }
      counts_[at + level(i)] += 1;
    });
    const float share = 1 - 1.0f / n_levels_;  // since every level's logit moves at once
    for (Index k = 0; k < std::ssize(steps); ++k) {
      const float step = (counts_[k] - steps[k]) / (curvatures_[k] + ridge / 2);
      steps[k] = std::clamp(share * step, -kLongestStep, kLongestStep);
    }
  }

  std::vector<float> scores;

 private:
  Index level(Index i) const { return static_cast<Index>(targets_[i]); }

  std::span<const float> targets_;
  Index n_levels_, width_;
  std::vector<float> probabilities_, mixes_, curvatures_, counts_;
};

template <class Loss>
class Training {
 public:
  Training(const BoostingProblem& problem, const BoostingOptions& options,
           const std::vector<float>& start, Random random)
      : problem_(problem),
        options_(options),
        random_(random),
        rows_(std::ssize(problem.targets)),
        width_(score_width(problem.n_levels)),
        growth_(Loss::growth(options, rows_)),
        grower_(problem.table, growth_),
        models_(problem.folds.count, Loss(problem, start)),
        tallies_(rows_),
        leaves_(problem.table.stride()),
        gains_(problem.table.cols()),
        root_gains_(gains_) {}

  Booster run(std::vector<float>& scores, Runner& runner) {
    const double constant_loss = Loss::of_constant(problem_);
    std::vector<double> lowest{std::sqrt(held_loss() / constant_loss)};  // so far, by round
    screen();
    Index best = 0;
    std::vector<double> best_gains = gains_;
    for (Index round = 1; round <= options_.most_rounds; ++round) {
      runner.checkpoint();
      for (Index fold = 0; fold < problem_.folds.count; ++fold) add_tree(fold);
      const double loss = std::sqrt(held_loss() / constant_loss);
      if (loss < lowest.back()) best = round, best_gains = gains_;
      lowest.push_back(std::min(loss, lowest.back()));
      const Index patience = options_.patience + round / 6;
      if (round >= patience &&
          lowest[round - patience] - lowest[round] < patience * options_.least_progress) {
        break;
      }
    }
    while (std::ssize(trees_.sizes) > best * problem_.folds.count) drop_tree();

    scores = models_[0].scores;
    for (Index fold = 1; fold < problem_.folds.count; ++fold) {
      const Part own = part(fold);
      std::copy_n(&models_[fold].scores[own.fold_begin * width_], problem_.folds.size * width_,
                  &scores[own.fold_begin * width_]);
    }
    for (float& step : trees_.leaves) step /= problem_.folds.count;
    const double total = std::accumulate(best_gains.begin(), best_gains.end(), 1e-30);
    const double explained = lowest[0] * lowest[0] - lowest.back() * lowest.back();
    for (double& gain : best_gains) gain *= explained / total;
    return {std::move(trees_), std::move(best_gains)};
  }

 private:
  Part part(Index fold) const {
    return {fold * problem_.folds.size, (fold + 1) * problem_.folds.size, rows_};
  }

  double held_loss() {
    double sum = 0;
    for (Index fold = 0; fold < problem_.folds.count; ++fold) {
      models_[fold].refresh();
      for (Index i = part(fold).fold_begin; i < part(fold).fold_end; ++i) {
        sum += models_[fold].loss(i);
      }
    }
    return std::max(sum, 0.0) / problem_.folds.n_held();
  }

  void sample_rows(Index fold) {
    const Part own = part(fold);
    const Index n = own.size(), first = random_.below(n);
    sample_.resize(std::min<Index>(options_.most_rows, std::ceil(n * options_.row_share)));
    for (Index k = 0; k < std::ssize(sample_); ++k) {
      sample_[k] = own.row(first + k < n ? first + k : first + k - n);
    }
    models_[fold].tally(sample_, random_, tallies_.data());
  }

  void screen() {
    if (std::ssize(problem_.inputs) <= options_.n_inputs) return;
    sample_rows(0);
    grower_.screen(sample_, tallies_.data(), problem_.inputs, root_gains_);
  }

  // Without replacement, with odds that rise with each input's gains, and are never near 0.
  void sample_inputs() {
    inputs_ = problem_.inputs;
    const Index n = std::ssize(inputs_);
    const Index wanted = std::min<Index>(options_.n_inputs, std::ceil(n * options_.input_share));
    if (wanted == n) return;
    double mean = 1e-30;
    for (const Index k : inputs_) mean += (gains_[k] + root_gains_[k]) / n;
    keys_.clear();
    for (const Index k : inputs_) {
      const double odds = std::pow((gains_[k] + root_gains_[k]) / mean + 0.1, 0.7);
      keys_.emplace_back(-std::log(1 - random_.uniform()) / odds, k);
    }
    std::partial_sort(keys_.begin(), keys_.begin() + wanted, keys_.end());
    inputs_.resize(wanted);
    for (Index k = 0; k < wanted; ++k) inputs_[k] = keys_[k].second;
  }

  void add_tree(Index fold) {
    sample_rows(fold), sample_inputs();
    const Index before = std::ssize(trees_.splits);
    grower_.grow(sample_, tallies_.data(), inputs_, trees_.splits, trees_.sets, gains_);
    trees_.sizes.push_back(std::ssize(trees_.splits) - before);
    trees_.leaves.resize(trees_.leaves.size() + (trees_.sizes.back() + 1) * width_);
    const std::span steps = route_last();
    models_[fold].find_steps(part(fold), leaves_.data(), growth_.ridge, steps);
    for (float& step : steps) step *= static_cast<float>(options_.rate * Loss::kPace);
    add_leaves(steps.data(), leaves_.data(), rows_, width_, 1, models_[fold].scores.data());
  }

  void drop_tree() {
    const std::span steps = route_last();
    Loss& model = models_[(trees_.sizes.size() - 1) % models_.size()];
    add_leaves(steps.data(), leaves_.data(), rows_, width_, -1, model.scores.data());
    trees_.leaves.resize(trees_.leaves.size() - steps.size());
    for (Index s = 0; s < trees_.sizes.back(); ++s) {
      if (trees_.splits.back().extent < 0) trees_.sets.pop_back();
      trees_.splits.pop_back();
    }
    trees_.sizes.pop_back();
  }

  // Finds every row's leaf in the last tree, and gives that tree's steps.
  std::span<float> route_last() {
    const Index size = trees_.sizes.back();
    find_leaves(std::span(trees_.splits).last(size), trees_.sets.data(), problem_.table, rows_,
                leaves_.data());
    return std::span(trees_.leaves).last((size + 1) * width_);
  }

  const BoostingProblem& problem_;
  const BoostingOptions& options_;
  Random random_;
  const Index rows_, width_;
  const GrowthOptions growth_;
  HistogramGrower<Loss::kOutputs> grower_;
  std::vector<Loss> models_;
  std::vector<Tally<Loss::kOutputs>> tallies_;
  std::vector<Code> leaves_;
  std::vector<double> gains_, root_gains_;
  std::vector<std::uint32_t> sample_;
  std::vector<Index> inputs_;
  std::vector<std::pair<double, Index>> keys_;
  Ensemble trees_;
};

}  // namespace

void softmax(const float* logits, Index width, float* probabilities) {
  Eight highest = eight(logits), total = Eight::Zero();
  for (Index k = 8; k < width; k += 8) highest = highest.max(eight(logits + k));
  const float top = highest.maxCoeff();
  for (Index k = 0; k < width; k += 8) {
    const Eight fall = capped(top - eight(logits + k), 30);  // never subnormal
    total += eight(probabilities + k) = power_of_two(fall * -std::numbers::log2e_v<float>);
  }
  const float scale = 1 / total.sum();
  for (Index k = 0; k < width; k += 8) eight(probabilities + k) *= scale;
}

bool Ensemble::is_sound(Index n_inputs, Index width) const {
  Index n_splits = 0;
  for (const Index size : sizes) {
    if (size < 0 || size >= kMostCodes) return false;
    n_splits += size;
  }
  const auto is_valid = [&](Split split) {
    return split.input < n_inputs && -1 - Index{split.extent} < std::ssize(sets);
  };
  return n_splits == std::ssize(splits) && std::ranges::all_of(splits, is_valid) &&
         (n_splits + std::ssize(sizes)) * width == std::ssize(leaves);
}

void Ensemble::add_scores(const CodeTable& table, Index width, std::span<float> scores) const {
  const Index rows = std::ssize(scores) / width;
  std::vector<Code> found(ceil_div(rows, kCodeRun) * kCodeRun);
  const Split* tree = splits.data();
  const float* steps = leaves.data();
  for (const Index size : sizes) {
    find_leaves({tree, tree + size}, sets.data(), table, rows, found.data());
    add_leaves(steps, found.data(), rows, width, 1, scores.data());
    tree += size, steps += (size + 1) * width;
  }
}

Booster fit_booster(const BoostingProblem& problem, const BoostingOptions& options,
                    std::vector<float>& scores, Random random, Runner& runner) {
  if (problem.inputs.empty() || problem.folds.n_held() == 0 || options.most_rounds == 0) {
    return {{}, std::vector<double>(problem.table.cols())};
  }
  return problem.n_levels == 0
             ? Training<SquaredError>(problem, options, scores, random).run(scores, runner)
             : Training<CrossEntropy>(problem, options, scores, random).run(scores, runner);
}

}  // namespace fastimpute
