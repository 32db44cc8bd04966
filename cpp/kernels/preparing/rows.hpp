// Passes over the rows of a caller's array, for the steps that prepare it for a method.
#pragma once

#include <cstdint>

#include "support/runner.hpp"
#include "support/strided_array.hpp"

namespace fastimpute {

using Hashes = Eigen::Matrix<std::uint64_t, Eigen::Dynamic, 1>;

// Some rows, as columns × rows.
Matrix take_rows(const StridedArray& source, const IndexVector& rows, Runner& runner);

// The rows that have a gap in any of some columns.
IndexVector rows_with_gaps(const StridedArray& source, const IndexVector& columns, Runner& runner);

// The sum of a hash of each of some columns' cells with its column, counted from `first_place`.
// All gaps are alike, and so are both zeros.
Hashes hash_rows(const StridedArray& source, const IndexVector& columns, Index first_place,
                 Runner& runner);

}  // namespace fastimpute
