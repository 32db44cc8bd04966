// Soft-impute (Mazumder, Hastie and Tibshirani 2010): minimises ½ (squared error on the observed
// cells) + λ (nuclear norm of Z) by filling the gaps from Z and shrinking the singular values.
//
// No full SVD is taken. Each iteration shrinks within a few orthonormal directions, which then move
// one power step on; there are always some more of them than survive the shrinkage. With as many as
// the table has columns, the iteration is the textbook one.
#pragma once

#include <cstdint>

#include "support/convergence.hpp"
#include "support/table.hpp"

namespace fastimpute {

struct SoftImputeFit {
  Vector gap_values;
  Matrix axes;   // Z's right singular vectors, then the spare directions; one a row
  Vector sizes;  // Z's singular values
  Trace trace;   // the objective
};

// Starts from the gap values and axes of an earlier fit, or from zeros and no axes. It stops when
// ‖Z − last Z‖² is at most tol ‖last Z‖² and, if truncated, the objective has moved by at most tol
// of itself.
SoftImputeFit fit_soft_impute(const Table& table, double penalty, Vector gap_values, Matrix axes,
                              Stopping stopping, std::uint64_t seed, Runner& runner);

}  // namespace fastimpute
