// The completed table that chained regressions rewrite one column at a time.
//
// Each column is regressed on the rows that observe it. Their moments are those of the whole
// table, which are kept up to date, less those of the few rows where the column is a gap.
#pragma once

#include "kernels/moments.hpp"

namespace fastimpute {

// y ≈ intercept + slopes · row, where the slope of y's own column is zero.
struct Regression {
  Vector slopes;
  double intercept;
};

class ChainedTable {
 public:
  ChainedTable(const Table& table, Vector gap_values, Runner& runner);

  const Vector& gap_values() const { return gap_values_; }
  std::span<const GapsByColumn::Gap> gaps(Index column) const { return gaps_[column]; }

  // Of the rows that observe the column.
  Moments training_moments(Index column) const;

  // One prediction for each of the column's gaps.
  Vector predict(Index column, const Regression& regression) const;

  void overwrite(Index column, const Vector& values);

 private:
  Blocks gap_blocks(Index column) const;

  const Table& table_;
  Runner& runner_;
  const GapsByColumn gaps_;
  Vector gap_values_;
  Moments moments_;
};

// Least squares of one column on the others, with `ridge` added to the covariance's diagonal.
Regression regress(const Moments& moments, Index column, double ridge);

}  // namespace fastimpute
