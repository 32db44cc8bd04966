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
  Matrix counts;    // by target and region: the gaps there
  Matrix evidence;  // the same
};

// An input's levels are its values, if those are whole numbers and span fewer than there are rows.
// Otherwise they are 64 equal parts of its range.
Overlap measure_overlap(const StridedArray& source, const IndexVector& inputs,
                        const IndexVector& targets, Runner& runner);

// The rows in which some value lies outside its column's bounds, in ascending order.
IndexVector rows_outside(const StridedArray& source, const Vector& lower, const Vector& upper,
                         Runner& runner);

}  // namespace fastimpute
