// Statistics of each column's observed values.
#pragma once

#include "support/table.hpp"

namespace fastimpute {

struct ColumnSummary {
  Vector count, minimum, maximum, mean;
  Vector deviation;   // divides by the count
  Vector fractional;  // how many values are not whole numbers
};

// Accurate whatever a column's unit and origin. An empty column has a count of 0 and NaN moments.
ColumnSummary summarise_columns(const StridedArray& source, Runner& runner);

// NaN for an empty column.
Vector column_medians(const Table& table, Runner& runner);

// Reorders the values.
double median_of(std::span<double> values);

}  // namespace fastimpute
