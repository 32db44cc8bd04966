// The completed table that chained regressions rewrite one column at a time.
//
// Each column is regressed on the rows that observe it. Their moments are those of the whole
// table, which are kept up to date, less those of the few rows where the column is a gap. If rows
// have few gaps each, those are kept up to date as well.
#pragma once

#include "kernels/algebra/moments.hpp"

namespace fastimpute {

// y ≈ intercept + slopes · row, where the slope of y's own column is zero.
struct Regression {
  Vector slopes;
  double intercept;
};

class ChainedTable {
 public:
  ChainedTable(const Table& table, Vector gap_values, Runner& runner);

  Index cols() const { return table_.cols(); }
  bool has_observed(Index column) const { return std::ssize(gaps_[column]) < table_.rows(); }
  const Vector& gap_values() const { return gap_values_; }
  std::span<const GapsByColumn::Gap> gaps(Index column) const { return gaps_[column]; }

  // The moments of the rows that observe the column.
  Moments training_moments(Index column, Runner& runner) const;

  // An R whose Rᵀ R is the scatter of those rows in the given columns, found from the rows
  // themselves. `means` are their means, which this refines.
  Matrix training_root(Index column, const IndexVector& columns, Vector& means,
                       Runner& runner) const;

  // The largest that each Σ z² has been. The moments carry rounding in proportion to it.
  const Vector& largest_squares() const { return largest_squares_; }

  // One prediction for each of the column's gaps.
  Vector predict(Index column, const Regression& regression, Runner& runner) const;

  // Predictions for these rows, each beside its row, in ascending order.
  std::vector<std::pair<double, Index>> ranked_predictions(const std::vector<Index>& rows,
                                                           const Regression& regression,
                                                           Runner& runner) const;

  // (z − centre)ᵀ matrix (z − centre) of the row of each of the column's gaps.
  Vector quadratic_forms(Index column, const Vector& centre, const Matrix& matrix,
                         Runner& runner) const;

  // Each sets the column's gaps: to the values, or to the predictions within bounds.
  void overwrite(Index column, const Vector& values, Runner& runner);
  void overwrite(Index column, const Regression& regression, double lower, double upper,
                 Runner& runner);

 private:
  Blocks gap_blocks(Index column) const;
  Moments lacking_moments(Index column, Runner& runner) const;
  template <class NewValue>
  void rewrite(Index column, const NewValue& new_value, Runner& runner);
  double weighted_sum(Index row, const Vector& padded_slopes) const;

  const Table& table_;
  const GapsByColumn gaps_;
  Vector gap_values_;
  Moments moments_;
  Vector largest_squares_;
  std::vector<Moments> lacking_;  // of the rows that lack each column, if they are tracked
};

// A fitted chain. It starts each gap at its column's `start`, and applies the regressions to each
// row in the order they were made, clipping to each column's bounds.
struct ChainModel {
  Vector start, lower, upper;
  IndexVector columns;
  Matrix slopes;  // with padded rows
  Vector intercepts;

  Index cols() const { return start.size(); }
  Vector fill(const Table& table, Runner& runner) const;
};

// Least squares of one column on the others, with `ridge` added to the covariance's diagonal.
Regression regress(const Moments& moments, Index column, double ridge);

}  // namespace fastimpute
