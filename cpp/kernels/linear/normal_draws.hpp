// Draws of a table's gaps from a normal model that is itself uncertain.
//
// A row's gaps are drawn jointly from their conditional distribution. In each table, every column's
// regression also errs as one fitted to its n observed cells would: with z the centred row, P = L
// Lᵀ and ε standard normal, a gap whose conditional deviation is σ moves by σ (ε₀ + zᵀ L ε) / √n,
// and its noise is scaled by √(n / χ²_n).
#pragma once

#include "kernels/linear/gaussian.hpp"
#include "support/random.hpp"

namespace fastimpute {

// One draw of the error of a regression on a normal model's columns, in deviations of its noise.
struct RegressionError {
  RegressionError() = default;
  // `root` is L.
  RegressionError(const Matrix& root, double n_rows, Random& random);

  // Both take a padded, centred row.
  double tilt(const double* row) const { return dot(slopes.data(), row, slopes.size()); }
  double at(const double* row) const { return intercept + tilt(row); }

  Vector slopes;
  double intercept = 0, noise_scale = 1;
};

// One row of gap values for each of the tables.
Matrix draw_normal(const Table& table, const Vector& mean, const Matrix& precision,
                   const Vector& counts, Index n_tables, std::uint64_t seed, Runner& runner);

}  // namespace fastimpute
