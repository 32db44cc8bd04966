// Mixtures of multivariate normals, fitted by EM to a table with gaps.
//
// Each component fills a row by the masked solve. The row's estimate is the mean of those fillings,
// weighted by how likely each component makes its observed cells.
#pragma once

#include "kernels/algebra/masked_solve.hpp"
#include "support/convergence.hpp"

namespace fastimpute {

struct Mixture {
  Vector log_weights;  // log π + ½ log det P
  Matrix means;        // one a row
  Matrix precisions;   // the components' P, one below the other

  Index size() const { return log_weights.size(); }
};

// A component of n rows and scatter S gets the covariance (S + κ Ψ) / (n + κ).
struct MixtureOptions {
  Matrix prior_covariance;  // Ψ
  double prior_rows;        // κ
  Stopping stopping;
};

struct MixtureFit {
  Mixture mixture;
  Trace trace;  // negative log-likelihood per observed cell
};

// One run for each list of seed rows, around which the completed table is first clustered.
std::vector<MixtureFit> fit_mixtures(const Table& table, const Vector& gap_values,
                                     const std::vector<IndexVector>& seeds,
                                     const MixtureOptions& options, Runner& runner);

// Fills gaps with the mean of several mixtures' conditional means.
class MixtureModel {
 public:
  // There is at least one mixture, and all have the same columns.
  explicit MixtureModel(std::vector<Mixture> mixtures);

  Index cols() const { return mixtures_[0].means.cols(); }
  Vector fill(const Table& table, Runner& runner) const;

 private:
  std::vector<Mixture> mixtures_;
  std::vector<std::vector<QuadraticForm>> forms_;  // by mixture and component
};

}  // namespace fastimpute
