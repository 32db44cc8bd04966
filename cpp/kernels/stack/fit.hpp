// Fits the stacks of column.hpp, one column to a task, and measures their stages on held rows.
#pragma once

#include "kernels/stack/shift.hpp"

namespace fastimpute {

// Their values and reasons are in the Python package's _methods/stack/settings.py.
struct StackSettings {
  Index most_knots;
  Index most_scores;    // in a column's linear model; 0 for none
  Index most_features;  // in which donors are compared; 0 for no donors
  Index n_folds;
  Index n_parts, most_held;  // a fold is one of so many parts, unless that would hold more rows
  Index most_measured;       // of the held rows
  float most_leverage;
  double tile_price;
  ShiftOptions shift;
  BoostingOptions boosting;
  CorrectionOptions correction;
  std::uint64_t seed;
};

struct StackTarget {
  Index column;
  std::vector<std::int32_t> inputs;  // the columns that may predict it, the most important first
  std::vector<double> importance;    // what a linear model makes of each
};

struct StackProblem {
  const Table& table;                     // with its rows in random order
  std::vector<ColumnEncoding> encodings;  // empty for numbers
  std::vector<StackTarget> targets;
  // A group's mean without the row betrays the row's value to any model that also sees the group.
  std::vector<bool> is_linear_only;
  // The normal model of all the columns' scores, whose covariance is factor factorᵀ + diag(noise).
  Vector mean, noise;
  Matrix factor;
  Vector gap_values;  // that the donors' gaps are taken to hold; NaN where there is no guess
  Matrix limits;      // the lowest, then the highest estimate of each column
};

using BitMatrix = Eigen::Matrix<std::uint64_t, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

struct StackFit {
  std::vector<ColumnEncoding> encodings;
  std::vector<ColumnModel> models;
  FloatMatrix donor_places;
  // For each column, the sums of products of its stages' errors on held rows, and their number.
  Matrix products;
  IndexVector counts;
  // Columns × held rows: a bit for each column that was absent or hidden. Empty beyond 64 columns.
  BitMatrix absent;
};

StackFit fit_stacks(StackProblem problem, const StackSettings& options, Runner& runner);

}  // namespace fastimpute
