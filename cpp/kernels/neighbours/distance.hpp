// The exact distance between two rows with gaps.
#pragma once

#include "support/matrix.hpp"

namespace fastimpute {

// Σ (x − y)² over the columns that both rows observe; NaN if there are none. With `rescale`, times
// all columns over shared columns. The same bits on every instruction set.
double squared_distance(const double* x, const double* y, Index length, bool rescale);

}  // namespace fastimpute
