// Optimized Linear Imputation (Resheff and Weinshall 2017).
//
// With Z the completed, centred table and B = I − A, block coordinate descent minimises
//
//     ‖Z B‖² / n + ridge ‖A‖² + 2 lasso ‖A‖₁,    diag A = 0.
//
// The A-step is all d regressions at once. The M-step is equation 7, which falls apart into one
// masked solve per row with P = B Bᵀ. Kernels hold Bᵀ: row j gives column j's residual.
#pragma once

#include "kernels/algebra/masked_solve.hpp"
#include "support/convergence.hpp"

namespace fastimpute {

struct OliOptions {
  double ridge;
  double lasso;
  bool use_gradient;  // the paper's descent for the M-step, in place of the closed form
  Stopping stopping;  // tol is relative to the objective
};

struct OliFit {
  Vector mean;
  Matrix residual_weights;  // Bᵀ
  Trace trace;              // the objective after each A-step
};

OliFit fit_oli(const Table& table, Vector gap_values, const OliOptions& options, Runner& runner);

// Fits to rows that are known only by their sums, from the moments of some completion. `minimise`
// takes the M-step and gives the new moments; it is empty if there are no gaps.
using MStep = std::function<Moments(const Vector& mean, const Matrix& form)>;
OliFit fit_oli(const Moments& observed, Moments moments, const MStep& minimise,
               const OliOptions& options, Runner& runner);

class OliModel {
 public:
  // With `regress`, gaps are filled from (X + M) A; otherwise from X + M, the M-step itself.
  OliModel(const Vector& mean, const Matrix& residual_weights, bool regress, Runner& runner);

  Index cols() const { return mean_.size(); }
  Vector fill(const Table& table, Runner& runner) const {
    return output(table, solve_gaps(table, form_, runner), runner);
  }

  // The M-step's form, and what to fill with, given that step's values.
  const QuadraticForm& form() const { return form_; }
  Vector output(const Table& table, Vector gap_values, Runner& runner) const;

 private:
  Vector mean_;
  Matrix weights_;  // Bᵀ, with padded rows
  QuadraticForm form_;
  bool regress_;
};

}  // namespace fastimpute
