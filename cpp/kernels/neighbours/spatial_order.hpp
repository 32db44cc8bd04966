// An order of rows in which each run of 64, of 64², and so on, fills a small box.
#pragma once

#include <span>
#include <vector>

#include "support/runner.hpp"

namespace fastimpute {

// Rows, with NaN in their gaps, are grouped by pattern, the gappiest first: those share the fewest
// columns with a target, and so tend to be nearest. Each group is then halved again and again along
// its widest column, as in a k-d tree. Equal rows fall into runs in ascending order.
std::vector<Index> spatial_order(MatrixView table, std::span<const Index> rows, Runner& runner);

}  // namespace fastimpute
