// Probabilistic PCA (Tipping and Bishop 1999) by EM with gaps: z = μ + W t + noise, t ~ N(0, I).
//
// `fit_ppca` works in the q dimensions of t, so nothing columns × columns is ever formed. Given a
// row's observed cells o, t has mean M⁻¹ W_oᵀ (z − μ)_o and covariance σ² M⁻¹, M = W_oᵀ W_o + σ² I.
// After each M-step the scores are whitened (parameter-expanded EM; Liu, Rubin and Wu 1998);
// without that the length of W creeps towards its limit when the noise is small.
#pragma once

#include "support/convergence.hpp"
#include "support/table.hpp"

namespace fastimpute {

struct PpcaParameters {
  Vector mean;
  Matrix loadings;  // W, columns × components
  double noise;     // σ²
};

struct PpcaFit {
  PpcaParameters parameters;
  Trace trace;  // negative log-likelihood per observed cell
};

PpcaFit fit_ppca(const Table& table, PpcaParameters start, Stopping stopping, Runner& runner);

// The same fit with the scores integrated out: a normal model's E-step, then the exact solution for
// the expected covariance. It takes fewer iterations, which on a narrow table are also cheaper.
// There must be fewer components than columns.
PpcaFit fit_ppca_by_covariance(const Table& table, PpcaParameters start, Stopping stopping,
                               Runner& runner);

// The parameters in the layouts that the row loops read.
struct PpcaModel {
  PpcaModel(const PpcaParameters& parameters, Runner& runner);

  Index cols() const { return mean.size(); }

  // The conditional means of the table's gaps.
  Vector fill(const Table& table, Runner& runner) const;

  Vector mean;
  double noise;
  Index q, width;                  // the number of components, and that padded
  Matrix by_column, by_component;  // W and Wᵀ, with padded rows
  Matrix complete_system;          // M of a row without gaps
  Vector projected_mean;           // Wᵀ μ
};

}  // namespace fastimpute
