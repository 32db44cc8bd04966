// Every gap pattern tried on every complete row, with that row left out of the fit (Bak and
// Hansen 2016). Each result is exactly that of refitting on the other rows, their standardisation
// included, but the refit is a rank-one downdate of the moments and serves all the patterns.
//
// A pattern is a row of a Table; only its gaps matter. A result has one row for each row tried,
// holding filled − true for each gap of each pattern.
#pragma once

#include "kernels/algebra/moments.hpp"

namespace fastimpute {

class LeaveOneOut {
 public:
  // `complete` has no gaps, at least two rows, and centred columns.
  LeaveOneOut(const Table& complete, IndexVector tried, const Table& patterns, Runner& runner);

  Matrix mean() const;
  Matrix gaussian(double shrinkage) const;
  Matrix ppca(Index rank, bool standardise) const;
  Matrix knn(Index n_neighbours, bool by_distance, bool standardise) const;

 private:
  // What the other rows say. A column that they hold constant has variance 0.
  struct OtherRows {
    Vector deviation;  // the row less their mean
    Vector variances;
  };

  Vector centred(Index row) const;
  OtherRows others(Index row) const;

  // `precision` maps the others' covariance, over the columns that vary, to the model's precision.
  Matrix conditional_means(const std::function<Matrix(Matrix)>& precision) const;

  const Table& complete_;
  const IndexVector tried_;
  const Table& patterns_;
  Runner& runner_;
  Vector mean_, variances_;
};

// Turns the differences that LeaveOneOut gives into one error for each pattern and row (patterns ×
// rows). With `axes` empty that is the differences' root mean square; otherwise the length of their
// projection on the axes (columns × dimensions).
Matrix measure_errors(MatrixView differences, const Table& patterns, const Matrix& axes,
                      Runner& runner);

}  // namespace fastimpute
