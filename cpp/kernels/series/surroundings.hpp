// What lies before and after each row of a series.
#pragma once

#include "support/runner.hpp"

namespace fastimpute {

using IndexPairs = Eigen::Matrix<Index, 2, Eigen::Dynamic, Eigen::RowMajor>;

// For each row, the nearest other rows before and after it in its series that are no NaN, or −1.
IndexPairs find_neighbours(const double* values, const Index* series, Index rows, Runner& runner);

// Each row links to an earlier one and a later one, or to −1. This follows both chains from each
// row, and gives the mean of the values that they meet, whose weights fall from 1 by `decay` with
// each value. A 0 of weight `prior` joins them.
Vector linked_means(const double* values, const Index* earlier, const Index* later, Index rows,
                    double decay, double prior, Runner& runner);

// Σ slopes(k, ·) · (x(i), x(i − 1), x(i + 1)), over the rows x of `columns` that `inputs` lists.
// At the ends of a series, x(i) stands for the row that is not there.
Vector lagged_sum(MatrixView columns, const IndexVector& inputs, const Matrix& slopes,
                  const Index* series, Runner& runner);

}  // namespace fastimpute
