// IRMI for real-valued columns, as Algorithm 1 of Resheff and Weinshall (2017) gives it: from the
// medians, regress each column in turn on the rest and overwrite its gaps. Nothing guarantees that
// this converges, so a fit that does not keeps its last sound sweep: one whose gap values, in a
// standardised table, have a root mean square of at most 1.5. (A true conditional mean has at
// most 1.)
#pragma once

#include "kernels/convergence.hpp"
#include "support/table.hpp"

namespace fastimpute {

struct IrmiModel {
  Vector start;
  Matrix slopes;  // row j predicts column j
  Vector intercepts;
};

struct IrmiFit {
  IrmiModel model;
  Vector gap_values;
  Trace trace;  // root mean square change of the gap values in each sweep
  bool diverged = false;
};

IrmiFit fit_irmi(const Table& table, Stopping stopping, Runner& runner);

// Sweeps the fixed regressions over each row until it settles. A row that runs away gets NaN.
Vector fill_irmi(const Table& table, const IrmiModel& model, Runner& runner);

}  // namespace fastimpute
