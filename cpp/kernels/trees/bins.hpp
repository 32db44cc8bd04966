// Columns cut into ordered bins, so that trees find splits by counting instead of sorting.
#pragma once

#include <cstdint>
#include <utility>

#include "support/table.hpp"

namespace fastimpute {

using Bin = std::uint16_t;
inline constexpr int kBinBits = 12;  // 64 words of 64 bits mark the occupied bins
inline constexpr Index kMostBins = Index{1} << kBinBits;

// Each distinct observed value gets a bin of its own, or a run of them where there are too many.
// Row k holds the ascending edges between column k's bins, padded with infinity.
Matrix choose_edges(const Table& table, Runner& runner);

// A completed table's bins, column by column. It views the edges.
class BinnedTable {
 public:
  BinnedTable(const Table& table, const Vector& gap_values, MatrixView edges, Runner& runner);

  Index cols() const { return edges_.rows(); }
  MatrixView edges() const { return edges_; }
  const Bin* column(Index k) const { return bins_.data() + k * rows_; }

  // Returns whether the cell's bin changed.
  bool set(Index row, Index k, double value) {
    const double* edges = edges_.data() + k * edges_.cols();
    const auto bin =
        static_cast<Bin>(std::lower_bound(edges, edges + edges_.cols(), value) - edges);
    return std::exchange(bins_[k * rows_ + row], bin) != bin;
  }

 private:
  const Index rows_;
  const MatrixView edges_;
  std::vector<Bin> bins_;
};

}  // namespace fastimpute
