#include "kernels/stack/uncertainty.hpp"

#include <numeric>

#include "kernels/algebra/dense.hpp"

namespace fastimpute {

ColumnUncertainty::ColumnUncertainty(const ColumnModel& fitted, const ColumnEncoding& encoding,
                                     std::array<float, kStages> weights, double n_observed)
    : model(fitted),
      n_levels(encoding.n_levels()),
      n_scores(model.linear.empty() ? n_levels == 0 : encoding.n_scores()),
      n_rows(n_observed) {
  const Index size = std::ssize(model.mean), n_held = std::ssize(model.held);
  if (size > 0) root = cholesky(MatrixView(model.precision.data(), size, size));
  const double held_share = std::min(n_held / n_rows, 1.0);
  if (n_levels == 0) {
    residuals = {model.held, weights, held_share};
    trend = residuals.trend();
    return;
  }
  if (n_held > 0) fit_level_trend(weights, held_share);
  if (!model.level_tallies.empty()) calibrate_levels(weights);
}

void ColumnUncertainty::fit_level_trend(std::array<float, kStages> weights, double held_share) {
  const Index n_held = std::ssize(model.held);
  std::vector<TrendInputs> inputs;
  Matrix errors = Matrix::Zero(n_held, n_levels);
  for (Index i = 0; i < n_held; ++i) {
    inputs.push_back(model.held[i].assessment.inputs);
    for (Index at = 0; at < kStages * n_levels; ++at) {
      errors(i, at % n_levels) -=
          weights[at / n_levels] * model.held_errors[i * kStages * n_levels + at];
    }
  }
  // Newton's step in a logit is the error over its variance. A level that is seldom uncertain gives
  // no evidence.
  constexpr double kLeastSquares = 5;
  logit_scales.resize(n_levels);
  for (Index k = 0; k < n_levels; ++k) {
    const double squares = errors.col(k).squaredNorm();
    const double scale = squares > kLeastSquares ? std::sqrt(n_held / squares) : 0;
    errors.col(k) *= scale;
    logit_scales[k] = scale * (n_levels - 1) / n_levels;
  }
  trend = {inputs, errors, held_share};
}

Eigen::ArrayXf ColumnUncertainty::logit_steps(const Trend& own, const TrendInputs& inputs) const {
  constexpr double kLongestStep = 2;
  Eigen::ArrayXf steps = Eigen::ArrayXf::Zero(n_levels);
  for (Index k = 0; k < logit_scales.size(); ++k) {
    const double step = logit_scales[k] * own.at(inputs, k);
    steps[k] = static_cast<float>(std::clamp(step, -kLongestStep, kLongestStep));
  }
  return steps;
}

// The stages hedge towards rare levels, which costs a fill nothing but biases every draw. So the
// held rows' probabilities are raked to their counts, as far as those rows stand for all. Counts
// that are about as even as chance would leave them, as in a balanced design, are shrunk towards
// even ones, and are then the more certain (James and Stein 1961).
void ColumnUncertainty::calibrate_levels(std::array<float, kStages> weights) {
  constexpr float kPrior = 0.5;  // Jeffreys', in rows
  constexpr int kRakes = 8;
  const Index n_held = std::ssize(model.held);
  const Eigen::RowVector3f blend(weights.data());
  const Eigen::Map<const FloatMatrix> tallies(model.level_tallies.data(), kTallies, n_levels);
  const Eigen::ArrayXf counts = tallies.row(kWholeCount), held = tallies.row(kHeldCount);
  level_factors =
      (held + kPrior) / ((blend * tallies.topRows(kStages)).array().transpose() + kPrior);

  Eigen::ArrayXXf rows(n_levels, n_held);
  for (Index i = 0; i < n_held; ++i) {
    const auto& [assessment, level] = model.held[i];
    const float* const errors = &model.held_errors[i * kStages * n_levels];
    rows.col(i) = (blend * Eigen::Map<const FloatMatrix>(errors, kStages, n_levels)).transpose();
    for (Index k = 0; k < n_levels; ++k) rows(k, i) += k == level;
    rows.col(i) = rows.col(i).max(1e-9f) * logit_steps(trend, assessment.inputs).exp();
  }
  float informative = 1;  // the share of the rows: one whose level is certain says nothing of odds
  for (int rake = 0; rake < kRakes && n_held > 0; ++rake) {
    Eigen::ArrayXf expected = Eigen::ArrayXf::Zero(n_levels), each(n_levels);
    float impurity = 1;
    for (const auto row : rows.colwise()) {
      expected += each = row * level_factors / (row * level_factors).sum();
      impurity += 1 - each.square().sum();
    }
    level_factors *= (held + kPrior) / (expected + kPrior);
    informative = std::min(impurity / (1 + n_held - held.square().sum() / n_held), 1.0f);
  }

  const float even = counts.mean(), chi_square = (counts - even).square().sum() / even;
  const float shrinkage = std::max(n_levels - 3.0f, 0.0f) / std::max(chi_square, n_levels - 0.5f);
  const Eigen::ArrayXf shrunk = counts + shrinkage * (even - counts);
  level_factors =
      level_factors.pow(held.sum() / counts.sum()) * (shrunk + kPrior) / (counts + kPrior);
  level_precisions = (informative * shrunk + 1) / (1 - shrinkage);
}

DrawnColumn::DrawnColumn(const ColumnUncertainty& uncertainty, Random random)
    : uncertainty_(uncertainty), trend_(uncertainty.trend.drawn(random)) {
  for (Index s = 0; s < uncertainty.n_scores; ++s)
    errors_.emplace_back(uncertainty.root, uncertainty.n_rows, random);
  if (uncertainty.n_levels == 0) return;
  // The logarithm of a count c errs by about 1 / √c. Where the counts were not kept, they are taken
  // halfway between even ones and those of an average row's probabilities.
  logits_.resize(score_width(uncertainty.n_levels));
  softmax(uncertainty.model.discriminant.data(), logits_.size(), logits_.data());
  for (Index k = 0; float& logit : logits_) {
    const double count = uncertainty.n_rows * (logit + 1.0 / uncertainty.n_levels) / 2;
    const auto& known = uncertainty.level_precisions;
    logit =
        static_cast<float>(random.normal() / std::sqrt(k < known.size() ? known[k++] : count + 1));
  }
}

double DrawnColumn::number(const Assessment& cell, const double* scores, Random& random) const {
  constexpr double kFarthestShift = 1.5;  // in spreads, for a row that is unlike all others
  const Residuals& residuals = uncertainty_.residuals;
  const float spread = residuals.spread(cell);
  const double shift = spread * std::clamp(errors_[0].at(scores) + trend_.at(cell.inputs),
                                           -kFarthestShift, kFarthestShift);
  const double value = residuals.draw(static_cast<float>(residuals.estimate(cell) + shift), spread,
                                      static_cast<float>(errors_[0].noise_scale), random);
  const double lowest = std::min<double>(uncertainty_.model.limits[0], residuals.ends().first);
  const double highest = std::max<double>(uncertainty_.model.limits[1], residuals.ends().second);
  return std::min(std::max(value, lowest), highest);
}

Index DrawnColumn::level(std::span<const float> probabilities, const Assessment& cell,
                         const double* scores, Random& random) const {
  using View = Eigen::Map<const Eigen::ArrayXf>;
  const Index n = uncertainty_.n_levels;
  Eigen::ArrayXf odds = logits_.head(n);
  for (Index s = 0; s < uncertainty_.n_scores; ++s) {
    const double tilt = std::sqrt(cell.linear_variance) * errors_[s].tilt(scores);
    odds += static_cast<float>(tilt) *
            View(&uncertainty_.model.discriminant[(s + 1) * logits_.size()], n);
  }
  const auto tilted = [&](const Eigen::ArrayXf& logits) -> Eigen::ArrayXf {
    return (logits - logits.maxCoeff()).max(-30.0f).exp() * View(probabilities.data(), n);
  };
  odds += uncertainty_.logit_steps(trend_, cell.inputs);
  if (uncertainty_.level_factors.size() == 0) {
    odds = tilted(odds);
  } else {
    // Noise in a logit raises a small probability on average. Its first-order effect does not.
    const Eigen::ArrayXf usual = uncertainty_.logit_steps(uncertainty_.trend, cell.inputs);
    const Eigen::ArrayXf noise = odds - usual;
    odds = tilted(usual) * uncertainty_.level_factors;
    odds *= 1 + (noise - (odds * noise).sum() / odds.sum()).max(-1.0f).min(1.0f);
  }
  double rest = random.uniform() * std::accumulate(odds.begin(), odds.end(), 0.0);
  Index level = 0;
  while (level + 1 < n && (rest -= odds[level]) > 0) ++level;
  return level;
}

}  // namespace fastimpute
