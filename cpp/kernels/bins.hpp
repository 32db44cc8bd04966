// Columns cut into ordered bins, so that trees find splits by counting instead of sorting.
#pragma once

#include <cstdint>

#include "support/table.hpp"

namespace fastimpute {

using Bin = std::uint16_t;
inline constexpr int kBinBits = 12;
inline constexpr Index kMostBins = Index{1} << kBinBits;

// Each distinct observed value gets a bin of its own, or a run of them where there are too many.
// Row k holds the ascending edges between column k's bins, padded with infinity.
Matrix choose_edges(const Table& table, Runner& runner);

// A completed table's bins, column by column.
class BinnedTable {
 public:
  BinnedTable(const Table& table, const Vector& gap_values, Matrix edges, Runner& runner);

  Index cols() const { return edges_.rows(); }
  const Matrix& edges() const { return edges_; }
  const Bin* column(Index k) const { return bins_.data() + k * rows_; }

  void set(Index row, Index k, double value) {
    const double* edges = edges_.data() + k * edges_.cols();
    bins_[k * rows_ + row] =
        static_cast<Bin>(std::lower_bound(edges, edges + edges_.cols(), value) - edges);
  }

 private:
  const Index rows_;
  const Matrix edges_;
  std::vector<Bin> bins_;
};

}  // namespace fastimpute
