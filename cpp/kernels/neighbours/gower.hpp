// Nearest-neighbour medians under VIM's Gower distance (Kowarik and Templ 2016).
//
// Columns are completed from left to right, and what is filled counts in later distances. The
// distance is Σ |a − b| / range over the other columns, where a gap still open stands in as the
// column's maximum plus its range. It changes with every column, so the masked search, which
// skips gaps and ranks once, cannot serve it.
#pragma once

#include "kernels/neighbours/top_k.hpp"
#include "support/table.hpp"
#include "support/tile.hpp"

namespace fastimpute {

class GowerModel {
 public:
  // It views the donors, which have NaN in their gaps. `gap_values` are what their own fill gave.
  GowerModel(MatrixView donors, const Vector& gap_values, Index n_neighbours);

  Index cols() const { return donors_.cols(); }
  Vector fill(const Table& targets, Runner& runner) const;

  // Fills a table from itself: for each gap (a row of the result) and each count, the median of
  // that many nearest donors. One search serves all counts; later distances see the first's values.
  static Matrix fill_donors(const Table& table, const IndexVector& counts, Runner& runner);

 private:
  using DonorTile = Tile<double>;
  static constexpr Index kRows = kTileRows<double>;

  explicit GowerModel(MatrixView donors);

  // As a share of its column's range.
  double scaled(double value, Index column) const;
  Matrix scaled_rows(const Table& table) const;
  void complete_donor(Index row, Index column, double value);
  DonorTile distances(const double* row, Index tile, Index column) const;

  // Two ways to the same donors for one column's gaps. Each calls use(gap's position, its donors).
  using Use = std::function<void(Index, TopK&)>;
  void scan(Index column, std::span<const GapsByColumn::Gap> gaps, const Matrix& rows,
            Index n_donors, const Use& use, Runner& runner) const;
  void search_tree(Index column, std::span<const GapsByColumn::Gap> gaps, const Matrix& rows,
                   Index n_donors, const Use& use, Runner& runner) const;

  // Sets one column's medians, and puts the first of them in the scaled rows.
  void fill_column(Index column, std::span<const GapsByColumn::Gap> gaps, const IndexVector& counts,
                   Matrix& rows, Matrix& medians, Runner& runner) const;

  MatrixView donors_;
  Index n_neighbours_ = 0;
  Vector minimum_, half_range_;
  // By tile and column: the donors with their gaps open, and with them filled.
  std::vector<DonorTile> open_, completed_;
  std::vector<RowBits> observing_;
};

}  // namespace fastimpute
