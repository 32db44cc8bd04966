// A multivariate normal fitted by EM to a centred table.
//
// With C the expected covariance and D the observed variances, the M-step sets
// Σ = (1 − s) C + s D for a shrinkage s. Unless given, s follows the data. With ρ = s / (1 − s) and
// κ = 1.5 d / n, each iteration sets ρ = κ / (1 + κ) · d / tr D (C + ρ D)⁻¹, an empirical Bayes
// step for the scale of an inverse Wishart prior: the more columns per row, and the less they
// explain each other, the more it shrinks.
#pragma once

#include <optional>

#include "kernels/algebra/masked_solve.hpp"
#include "support/convergence.hpp"

namespace fastimpute {

struct GaussianFit {
  Vector mean;
  Matrix precision;
  double shrinkage;
  Trace trace;  // negative log-likelihood per observed cell
};

// The negative log-likelihood per observed cell, from an E-step under a mean and a precision.
// `log_determinant` is the covariance's.
double normal_loss(const Expectation& expectation, const Vector& mean, const Matrix& precision,
                   double log_determinant, double n_observed);

GaussianFit fit_gaussian(const Table& table, std::optional<double> shrinkage, Stopping stopping,
                         Runner& runner);

// Fits to rows that are known only by their sums: `observed` has their moments with zeros in the
// gaps, `counts` each column's observed cells, and `expect` makes one pass over them.
using EStep = std::function<Expectation(const Vector& mean, const Matrix& precision)>;
GaussianFit fit_gaussian(const Moments& observed, const Vector& counts, const EStep& expect,
                         std::optional<double> shrinkage, Stopping stopping, Runner& runner);

// Fills gaps with their conditional means.
struct GaussianModel {
  QuadraticForm form;  // of the mean and the precision

  Index cols() const { return form.matrix.rows(); }
  Vector fill(const Table& table, Runner& runner) const { return solve_gaps(table, form, runner); }
};

}  // namespace fastimpute
