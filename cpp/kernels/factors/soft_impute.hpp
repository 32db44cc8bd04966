// Soft-impute (Mazumder, Hastie and Tibshirani 2010): minimises ½ (squared error on the observed
// cells) + λ (nuclear norm of Z) by filling the gaps from Z and shrinking the singular values.
#pragma once

#include <cstdint>

#include "support/convergence.hpp"
#include "support/table.hpp"

namespace fastimpute {

struct SoftImputeFit {
  Vector gap_values;
  Matrix axes;   // Z's right singular vectors, then any spare directions; one a row
  Vector sizes;  // Z's singular values
  Trace trace;   // the objective
};

// Exact shrinkage, through the completed table's Gram matrix. It starts from the gap values of an
// earlier fit or from zeros, and stops when ‖Z − last Z‖² is at most tol ‖last Z‖².
//
// Unless it is the textbook's, a start from zeros passes over the directions that those alone could
// cause, the gaps move further than to Z, and the objective must also be about to fall by at most
// tol of itself: a wide Z can rest as a whole while a few columns still move.
SoftImputeFit fit_soft_impute_by_gram(const Table& table, const Matrix& observed_gram,
                                      double penalty, Vector gap_values, bool is_textbook,
                                      Stopping stopping, Runner& runner);

// For wide tables: each iteration shrinks within a few orthonormal directions, which then move one
// power step on; there are always some more of them than survive the shrinkage. It also starts from
// the earlier fit's axes, if any, takes the longer steps, and waits until the objective moves by at
// most tol of itself.
SoftImputeFit fit_soft_impute(const Table& table, double penalty, Vector gap_values, Matrix axes,
                              Stopping stopping, std::uint64_t seed, Runner& runner);

}  // namespace fastimpute
