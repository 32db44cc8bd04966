// Probabilistic PCA (Tipping and Bishop 1999) by EM with gaps: z = μ + W t + noise, t ~ N(0, I).
//
// All work is in the q dimensions of t, so nothing columns × columns is ever formed. Given a row's
// observed cells o, t has mean M⁻¹ W_oᵀ (z − μ)_o and covariance σ² M⁻¹, M = W_oᵀ W_o + σ² I.
// After each M-step the scores are whitened (parameter-expanded EM; Liu, Rubin and Wu 1998);
// without that the length of W creeps towards its limit when the noise is small.
#pragma once

#include "kernels/convergence.hpp"
#include "support/table.hpp"

namespace fastimpute {

struct PpcaModel {
  Vector mean;
  Matrix loadings;  // W, columns × components
  double noise;     // σ²
};

struct PpcaFit {
  PpcaModel model;
  Trace trace;  // negative log-likelihood per observed cell
};

PpcaFit fit_ppca(const Table& table, PpcaModel start, Stopping stopping, Runner& runner);

// The conditional means.
Vector fill_ppca(const Table& table, const PpcaModel& model, Runner& runner);

}  // namespace fastimpute
