// Nearest-neighbour medians under VIM's Gower distance (Kowarik and Templ 2016).
//
// Columns are completed from left to right, and what is filled counts in later distances. The
// distance is Σ |a − b| / range over the other columns, where a gap still open stands in as the
// column's maximum plus its range. It changes with every column, so the masked search, which
// skips gaps and ranks once, cannot serve it.
#pragma once

#include "support/table.hpp"

namespace fastimpute {

struct GowerDonors {
  const Table& table;
  const Vector* gap_values;  // as its own fill left them; null if the donors are the targets
  Vector minimum, maximum;
};

// For each gap (a row of the result) and each count, the median of that many nearest donors.
// One search serves all counts; the first one's values are those that later distances see.
Matrix gower_medians(const GowerDonors& donors, const Table& targets, const IndexVector& counts,
                     Runner& runner);

}  // namespace fastimpute
