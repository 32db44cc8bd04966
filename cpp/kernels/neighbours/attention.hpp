// Attention to every donor, with which `auto` models of format 1 fill. Nothing fits it.
//
// To estimate column j of a row with warped values u and a baseline estimate b, donor r gets the
// score
//   s_r = Σ_k A_jk (1 − min(|u_k − u_rk|, 3)) + B_jk max(1 − |u_k − u_rk| / 0.02, 0)
// over the row's observed columns k ≠ j. The narrow second term rewards near ties, which mark
// repeated or grouped records. A donor that observes j offers x_rj + β_j (b − b_r), and b itself is
// offered with the score c_j. The estimate is the mean of the offers under the scores' softmax.
#pragma once

#include "support/table.hpp"
#include "support/tile.hpp"

namespace fastimpute {

// All rows × columns.
struct AttentionDonors {
  MatrixView values;     // NaN in the gaps
  MatrixView warped;     // with the gaps filled
  MatrixView baselines;  // each cell's estimate by a simpler model, made without it
};

// One row for each column j: log A_j· and log B_j· interleaved, then c_j and β_j.
inline Index attention_width(Index cols) { return 2 * cols + 2; }

// A weight whose logarithm is at or below this is 0: a column must not predict itself.
inline constexpr double kLogOfZero = -50;

// The donors in float32, by tile and then by column.
struct DonorTiles {
  explicit DonorTiles(const AttentionDonors& donors);

  Index count, cols;
  std::vector<FloatTile> warped, values, baselines;
  std::vector<FloatTile> biases;  // 0, or a score that rules the donor out where it has a gap
};

class AttentionModel {
 public:
  // Rows 2 k and 2 k + 1 of `knots` hold ascending values of column k, and their warped values.
  AttentionModel(const AttentionDonors& donors, const Matrix& parameters, Matrix knots);

  Index cols() const { return tiles_.cols; }

  // Corrects the baseline estimates of the table's gaps.
  Vector fill(const Table& table, Vector baselines, Runner& runner) const;

 private:
  DonorTiles tiles_;
  Matrix parameters_, knots_;
};

}  // namespace fastimpute
