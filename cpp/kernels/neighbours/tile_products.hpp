// The screen's scores of two whole tiles at once, in about half the operations.
//
// With zeros in the gaps, Σ (x − y)² over the shared columns is |x|² + |y|² − 2 x·y, less each
// row's squares in the other's gaps. That cancels, so the squared lengths are first shortened by
// all that rounding could add. The scores stay lower bounds, but loose ones where rows are far
// longer than their distances.
#pragma once

#include "kernels/neighbours/screen.hpp"

namespace fastimpute {

class TileProducts {
 public:
  static constexpr Index kRows = Screen::kRows;
  using Block = Eigen::Matrix<float, kRows, kRows, Eigen::RowMajor>;

  // It views the screen. The rows are all of its reference, as it prepares them.
  TileProducts(const Screen& screen, std::span<const Screen::Row> rows);

  // Whether the table has columns enough, and gaps few enough, for this to be the quicker way.
  bool suits_table() const { return suits_table_; }

  // Whether the scores would be about as tight as the screen's own, against these rows' limits.
  bool is_tight(Index early, Index late, const FloatTile& early_limits,
                const FloatTile& late_limits) const;

  // The work that the rows of `early` share; then one of those rows' scores against `late`.
  void multiply(Index early, Index late, Block& block) const;
  void score(const Block& block, Index row, Index late, Screen::Scores& scores) const;

 private:
  // A count for each of a tile's rows: row r has byte r / 16 of word r % 16.
  using ByteTile = Eigen::Array<std::uint32_t, kRows / 4, 1>;

  std::span<const std::int32_t> gaps(Index row) const {
    return std::span(gaps_).subspan(first_gap_[row], first_gap_[row + 1] - first_gap_[row]);
  }

  const Screen& screen_;
  std::vector<std::int32_t> gaps_;  // side by side, for the cache
  std::vector<Index> first_gap_{0};
  const Index cols_;
  const float slack_;                     // the share of the squared lengths that is given up
  std::vector<FloatTile> lengths_;        // squared and shortened
  std::vector<ByteTile> masks_, counts_;  // as the screen's, in a quarter of the cache
  bool suits_table_;
};

}  // namespace fastimpute
