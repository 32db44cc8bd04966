// The choice of OLI's ridge, by the error on observed cells that were held out.
#pragma once

#include "kernels/linear/oli.hpp"

namespace fastimpute {

struct HeldOutFold {
  const Table& table;
  IndexVector positions;  // of the hidden cells among the table's gaps
  Vector truth;
};

// Tries the ridges in turn, each fit starting from the last, until two in a row fail to lower the
// error, or it is a tenth above its least. Returns the position of the best. A fit that does not
// converge counts as hopeless.
//
// Values may run off in a single row whose pattern no held-out cell shares. The real gaps therefore
// count too, by their distance from the Gaussian model's, which do not run off.
Index search_ridge(const std::vector<HeldOutFold>& folds, const Vector& ridges, OliOptions options,
                   bool regress, Runner& runner);

}  // namespace fastimpute
