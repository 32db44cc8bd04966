// Rows of a centred normal model, some of whose cells are known only to lie between bounds.
//
// A row's gaps are conditioned on its observed cells exactly. Expectation propagation (Minka 2001;
// Cunningham, Hennig and Lacoste-Julien 2011) then stands a normal factor in for each pair of
// bounds.
#pragma once

#include "support/runner.hpp"

namespace fastimpute {

struct CensoredRows {
  // Rows × columns: each gap's mean and deviation given all but its own bounds, which then truncate
  // it. An observed cell has its value and 0.
  Matrix centres, deviations;
  Matrix scores;  // a joint draw of each row's gaps, standardised, if there were `normals`
  Matrix sums;    // of the expected x xᵀ, and in a last row of x
};

// An observed cell has equal bounds, and a mere gap infinite ones. `normals` may have no rows.
CensoredRows condition_on_bounds(MatrixView lower, MatrixView upper, const Matrix& precision,
                                 MatrixView normals, Runner& runner);

}  // namespace fastimpute
