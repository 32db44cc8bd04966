// The leading principal axes of a table with zeros in its gaps, in memory linear in the table.
#pragma once

#include <cstdint>

#include "kernels/algebra/dense.hpp"
#include "support/table.hpp"

namespace fastimpute {

// The top `count` eigenpairs of Xᵀ X / n, by a few rounds of subspace iteration from a random
// start: close enough to start a fit from, and exact when `count` nears the number of columns.
Spectrum leading_axes(const Table& table, Index count, std::uint64_t seed, Runner& runner);

}  // namespace fastimpute
