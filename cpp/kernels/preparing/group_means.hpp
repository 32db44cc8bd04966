// The sums behind a target encoding, and each counted row's group means without itself.
#pragma once

#include "support/runner.hpp"
#include "support/strided_array.hpp"

namespace fastimpute {

// Number k of a row is (x − centre) / scale. There x is its cell in a source column, or else, if
// the code is above 0, whether the cell holds that code.
struct StandardNumbers {
  StridedArray cells;
  IndexVector sources, codes;
  Vector centre, scale;
  IndexVector groups;  // each row's; −1 if it has none

  Index size() const { return sources.size(); }
  // Writes that number of some rows, with NaN in the gaps.
  void read(Index k, Index begin, Index end, Vector& to) const;
};

struct GroupTotals {
  Matrix counts, sums;  // numbers × groups
  Vector squares;
};

// Of the rows that have a group.
GroupTotals sum_groups(const StandardNumbers& numbers, Index n_groups, Runner& runner);

// Numbers × rows: the sum of the group's other rows, over their count and the number's prior. It is
// NaN if there are none. Here `counts` and `sums` are groups × numbers.
Matrix means_without_rows(const StandardNumbers& numbers, MatrixView counts, MatrixView sums,
                          const Vector& priors, Runner& runner);

}  // namespace fastimpute
