// IRMI for real-valued columns, as Algorithm 1 of Resheff and Weinshall (2017) gives it: from the
// medians, regress each column in turn on the rest and overwrite its gaps.
//
// Nothing guarantees that this converges. A fit that does not ends at its last sound sweep: one
// whose gap values, in a standardised table, have a root mean square of at most 1.5. (True
// conditional means have at most 1.)
//
// The model is every sweep's regressions, not just the last. When no row is complete, the filled
// values can put all rows on one hyperplane, and the last regressions then describe only that.
#pragma once

#include "support/convergence.hpp"
#include "support/table.hpp"

namespace fastimpute {

struct IrmiSweeps {
  Vector start;
  Matrix slopes;  // row s d + j predicts column j in sweep s
  Vector intercepts;
};

struct IrmiFit {
  IrmiSweeps sweeps;
  Trace trace;  // root mean square change of the gap values in each sweep
  bool diverged = false;
};

IrmiFit fit_irmi(const Table& table, Stopping stopping, Runner& runner);

// Replays the sweeps on each row, then repeats the last up to `n_extra` times, for rows with more
// gaps than the fit had to settle. A row that runs away in those gets NaN.
struct IrmiModel {
  IrmiSweeps sweeps;  // whose slopes have padded rows
  Index n_extra;

  Index cols() const { return sweeps.start.size(); }
  Vector fill(const Table& table, Runner& runner) const;
};

}  // namespace fastimpute
