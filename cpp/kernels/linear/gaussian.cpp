#include "kernels/linear/gaussian.hpp"

#include <numbers>

#include "kernels/algebra/dense.hpp"
#include "kernels/algebra/masked_solve.hpp"

namespace fastimpute {
namespace {

constexpr double kPriorRowsPerColumn = 1.5;  // a covariance needs more rows than columns
constexpr double kLeastShrinkage = 1e-8;     // keeps collinear columns invertible
constexpr double kMostShrinkage = 0.95;      // at 1, no correlation could show that less is due
constexpr Index kAdaptiveIterations = 40;    // with a collinear column it can creep on for ever

double adapted_shrinkage(const GaussianFit& fit, const Vector& variances, double prior_share) {
  const double trace = fit.precision.diagonal().dot(variances) * (1 - fit.shrinkage);
  const double ratio = prior_share * variances.size() / trace;
  return std::clamp(ratio / (1 + ratio), kLeastShrinkage, kMostShrinkage);
}

}  // namespace

// A row's observed cells have log det Σ_oo = log det Σ + log det P_mm, and a squared distance that
// is the expected one of the whole row less one for each gap.
double normal_loss(const Expectation& expectation, const Vector& mean, const Matrix& precision,
                   double log_determinant, double n_observed) {
  const Moments& moments = expectation.moments;
  const double n = moments.count;
  const Vector drift = moments.mean() - mean;
  const double distance =
      n * (precision.cwiseProduct(moments.covariance()).sum() + drift.dot(precision * drift)) -
      (n * mean.size() - n_observed);
  const double deviance = distance + n * log_determinant + expectation.log_determinant;
  return (deviance / n_observed + std::log(2 * std::numbers::pi)) / 2;
}

GaussianFit fit_gaussian(const Table& table, std::optional<double> shrinkage, Stopping stopping,
                         Runner& runner) {
  const MaskedSolver solver(table, runner);
  const auto expect = [&](const Vector& mean, const Matrix& precision) {
    return solver.expect({mean, precision});
  };
  return fit_gaussian(solver.observed(), table.observed_counts(), expect, shrinkage, stopping,
                      runner);
}

GaussianFit fit_gaussian(const Moments& observed, const Vector& counts, const EStep& expect,
                         std::optional<double> shrinkage, Stopping stopping, Runner& runner) {
  const double n = observed.count, d = counts.size(), n_observed = counts.sum();
  const double prior_share = kPriorRowsPerColumn * d / (n + kPriorRowsPerColumn * d);

  // Start where the first E-step from N(0, D) would lead: it changes no value, only variances.
  Moments moments = observed;
  const Eigen::ArrayXd squares = moments.cross.diagonal();
  const Vector variances = (squares > 0).select(squares / counts.array(), 1.0);
  moments.cross.diagonal() = n * variances;

  GaussianFit fit{{}, {}, std::max(shrinkage.value_or(prior_share), kLeastShrinkage), {}};
  runner.expect(stopping.max_iter);
  while (true) {
    Matrix covariance = (1 - fit.shrinkage) * moments.covariance();
    covariance.diagonal() += fit.shrinkage * variances;
    Inverse inverse = invert(covariance, runner);
    fit.mean = moments.mean();
    fit.precision = std::move(inverse.matrix);

    auto expectation = expect(fit.mean, fit.precision);
    const double loss =
        normal_loss(expectation, fit.mean, fit.precision, inverse.log_determinant, n_observed);
    moments = std::move(expectation.moments);
    runner.advance();
    if (fit.trace.settles_at(loss, stopping.tol) || fit.trace.size() >= stopping.max_iter) break;
    if (!shrinkage && fit.trace.size() < kAdaptiveIterations)
      fit.shrinkage = adapted_shrinkage(fit, variances, prior_share);
  }
  return fit;
}

}  // namespace fastimpute
