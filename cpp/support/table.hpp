// The working form of a table: scaled float64 rows with zeros in the gaps, and an index of the
// gaps.
//
// Kernels never write to a Table. What they fill in is a separate vector of "gap values", one per
// gap in row-major order, so a completed table is always cells plus a sparse correction.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "support/runner.hpp"
#include "support/strided_array.hpp"

namespace fastimpute {

using Gaps = std::span<const std::int32_t>;

class Table {
 public:
  // Column k is (source column selected[k] − centre[k]) / scale[k]; zero where the scale is.
  // No column is selected twice.
  Table(const StridedArray& source, const IndexVector& selected, const Vector& centre,
        const Vector& scale, Runner& runner);

  // Every column of the source, unscaled.
  Table(const StridedArray& source, Runner& runner);

  // Some rows of another table, in that order.
  Table(const Table& source, const IndexVector& chosen, Runner& runner);

  Index rows() const { return cells_.rows(); }
  Index cols() const { return cols_; }
  Index stride() const { return cells_.cols(); }
  Index n_gaps() const { return first_gap_.back(); }
  Blocks blocks() const { return row_blocks(rows(), stride()); }

  const double* row(Index i) const { return cells_.data() + i * stride(); }

  // Where row i's gaps begin among all the gaps, and their columns in ascending order.
  Index first_gap(Index i) const { return first_gap_[i]; }
  Gaps gaps(Index i) const { return all_gaps().subspan(first_gap(i), n_gaps(i)); }
  Index n_gaps(Index i) const { return first_gap_[i + 1] - first_gap_[i]; }
  Gaps all_gaps() const { return gap_columns_; }

  // Ask for where a row's gaps are listed; and then for those and its first cells.
  void prefetch_index(Index i) const { prefetch(&first_gap_[i]); }
  void prefetch_row(Index i) const {
    prefetch(gaps(i).data()), prefetch(row(i), std::min<Index>(stride(), 64) * sizeof(double));
  }

  // Calls visit(column) for each of row i's observed cells, in ascending order.
  template <class Visit>
  void for_observed(Index i, const Visit& visit) const {
    std::int32_t column = 0;
    for (const auto gap : gaps(i)) {
      for (; column < gap; ++column) visit(column);
      ++column;
    }
    for (; column < cols_; ++column) visit(column);
  }

  Vector observed_counts() const;
  // Four rows: each column's two lowest, then its two highest values; infinite if it lacks them.
  Matrix extremes() const;
  std::vector<Index> rows_observing(Index column) const;
  double sum_of_squares() const;

  // Writes row i's cols() cells with the gap values in place.
  void complete_row(Index i, const Vector& gap_values, double* to) const {
    std::copy_n(row(i), cols_, to);
    const double* value = gap_values.data() + first_gap(i);
    for (const auto column : gaps(i)) to[column] = *value++;
  }

  // Writes row i's cols() cells with NaN in the gaps.
  void marked_row(Index i, double* to) const {
    std::copy_n(row(i), cols_, to);
    for (const auto column : gaps(i)) to[column] = kNaN;
  }

  // All rows, or the chosen ones, with NaN in the gaps.
  Matrix marked_rows() const;
  Matrix marked_rows(const IndexVector& chosen) const;

  // The row and the column of each gap.
  IndexVector gap_rows() const;
  IndexVector gap_columns() const;

  // Gap values that give every gap its column's entry.
  Vector spread(const Vector& per_column) const;

 private:
  Index cols_;
  Matrix cells_;
  std::vector<Index> first_gap_;
  std::vector<std::int32_t> gap_columns_;
};

// A table's gaps, grouped by column.
struct GapsByColumn {
  struct Gap {
    Index row;
    Index position;  // among the gap values
  };

  explicit GapsByColumn(const Table& table);

  std::span<const Gap> operator[](Index column) const {
    return std::span(gaps_).subspan(first_[column], first_[column + 1] - first_[column]);
  }

 private:
  std::vector<Index> first_;
  std::vector<Gap> gaps_;
};

}  // namespace fastimpute
