// The uncertainty of one column's parameters, and draws of its cells for one table.
#pragma once

#include "kernels/linear/normal_draws.hpp"
#include "kernels/stack/column.hpp"

namespace fastimpute {

// Found once, for all the tables. It views the model.
struct ColumnUncertainty {
  ColumnUncertainty(const ColumnModel& fitted, const ColumnEncoding& encoding,
                    std::array<float, kStages> weights, double n_observed);

  // What a trend adds to each level's logit.
  Eigen::ArrayXf logit_steps(const Trend& own, const TrendInputs& inputs) const;

  const ColumnModel& model;
  const Index n_levels, n_scores;
  const double n_rows;
  Matrix root;  // of the linear stage's precision
  Residuals residuals;
  Trend trend;
  Vector logit_scales;  // from a category's trend to its levels' logits
  // What each level's probability is multiplied by, so that it is drawn as often as it occurs; and
  // the precision of the logarithm of its share. Empty without the model's tallies.
  Eigen::ArrayXf level_factors, level_precisions;

 private:
  void fit_level_trend(std::array<float, kStages> weights, double held_share);
  void calibrate_levels(std::array<float, kStages> weights);
};

// It errs as a fit to other rows might.
class DrawnColumn {
 public:
  DrawnColumn(const ColumnUncertainty& uncertainty, Random random);

  // `scores` are the row's, completed and centred.
  double number(const Assessment& cell, const double* scores, Random& random) const;
  Index level(std::span<const float> probabilities, const Assessment& cell, const double* scores,
              Random& random) const;

 private:
  const ColumnUncertainty& uncertainty_;
  Trend trend_;
  std::vector<RegressionError> errors_;  // one for each score
  Eigen::ArrayXf logits_;                // the errors of a category's shares
};

}  // namespace fastimpute
