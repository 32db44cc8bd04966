// Where a column's gaps lie apart from its observed cells, as seen in each other column.
//
// A region of an input is empty of a target if it holds gaps of the target and no observed cell.
// Three are tried: the values below those of the observing rows; those above; and the levels that
// no such row has. The evidence is −log of the probability that gaps at random leave a region so
// empty. As gaps may merely be likelier there, a row is taken to lack the target with a probability
// of at least u / 2, where u is the share of the gaps that lie outside the region.
#pragma once

#include "support/table.hpp"

namespace fastimpute {

inline constexpr Index kRegions = 3;

// Each has a row for each input. Rows that lack the input are left out.
struct Overlap {
  Matrix edges;     // by target: the lowest and the highest value in the rows that observe it
  Matrix counts;    // by target and region: the gaps there
  Matrix evidence;  // the same
};

// An input has levels if it holds only whole numbers, which span fewer values than there are rows.
Overlap measure_overlap(const StridedArray& source, const IndexVector& inputs,
                        const IndexVector& targets, Runner& runner);

// The rows in which some value lies outside its column's bounds, in ascending order.
IndexVector rows_outside(const StridedArray& source, const Vector& lower, const Vector& upper,
                         Runner& runner);

}  // namespace fastimpute
