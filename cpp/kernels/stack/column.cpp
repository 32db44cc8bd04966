#include "kernels/stack/column.hpp"

namespace fastimpute {
namespace {

constexpr Index kEstimateBins = 64;

Index n_estimates(const ColumnModel& model, const ColumnEncoding& own) {
  return model.linear.empty() ? 0 : own.n_scores();
}

std::vector<CodeKind> predictor_kinds(const ColumnModel& model, Index column,
                                      std::span<const ColumnEncoding> columns) {
  std::vector<CodeKind> kinds;
  for (const auto k : model.inputs) kinds.push_back(columns[k].kind());
  kinds.resize(kinds.size() + n_estimates(model, columns[column]), {kEstimateBins + 1, true});
  return kinds;
}

bool all_below(std::span<const std::int32_t> indices, Index limit) {
  return std::ranges::all_of(indices, [&](Index k) { return k >= 0 && k < limit; });
}

// xᵀ P x for a padded x, from the lower triangle.
double squared_distance(const Matrix& precision, const Vector& x) {
  double distance = 0;
  for (Index a = 0; a < precision.rows(); ++a) {
    const Index whole = a / kLanes * kLanes;
    double sum = dot(&precision(a, 0), x.data(), whole);
    for (Index b = whole; b < a; ++b) sum += precision(a, b) * x[b];
    distance += x[a] * (2 * sum + precision(a, a) * x[a]);
  }
  return distance;
}

}  // namespace

bool ColumnModel::is_sound(Index column, std::span<const ColumnEncoding> columns,
                           Index n_donors) const {
  if (precision.size() != mean.size() * mean.size()) return false;
  if (!is_modelled()) return features.empty();
  if (!tiles.empty() && tiles[0] < 1) return false;
  if (limits.size() != 2 || !all_below(inputs, std::ssize(columns))) return false;
  if (linear.size() > inputs.size() + 1) return false;
  Index n_scores = 0;
  for (Index k = 0; k < std::ssize(linear); ++k) {
    if (linear[k] != (k == 0 ? column : inputs[k - 1])) return false;
    n_scores += columns[linear[k]].n_scores();
  }
  const Index n_levels = columns[column].n_levels(), width = score_width(n_levels);
  const Index n_own = n_estimates(*this, columns[column]);
  const bool has_sound_donors =
      all_below(features, std::ssize(inputs)) && all_below(donor_rows, n_donors) &&
      std::ssize(parameters) == n_parameters(std::ssize(features)) && !donor_rows.empty() &&
      donor_estimates.size() == (n_levels == 0 ? donor_rows.size() : 0);
  return n_scores == std::ssize(mean) && std::ssize(ranges) == 2 * n_own &&
         std::ssize(discriminant) == (n_levels == 0 ? 0 : (n_own + 1) * width) &&
         trees.is_sound(std::ssize(inputs) + n_own, width) &&
         (n_levels <= kMostBoostedLevels || trees.sizes.empty()) &&
         std::ssize(held_errors) == std::ssize(held) * kStages * n_levels &&
         (level_tallies.empty() || std::ssize(level_tallies) == kTallies * n_levels) &&
         (features.empty() || has_sound_donors);
}

QuadraticForm ColumnModel::form() const {
  const Index n = std::ssize(mean);
  return {Eigen::Map<const Vector>(mean.data(), n), MatrixView(precision.data(), n, n)};
}

std::vector<float> ColumnModel::start_scores(Index n_levels, const FloatMatrix& estimates,
                                             Index n_rows) const {
  const Index width = score_width(n_levels);
  std::vector<float> scores(n_rows * width);
  for (Index i = 0; i < n_rows; ++i) {
    float* const to = &scores[i * width];
    if (n_levels == 0) {
      const double estimate = estimates.cols() > 0 ? estimates(i, 0) : 0;
      *to = static_cast<float>(std::min(std::max(estimate, limits[0]), limits[1]));
      continue;
    }
    std::copy_n(discriminant.data(), width, to);
    for (Index s = 0; s < estimates.cols(); ++s) {
      const float *slopes = &discriminant[(s + 1) * width], estimate = estimates(i, s);
      for (Index k = 0; k < width; ++k) to[k] += estimate * slopes[k];
    }
  }
  return scores;
}

Predictors::Predictors(const EncodedTable& table, Index column, const ColumnModel& model,
                       std::span<const Index> rows)
    : table_(table),
      model_(model),
      rows_(rows),
      codes_(size(), predictor_kinds(model, column, table.columns)),
      estimates_(size(), n_estimates(model, table.columns[column])) {
  for (Index k = 0; k < std::ssize(model.inputs); ++k) {
    const Code* const from = table.codes.column(model.inputs[k]);
    std::ranges::transform(rows, codes_.column(k), [from](Index i) { return from[i]; });
  }
}

// The column's own scores come first, and are gaps.
Matrix Predictors::scores_of(Index begin, Index end) const {
  Matrix scores = Matrix::Constant(end - begin, std::ssize(model_.mean), kNaN);
  Index at = estimates_.cols();
  for (Index k = 0; k + 1 < std::ssize(model_.linear); ++k) {
    const Index input = model_.inputs[k];
    const ColumnEncoding& encoding = table_.columns[input];
    const Code* const codes = codes_.column(k);
    const Index width = encoding.n_scores(), n_levels = encoding.n_levels();
    for (Index i = begin; i < end && n_levels == 0; ++i) {
      const double choices[] = {table_.value(rows_[i], input), kNaN};  // gaps fall at random
      scores(i - begin, at) = choices[codes[i] == kGap];
    }
    for (Index i = begin; i < end && n_levels > 0 && width > 0; ++i) {
      if (codes[i] == kGap) continue;
      const Index level = encoding.level(table_.value(rows_[i], input));
      std::copy_n(&encoding.scores[level * width], width, &scores(i - begin, at));
    }
    at += width;
  }
  return scores;
}

void Predictors::solve(const QuadraticForm& form, Index n_assessed, Runner& runner,
                       std::vector<float>* distances) {
  const Index width = std::ssize(model_.mean);
  variances_.assign(n_assessed, 1);
  centred_.setZero(n_assessed, padded(width));
  // The first score of each leading input, then the second of each, and so on.
  for (Index s = 0; n_assessed > 0 && s < kTrendInputs; ++s) {
    for (Index k = 1, at = estimates_.cols(); k < std::ssize(model_.linear); ++k) {
      const Index n_scores = table_.columns[model_.linear[k]].n_scores();
      if (s < n_scores && std::ssize(trend_scores_) < kTrendInputs) trend_scores_.push_back(at + s);
      at += n_scores;
    }
  }
  if (model_.linear.empty()) return;
  const Eigen::Map<const Vector> mean(model_.mean.data(), width);
  runner.for_blocks(row_blocks(size(), 2 * width), [&](Index begin, Index end) {
    Matrix scores = scores_of(begin, end);
    const Table block(strided(scores), runner);
    GapSolver solver(block, form, begin < n_assessed, runner);
    for_batches(rows_by_pattern(block, runner), [&](auto batch) {
      solver.solve(batch);
      for (Index lane = 0; lane < std::ssize(batch); ++lane) {
        for (Index a = 0; const auto k : block.gaps(batch[lane])) {
          scores(batch[lane], k) = solver.value(lane, a++);
        }
        if (const Index i = begin + batch[lane]; i < n_assessed && estimates_.cols() > 0) {
          variances_[i] = static_cast<float>(solver.covariance(lane, 0, 0));
          centred_.row(i).head(width) = scores.row(batch[lane]) - mean.transpose();
        }
      }
    });
    estimates_.middleRows(begin, end - begin) = scores.leftCols(estimates_.cols()).cast<float>();
    Vector centred = Vector::Zero(padded(width));
    for (Index i = begin; distances && i < end; ++i) {
      centred.head(width) = scores.row(i - begin).transpose() - mean;
      (*distances)[i] = static_cast<float>(squared_distance(form.matrix, centred));
    }
  });
}

TrendInputs Predictors::trend_inputs(Index row) const {
  TrendInputs inputs{};
  for (Index k = 0; const Index score : trend_scores_) inputs[k++] = float(centred_(row, score));
  return inputs;
}

void Predictors::encode_estimates() {
  const Index n = estimates_.cols();
  for (Index s = 0; s < n; ++s) {
    const double low = model_.ranges[2 * s], high = model_.ranges[2 * s + 1];
    Code* const to = codes_.column(codes_.cols() - n + s);
    for (Index i = 0; i < size(); ++i) {
      const double bin = (estimates_(i, s) - low) * (kEstimateBins / (high - low));
      to[i] = static_cast<Code>(1 + std::max(0.0, std::min(kEstimateBins - 1.0, bin)));
    }
  }
}

void Predictors::write_places(Index row, std::span<const std::int32_t> inputs, float* to) const {
  for (const auto k : inputs) {
    const bool is_gap = codes_.column(k)[row] == kGap;
    *to++ = is_gap ? static_cast<float>(kNaN) : table_.places(rows_[row], model_.inputs[k]);
  }
}

StageEstimates::StageEstimates(const ColumnModel& model, Index n_levels,
                               const Predictors& predictors, std::span<const float> start,
                               std::span<const float> boosted, const Donors& donors, Index n_tiles)
    : model_(model),
      n_levels_(n_levels),
      predictors_(predictors),
      start_(start),
      boosted_(boosted),
      has_donors_(donors.index.size() > 0 && n_tiles > 0),
      attention_(donors, model.parameters, n_tiles),
      places_(model.features.size()),
      estimates_(kStages, score_width(n_levels)) {}

// A column without a limit follows a line, so donors have no say in how far it goes beyond them.
float StageEstimates::within_donors(float estimate) const {
  if (std::isfinite(model_.limits[1] - model_.limits[0]) || model_.ranges.empty()) return estimate;
  return static_cast<float>(
      std::min(std::max<double>(estimate, model_.ranges[0]), model_.ranges[1]));
}

Assessment StageEstimates::assess(Index row) const {
  const float variance = predictors_.variance(row);
  if (n_levels_ > 0) return {0, 0, 0, variance, variance, predictors_.trend_inputs(row)};
  return {estimates_(0, 0),
          estimates_(1, 0),
          estimates_(2, 0),
          has_donors_ ? attention_.variance(within_donors(start_[row]), variance) : variance,
          variance,
          predictors_.trend_inputs(row)};
}

const FloatMatrix& StageEstimates::of(Index row, Index excluded) {
  const Index width = estimates_.cols();
  const Index at = n_levels_ > kMostBoostedLevels ? 0 : row * width;  // then all rows start alike
  if (n_levels_ == 0) {
    estimates_(0, 0) = start_[at], estimates_(1, 0) = boosted_[at];
  } else {
    softmax(&start_[at], width, &estimates_(0, 0));
    softmax(&boosted_[at], width, &estimates_(1, 0));
  }
  estimates_.row(2) = estimates_.row(0);
  if (has_donors_) {
    predictors_.write_places(row, model_.features, places_.data());
    attention_.attend(places_.data(), excluded);
    if (n_levels_ == 0) {
      const float within = within_donors(start_[at]);
      estimates_(2, 0) = attention_.correct(within) + (start_[at] - within);
      for (const float reach : model_.reach) {
        estimates_(2, 0) =
            std::min(std::max(estimates_(2, 0), boosted_[at] - reach), boosted_[at] + reach);
      }
    } else {
      attention_.correct(std::span(&estimates_(2, 0), n_levels_));
    }
  }
  for (Index stage = 1; stage < kStages && n_levels_ == 0; ++stage) {
    const double estimate = estimates_(stage, 0);
    estimates_(stage, 0) =
        static_cast<float>(std::min(std::max(estimate, model_.limits[0]), model_.limits[1]));
  }
  return estimates_;
}

}  // namespace fastimpute
