// scikit-learn's BayesianRidge, Ridge and LinearRegression, for one column of a chained table.
//
// They are fitted from the maintained moments by Cholesky, whose accuracy does not depend on the
// columns' units. Moments square the condition number, though, so where columns are nearly
// collinear the training rows themselves are factorised: Householder QR, then a Jacobi SVD.
#pragma once

#include <optional>

#include "kernels/chained/chained_table.hpp"

namespace fastimpute {

// Bayesian ridge: gamma priors on the precisions of the noise (α) and of the weights (λ).
struct BayesianPriors {
  double alpha_1, alpha_2, lambda_1, lambda_2;
  std::optional<double> alpha_init, lambda_init;
  Index max_iter;
  double tol;
};

struct LinearEstimator {
  std::optional<BayesianPriors> priors;  // if given, it chooses the ridge
  double ridge = 0;                      // on the sum of squares
  double cutoff = 0;  // with no ridge, singular values below this share of the largest count as 0
};

struct EstimatorFit {
  Vector weights;  // one for each predictor
  Vector means;    // of the predictors, and last the target, over the training rows
  bool is_from_rows = false;

  Vector singular_values;  // this and the rank, least squares only
  Index rank = 0;
  Matrix covariance;  // this and the rest, Bayesian ridge only
  double alpha = 0, lambda = 0;
  Index n_iter = 0;

  Regression regression(const IndexVector& predictors, Index cols) const {
    const Index p = predictors.size();
    Regression spread{Vector::Zero(cols), means[p] - weights.dot(means.head(p))};
    spread.slopes(predictors) = weights;
    return spread;
  }
};

EstimatorFit fit_estimator(const ChainedTable& table, Index column, const IndexVector& predictors,
                           const LinearEstimator& estimator, Runner& runner);

// The standard deviation of Bayesian ridge's prediction of each of the column's gaps.
Vector predictive_deviations(const ChainedTable& table, Index column, const IndexVector& predictors,
                             const EstimatorFit& fit, Runner& runner);

}  // namespace fastimpute
