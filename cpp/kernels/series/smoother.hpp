// The Kalman filter and smoother of a Process (Durbin and Koopman 2012, chapter 4), in time linear
// in the rows. A long series is cut into stretches, each of which also reads its neighbours' edges.
#pragma once

#include "kernels/series/process.hpp"
#include "support/runner.hpp"

namespace fastimpute {

struct Smoothed {
  Vector means, variances;
};

// Each row's value given all the others; NaN marks a gap. Without `with_variances`, which doubles
// the cost, an observed row just keeps its value.
Smoothed smooth(const Process& process, const Timeline& timeline, const double* values,
                bool with_variances, Runner& runner);

// Xᵀ K⁻¹ X, where K is the process's covariance: the sums of generalised least squares. A row
// is scaled down until none of its innovations is over `most_leverage` times its column's typical.
Matrix whitened_products(const Process& process, const Timeline& timeline, MatrixView columns,
                         double most_leverage, Runner& runner);

// Maximum likelihood, by MacKay's (1992) fixed point: v ← v · uᵀ Kᵥ u / tr(K⁻¹ Kᵥ), for u = K⁻¹ y.
Process fit_process(const Process& start, const Timeline& timeline, const double* values,
                    Index n_steps, Runner& runner);

// The path of the process whose standardised innovations are `normals`: L z, where K = L Lᵀ.
Vector draw_path(const Process& process, const Timeline& timeline, const double* normals,
                 Runner& runner);

}  // namespace fastimpute
