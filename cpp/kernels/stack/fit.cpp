#include "kernels/stack/fit.hpp"

#include <numeric>

#include "kernels/algebra/dense.hpp"
#include "kernels/stack/discriminant.hpp"

namespace fastimpute {
namespace {

constexpr Index kKnotRows = 20'000;
constexpr Index kMostLogits = 8'000'000;      // that the trees of one category learn from
constexpr Index kRowsToIgnoreLeverage = 200;  // for each score
constexpr Index kRowsForReach = 2000;         // whose worst miss is then seldom passed
constexpr Index kRowsForTiles = 200;          // held ones, on which shortlists are compared
constexpr Index kFewestTiles = 4;             // of donors, for a fill

class ColumnFit {
 public:
  ColumnFit(const StackProblem& problem, const StackSettings& options, const EncodedTable& table,
            const StackTarget& target, StackFit& fit, Runner& runner)
      : problem_(problem),
        options_(options),
        table_(table),
        target_(target),
        encoding_(table.columns[target.column]),
        fit_(fit),
        model_(fit.models[target.column]),
        runner_(runner),
        random_(options.seed, target.column) {
    for (Index i = 0; i < table.cells.rows(); ++i) {
      (table.codes.column(target.column)[i] == kGap ? gap_rows_ : rows_).push_back(i);
    }
    for (const Index i : rows_) {
      const double value = table.cells.row(i)[target.column];
      values_.push_back(static_cast<float>(n_levels() > 0 ? encoding_.level(value) : value));
    }
    const Index n = std::ssize(rows_);
    folds_ = {options.n_folds, std::min(n / options.n_parts, options.most_held / options.n_folds)};
    n_measured_ = std::min(folds_.n_held(), options.most_measured);
    // Where there are rows enough, attention learns from others than those it is measured on.
    const Index n_learnt = options.correction.n_steps * options.correction.batch_size;
    n_queries_ = std::min(n, n_measured_ + n_learnt);
  }

  void run() {
    if (rows_.empty()) return;
    model_.inputs = target_.inputs;
    model_.limits = {problem_.limits(0, target_.column), problem_.limits(1, target_.column)};
    choose_linear();
    Predictors predictors(table_, target_.column, model_, rows_);
    const ColumnGaps gaps{table_.codes, model_.inputs, gap_rows_};
    hide_like_gaps(gaps, predictors, options_.shift, random_);
    record_absent(predictors);
    const std::vector<float> start = fit_linear(predictors);
    std::vector<float> boosted = start;
    const std::vector<double> gains = fit_trees(predictors, boosted);
    const Correction correction = fit_donors(predictors, start, gains);
    if (n_levels() == 0 && predictors.size() >= kRowsForReach) {  // the trees' worst miss
      const Eigen::Map<const Eigen::ArrayXf> truth(values_.data(), predictors.size());
      model_.reach = {(truth - Eigen::ArrayXf::Map(boosted.data(), truth.size())).abs().maxCoeff()};
    }
    StageEstimates stages(model_, n_levels(), predictors, start, boosted, correction.donors,
                          options_.correction.n_tiles);
    measure(stages, correction,
            importance_weights(gaps, predictors, n_measured_, options_.shift, random_, runner_));
    if (!model_.features.empty() && options_.tile_price > 0) {
      StageEstimates brief(model_, n_levels(), predictors, start, boosted, correction.donors,
                           kFewestTiles);
      choose_tiles(brief, correction);
    }
  }

 private:
  Index n_levels() const { return encoding_.n_levels(); }
  Index n_inputs() const { return std::ssize(model_.inputs); }
  bool is_linear_only(Index input) const { return problem_.is_linear_only[model_.inputs[input]]; }

  void record_absent(const Predictors& predictors) {
    for (Index k = 0; k < n_inputs() && fit_.absent.size() > 0; ++k) {
      for (Index i = 0; i < n_measured_; ++i) {
        const std::uint64_t is_absent = predictors.codes().column(k)[i] == kGap;
        fit_.absent(target_.column, i) |= is_absent << model_.inputs[k];
      }
    }
  }

  // Takes as many of the best inputs as fit, and their part of the table's normal model.
  void choose_linear() {
    if (options_.most_scores == 0 || encoding_.n_scores() == 0) return;
    std::vector<Index> firsts{0}, scores;
    for (const auto& column : table_.columns) firsts.push_back(firsts.back() + column.n_scores());
    const auto add = [&](Index column) {
      model_.linear.push_back(static_cast<std::int32_t>(column));
      for (Index s = firsts[column]; s < firsts[column + 1]; ++s) scores.push_back(s);
    };
    add(target_.column);
    for (Index k = 0; k < n_inputs() && std::ssize(scores) < options_.most_scores; ++k) {
      add(model_.inputs[k]);
      is_estimate_linear_only_ |= is_linear_only(k);
    }
    Matrix factor(scores.size(), problem_.factor.cols());
    for (Index a = 0; a < factor.rows(); ++a) factor.row(a) = problem_.factor.row(scores[a]);
    Matrix covariance = multiply_transposed(factor, factor, runner_);
    for (Index a = 0; a < factor.rows(); ++a) {
      covariance(a, a) += problem_.noise[scores[a]];
      model_.mean.push_back(problem_.mean[scores[a]]);
    }
    const Matrix precision = invert(covariance, runner_).matrix;
    model_.precision.assign(precision.data(), precision.data() + precision.size());
  }

  // Gives the first stage's scores. A row with the leverage h has drawn the model towards itself,
  // so its residual is enlarged by 1 / (1 − h). Trees split on the plain estimate, as the enlarged
  // one betrays the row's value.
  std::vector<float> fit_linear(Predictors& predictors) {
    const Index n = predictors.size();
    std::vector<float> distances(n < kRowsToIgnoreLeverage * std::ssize(model_.mean) ? n : 0);
    predictors.solve(model_.form(), n_levels() <= kMostTrendLevels ? n_measured_ : 0, runner_,
                     distances.empty() ? nullptr : &distances);
    FloatMatrix estimates = predictors.estimates();
    for (Index s = 0; s < estimates.cols(); ++s) {
      const Eigen::ArrayXd column = estimates.col(s).cast<double>();
      const double mean = column.mean(), reach = 3 * std::sqrt((column - mean).square().mean());
      // Uneven margins keep the edges of the bins off the middle of a symmetric column.
      model_.ranges.push_back(std::max(column.minCoeff(), mean - reach) - 1e-3);
      model_.ranges.push_back(std::min(column.maxCoeff(), mean + reach) + 2e-3);
    }
    predictors.encode_estimates();
    std::vector<double> truth(estimates.cols());
    for (Index i = 0; i < std::ssize(distances); ++i) {
      encoding_.write_scores(values_[i], truth.data());
      const float leverage = std::min((1 + distances[i]) / n, options_.most_leverage);
      for (Index s = 0; s < estimates.cols(); ++s) {
        estimates(i, s) += leverage / (1 - leverage) * (estimates(i, s) - float(truth[s]));
      }
    }
    if (n_levels() == 0) return model_.start_scores(0, estimates, n);
    model_.discriminant = fit_discriminant(estimates, values_, n_levels(), runner_);
    const Index affordable =
        std::max({kMostLogits / score_width(n_levels()), 2 * folds_.n_held(), n_queries_});
    const Index n_scored = n_levels() > kMostBoostedLevels ? 1 : std::min(n, affordable);
    return model_.start_scores(n_levels(), estimates, n_scored);
  }

  // Gives each input's gains.
  std::vector<double> fit_trees(const Predictors& predictors, std::vector<float>& scores) {
    std::vector<Index> inputs;
    for (Index k = 0; k < predictors.codes().cols() && n_levels() <= kMostBoostedLevels; ++k) {
      if (!(k < n_inputs() ? is_linear_only(k) : is_estimate_linear_only_)) inputs.push_back(k);
    }
    const auto values = std::span(values_).first(scores.size() / score_width(n_levels()));
    Booster booster = fit_booster({predictors.codes(), inputs, values, n_levels(), folds_},
                                  options_.boosting, scores, Random(random_.bits()), runner_);
    model_.trees = std::move(booster.trees);
    booster.gains.resize(n_inputs());
    return booster.gains;
  }

  // Gives the inputs in which donors are compared, and their shares of the weight at the start.
  std::pair<std::vector<std::int32_t>, std::vector<double>> choose_features(
      std::span<const double> gains) const {
    const auto& importance = target_.importance;
    // Trees that found next to nothing have little say.
    const double all_gains = std::accumulate(gains.begin(), gains.end(), 0.01);
    const double all_importance = std::accumulate(importance.begin(), importance.end(), 1e-9);
    const auto combined_importance = [&](Index k) {
      return gains[k] / all_gains + importance[k] / all_importance + 0.1 / n_inputs();
    };
    std::vector<std::int32_t> features;
    for (std::int32_t k = 0; k < n_inputs(); ++k) {
      if (!is_linear_only(k)) features.push_back(k);
    }
    std::ranges::stable_sort(features, std::greater{}, combined_importance);
    features.resize(std::min(std::ssize(features), options_.most_features));
    std::vector<double> shares;
    double total = 0;
    for (const auto k : features) total += shares.emplace_back(std::cbrt(combined_importance(k)));
    for (double& share : shares) share /= total;
    return {features, shares};
  }

  Correction fit_donors(const Predictors& predictors, std::span<const float> start,
                        std::span<const double> gains) {
    constexpr Index kFewestDonors = 5, kRowsForEachInBatch = 40;
    const auto [features, shares] = choose_features(gains);
    const Index n = predictors.size(), n_features = std::ssize(features);
    if (n_features == 0 || n < kFewestDonors) return {};

    const Index width = score_width(n_levels());
    std::vector<float> own_probabilities, probabilities(width);
    for (Index i = 0; i < n_queries_ && n_levels() > 0; ++i) {
      if (i * width < std::ssize(start)) softmax(&start[i * width], width, probabilities.data());
      own_probabilities.push_back(probabilities[Index(values_[i])]);
    }
    CorrectionProblem problem{.points = FloatMatrix(n, n_features),
                              .queries = FloatMatrix(n_queries_, n_features),
                              .values = values_,
                              .estimates = n_levels() > 0 ? own_probabilities : start,
                              .is_category = n_levels() > 0,
                              // A donor's estimate from its group's mean holds the row's own value.
                              .has_slope = !is_estimate_linear_only_,
                              .shares = shares};
    for (Index i = 0; i < n; ++i) {
      for (Index f = 0; f < n_features; ++f) {
        problem.points(i, f) = fit_.donor_places(rows_[i], model_.inputs[features[f]]);
      }
      if (i < n_queries_) predictors.write_places(i, features, &problem.queries(i, 0));
    }
    CorrectionOptions options = options_.correction;
    options.batch_size = std::min(options.batch_size, n_queries_ / kRowsForEachInBatch + 1);
    Correction correction = fit_correction(problem, options, Random(random_.bits()), runner_);

    for (const Index f : correction.features) model_.features.push_back(features[f]);
    model_.parameters = correction.parameters;
    for (const Index r : correction.order) {
      model_.donor_rows.push_back(static_cast<std::int32_t>(rows_[r]));
      if (n_levels() == 0) model_.donor_estimates.push_back(start[r]);
    }
    return correction;
  }

  // A category's errors are those of its levels' probabilities.
  void measure(StageEstimates& stages, const Correction& correction,
               std::span<const float> weights) {
    FloatMatrix errors;
    model_.level_tallies.assign(kTallies * n_levels(), 0);
    Eigen::Map<FloatMatrix> tallies(model_.level_tallies.data(), kTallies, n_levels());
    for (Index i = 0; i < std::ssize(values_) && n_levels() > 0; ++i) {
      tallies(kHeldCount, Index(values_[i])) += i < n_measured_;
      tallies(kWholeCount, Index(values_[i])) += 1;
    }
    for (Index i = 0; i < n_measured_; ++i) {
      errors = stages.of(i, correction.positions.empty() ? -1 : correction.positions[i]);
      if (i < kRowsForTiles) by_donors_.push_back(errors.row(2));
      tallies.topRows(kStages) += errors.leftCols(n_levels());
      if (n_levels() == 0) errors.array() -= values_[i];
      if (n_levels() > 0) errors.col(Index(values_[i])).array() -= 1;
      if (n_levels() <= kMostTrendLevels) {
        model_.held.push_back({stages.assess(i), values_[i]});
        for (Index at = 0; at < kStages * n_levels(); ++at) {
          model_.held_errors.push_back(errors(at / n_levels(), at % n_levels()));
        }
      }
      for (Index pair = 0; pair < kStages * kStages; ++pair) {
        fit_.products(target_.column, pair) +=
            weights[i] * errors.row(pair / kStages).dot(errors.row(pair % kStages));
      }
    }
    fit_.counts[target_.column] = n_measured_;
  }

  // A shortlist of k tiles adds about A / k to the donors' squared error. Two lengths show A, and
  // the best k is where one more tile would take off less than its price.
  void choose_tiles(StageEstimates& brief, const Correction& correction) {
    const Index n = std::ssize(by_donors_), n_usual = options_.correction.n_tiles;
    if (2 * n < kRowsForTiles || n_usual <= kFewestTiles) return;
    double change = 0;
    for (Index i = 0; i < n; ++i) {
      change += (by_donors_[i] - brief.of(i, correction.positions[i]).row(2)).squaredNorm() / n;
    }
    const auto products = fit_.products.row(target_.column).reshaped(kStages, kStages);
    // About the donors' share, and the error, of the blend.
    const double trees = products(1, 1), donors = products(2, 2), both = products(1, 2);
    const double share = std::max(0.3, std::min(1.0, (trees - both) / (trees + donors - 2 * both)));
    const double error = std::min(trees, donors) / n_measured_ / (share * share);
    const double best = std::sqrt(change / (1.0 / kFewestTiles - 1.0 / n_usual) /
                                  (error * options_.tile_price + 1e-30));
    model_.tiles = {
        std::int32_t(std::max<double>(kFewestTiles, std::min<double>(kTileDonors, best)))};
  }

  const StackProblem& problem_;
  const StackSettings& options_;
  const EncodedTable& table_;
  const StackTarget& target_;
  const ColumnEncoding& encoding_;
  StackFit& fit_;
  ColumnModel& model_;
  Runner& runner_;
  Random random_;
  std::vector<Index> rows_, gap_rows_;
  std::vector<float> values_;                  // in rows_
  std::vector<Eigen::RowVectorXf> by_donors_;  // the estimates of the first held rows
  Folds folds_;
  Index n_measured_, n_queries_;  // each so many of the first rows
  bool is_estimate_linear_only_ = false;
};

// A gap with no guess lies in the middle.
FloatMatrix place_donors(const EncodedTable& table, const Vector& gap_values, Runner& runner) {
  FloatMatrix places = table.places;
  runner.for_blocks(table.cells.blocks(), [&](Index begin, Index end) {
    const double* value = gap_values.data() + table.cells.first_gap(begin);
    for (Index i = begin; i < end; ++i) {
      for (const auto k : table.cells.gaps(i)) {
        places(i, k) = std::isnan(*value) ? 0 : table.columns[k].locate(*value).place;
        ++value;
      }
    }
  });
  return places;
}

}  // namespace

StackFit fit_stacks(StackProblem problem, const StackSettings& options, Runner& runner) {
  const Table& table = problem.table;
  const Index d = table.cols();
  StackFit fit{std::move(problem.encodings),
               std::vector<ColumnModel>(d),
               FloatMatrix(0, d),
               Matrix::Zero(d, kStages * kStages),
               IndexVector::Zero(d),
               BitMatrix::Zero(d, d <= 64 ? std::min(table.rows(), options.most_measured) : 0)};
  runner.for_each(d, [&](Index k) {
    if (fit.encodings[k].is_category()) return;
    std::vector<double> values;
    const bool is_rough = problem.is_linear_only[k];  // its codes only tell gap rows from others
    for (Index i = 0; i < table.rows() && std::ssize(values) < (is_rough ? 200 : kKnotRows); ++i) {
      if (!std::ranges::binary_search(table.gaps(i), k)) values.push_back(table.row(i)[k]);
    }
    fit.encodings[k] = encode_numbers(std::move(values), is_rough ? 8 : options.most_knots);
  });
  const EncodedTable encoded(table, fit.encodings, runner);
  if (options.most_features > 0)
    fit.donor_places = place_donors(encoded, problem.gap_values, runner);

  // The costliest go first, so that the threads finish together.
  const auto cost = [&](const StackTarget& target) {
    const Index n_levels = fit.encodings[target.column].n_levels();
    return 16 + (n_levels > 0 && n_levels <= kMostBoostedLevels ? score_width(n_levels) : 0);
  };
  std::ranges::stable_sort(problem.targets, std::greater{}, cost);
  Index total = 0;
  for (const StackTarget& target : problem.targets) total += cost(target);
  runner.expect(total);
  runner.for_each(std::ssize(problem.targets), [&](Index t) {
    ColumnFit(problem, options, encoded, problem.targets[t], fit, runner).run();
    runner.advance(cost(problem.targets[t]));
  });
  return fit;
}

}  // namespace fastimpute
