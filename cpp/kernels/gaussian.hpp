// A multivariate normal fitted by EM to a centred table.
//
// With C the expected covariance and D the observed variances, the M-step sets
// Σ = (1 − s) C + s D for a shrinkage s. Unless given, s follows the data. With ρ = s / (1 − s) and
// κ = 1.5 d / n, each iteration sets ρ = κ / (1 + κ) · d / tr D (C + ρ D)⁻¹, an empirical Bayes
// step for the scale of an inverse Wishart prior: the more columns per row, and the less they
// explain each other, the more it shrinks.
#pragma once

#include <optional>

#include "kernels/convergence.hpp"
#include "kernels/moments.hpp"

namespace fastimpute {

struct GaussianFit {
  Vector mean;
  Matrix precision;
  double shrinkage;
  Trace trace;  // negative log-likelihood per observed cell
};

GaussianFit fit_gaussian(const Table& table, std::optional<double> shrinkage, Stopping stopping,
                         Runner& runner);

// The same for rows that may be anywhere. `counts` has each column's observed cells.
using EStep = std::function<Expectation(const Vector& mean, const Matrix& precision)>;
GaussianFit fit_gaussian(const Moments& observed, const Vector& counts, const EStep& expect,
                         std::optional<double> shrinkage, Stopping stopping, Runner& runner);

}  // namespace fastimpute
