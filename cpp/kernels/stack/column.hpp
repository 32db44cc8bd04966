// The model of one column: a linear estimate, and two corrections of it that are blended.
//
// 1. The conditional mean under a normal model of the column and its leading inputs. A category
//    takes part through its levels' scores, and a discriminant turns those into logits.
// 2. Boosted trees that start from that estimate, and split on it and on the inputs.
// 3. Attention to donors: rows that observe the column, and are alike in its most telling inputs.
#pragma once

#include "kernels/algebra/masked_solve.hpp"
#include "kernels/neighbours/correction.hpp"
#include "kernels/stack/encoding.hpp"
#include "kernels/stack/residuals.hpp"
#include "kernels/trees/booster.hpp"

namespace fastimpute {

inline constexpr Index kStages = 3;
// A category of more levels is left to its donors, as trees hold a score for each level and row.
inline constexpr Index kMostBoostedLevels = 400;
inline constexpr Index kHeldCount = kStages, kWholeCount = kStages + 1, kTallies = kStages + 2;
inline constexpr Index kMostTrendLevels = 10;

// Any stage may be empty, and all are for a column that is not modelled.
struct ColumnModel {
  std::vector<std::int32_t> inputs;  // columns of the table
  std::vector<double> limits;        // the lowest and the highest estimate

  std::vector<std::int32_t> linear;     // the column itself, then the first few inputs
  std::vector<double> mean, precision;  // of their scores
  std::vector<float> discriminant;      // a category's logits at zero, then their slopes

  std::vector<double> ranges;  // of each estimated score, which trees see in even bins
  Ensemble trees;

  std::vector<std::int32_t> features;  // the inputs, by position, in which donors are compared
  std::vector<float> parameters;
  std::vector<std::int32_t> donor_rows;  // in the index's order
  std::vector<float> donor_estimates;    // the first stage's, for a number
  std::vector<std::int32_t> tiles;       // how many are enough for a fill, if that was measured
  // For a number, how far they may lead from the trees, if that was measured. Where they have
  // learnt to rely on ties, a rare row with none would get a typical donor's value.
  std::vector<float> reach;

  // The held rows of a number, or of a category of few levels. For that, also each stage's errors
  // in each level's probability.
  std::vector<HeldCell> held;
  std::vector<float> held_errors;
  // For each level: each stage's probabilities summed over the held rows, the count among those,
  // and the count among all. Models of format 2 have none.
  std::vector<float> level_tallies;

  bool is_modelled() const { return !limits.empty(); }
  // Whether all that it would read exists.
  bool is_sound(Index column, std::span<const ColumnEncoding> columns, Index n_donors) const;

  QuadraticForm form() const;
  // The first stage's score_width() scores for each of the first rows.
  std::vector<float> start_scores(Index n_levels, const FloatMatrix& estimates, Index n_rows) const;
};

// Some rows of a table, as one column's stages see them.
class Predictors {
 public:
  Predictors(const EncodedTable& table, Index column, const ColumnModel& model,
             std::span<const Index> rows);

  Index size() const { return std::ssize(rows_); }
  // The inputs, then the estimated scores.
  const CodeTable& codes() const { return codes_; }
  void hide(Index row, Index input) { codes_.column(input)[row] = kGap; }

  // Estimates the column's scores, and keeps more of the first `n_assessed` rows. It can also find
  // each row's squared distance from the mean.
  void solve(const QuadraticForm& form, Index n_assessed, Runner& runner,
             std::vector<float>* distances = nullptr);
  const FloatMatrix& estimates() const { return estimates_; }
  // Of those first rows: the first score's conditional variance, and all the completed scores.
  float variance(Index row) const { return variances_[row]; }
  const double* centred_scores(Index row) const { return centred_.data() + row * centred_.cols(); }
  TrendInputs trend_inputs(Index row) const;
  void encode_estimates();

  // Writes a row's places in some inputs, with NaN in the gaps.
  void write_places(Index row, std::span<const std::int32_t> inputs, float* to) const;

 private:
  Matrix scores_of(Index begin, Index end) const;

  const EncodedTable& table_;
  const ColumnModel& model_;
  std::span<const Index> rows_;
  CodeTable codes_;
  FloatMatrix estimates_;  // rows × the column's scores
  std::vector<float> variances_;
  std::vector<Index> trend_scores_;
  Matrix centred_;  // with padded rows
};

// What each stage makes of some rows. One per task.
class StageEstimates {
 public:
  // It views `start` and `boosted`, the scores of the first two stages. With no tiles, donors
  // have no say.
  StageEstimates(const ColumnModel& model, Index n_levels, const Predictors& predictors,
                 std::span<const float> start, std::span<const float> boosted, const Donors& donors,
                 Index n_tiles);

  // One row for each stage: a number, or each level's probability. A donor may be left out.
  const FloatMatrix& of(Index row, Index excluded = -1);
  // Of the row of the last call, which must be one of those assessed.
  Assessment assess(Index row) const;

 private:
  float within_donors(float estimate) const;

  const ColumnModel& model_;
  const Index n_levels_;
  const Predictors& predictors_;
  std::span<const float> start_, boosted_;
  const bool has_donors_;
  Attention attention_;
  std::vector<float> places_;
  FloatMatrix estimates_;
};

}  // namespace fastimpute
