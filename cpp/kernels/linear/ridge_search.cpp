#include "kernels/linear/ridge_search.hpp"

#include "kernels/linear/gaussian.hpp"

namespace fastimpute {
namespace {

constexpr double kHopeless = 1.1;  // the search ends once the error is this many times the least
constexpr Index kLeastSharedGaps = 300;  // a fold with fewer is done before a thread could start
constexpr Stopping kRoughGaussian{500, 1e-3};

class FoldTrials {
 public:
  FoldTrials(const HeldOutFold& fold, Runner& runner)
      : table_(fold.table), runner_(runner), solver_(table_, runner), moments_(solver_.observed()) {
    const EStep expect = [&](const Vector& mean, const Matrix& precision) {
      return solver_.expect({mean, precision});
    };
    const GaussianFit normal = fit_gaussian(solver_.observed(), table_.observed_counts(), expect,
                                            std::nullopt, kRoughGaussian, runner);
    targets_ = solver_.fill({normal.mean, normal.precision});
    targets_(fold.positions) = fold.truth;
  }

  double squared_error(const OliOptions& options, bool regress) {
    const MStep minimise = [&](const Vector& mean, const Matrix& form) {
      return moments_ = solver_.minimise({mean, form});
    };
    const OliFit fit = fit_oli(solver_.observed(), moments_, minimise, options, runner_);
    if (!fit.trace.converged) return kInfinity;
    const OliModel model(fit.mean, fit.residual_weights, regress, runner_);
    const Vector values = solver_.fill(model.form());
    return (model.output(table_, values, runner_) - targets_).squaredNorm();
  }

 private:
  const Table& table_;
  Runner& runner_;
  const MaskedSolver solver_;
  Moments moments_;  // of the table as it was last filled
  Vector targets_;
};

}  // namespace

Index search_ridge(const std::vector<HeldOutFold>& folds, const Vector& ridges, OliOptions options,
                   bool regress, Runner& runner) {
  const Index n_folds = std::ssize(folds);
  std::vector<std::optional<FoldTrials>> trials(n_folds);
  const bool is_tiny = n_folds > 0 && folds[0].table.n_gaps() < kLeastSharedGaps;
  const auto for_folds = [&](const auto& task) {
    runner.for_blocks({n_folds, is_tiny ? n_folds : 1}, [&](Index begin, Index end) {
      for (Index k = begin; k < end; ++k) task(k);
    });
  };
  for_folds([&](Index k) { trials[k].emplace(folds[k], runner); });
  Index best = 0;
  double least_error = kInfinity;
  Vector errors(n_folds);
  for (Index step = 0; step < ridges.size(); ++step) {
    options.ridge = ridges[step];
    for_folds([&](Index k) { errors[k] = trials[k]->squared_error(options, regress); });
    const double error = errors.sum();
    if (error < least_error) {
      best = step, least_error = error;
    } else if (step > best + 1 || !(error < kHopeless * least_error)) {
      break;
    }
  }
  return best;
}

}  // namespace fastimpute
