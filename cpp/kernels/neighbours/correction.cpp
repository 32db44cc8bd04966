#include "kernels/neighbours/correction.hpp"

#include <numeric>

namespace fastimpute {
namespace {

using FloatArray = Eigen::ArrayXf;

// Runs are short, so Adam's memory is short.
constexpr float kMeanMemory = 0.8f, kSquareMemory = 0.95f, kAdamFloor = 1e-3f;
constexpr float kOwnScorePace = 2, kSlopePace = 0.6f;  // times the rate
constexpr float kRoughReach = 10;  // in scores; further tiles are lost in the noise of a gradient
constexpr float kProbabilityFloor =
    0.05f;  // so that a level that no donor has cannot sway the weights

// It works on the logarithms of the weights.
class CorrectionTraining {
 public:
  CorrectionTraining(const CorrectionProblem& problem, const CorrectionOptions& options,
                     Random random, Runner& runner)
      : problem_(problem), options_(options), random_(random), runner_(runner) {
    const Index n_features = problem.points.cols(), n_queries = problem.queries.rows();
    fit_.features.resize(n_features);
    std::iota(fit_.features.begin(), fit_.features.end(), 0);
    start_.resize(n_parameters(n_features));
    for (Index f = 0; f < n_features; ++f) {
      for (Index s = 0; s < kScales; ++s) {
        start_[kScales * f + s] =
            static_cast<float>(std::log(options.start_weights[s] * problem.shares[f]));
      }
    }
    start_[kScales * n_features] = static_cast<float>(std::log(problem.points.rows()) / 2 + 3);
    start_[kScales * n_features + 1] = problem.has_slope ? options.start_slope : 0;
    free_ = start_;
    mean_ = square_ = FloatArray::Zero(start_.size());
    for (Index i = 0; i < n_queries && !problem.is_category; ++i) {
      variance_ += std::pow(problem.values[i] - problem.estimates[i], 2) / n_queries;
    }
  }

  Correction run() {
    // The index is built anew as the weights move.
    const Index first = options_.n_steps * 3 / 10, second = options_.n_steps * 13 / 20;
    for (Index step = 0; step < options_.n_steps; ++step) {
      if (step == first || step == second) prune();
      if (step == second) drop_narrow_terms();
      if (step == 0 || step == first || step == second) build_index();
      runner_.checkpoint();
      take_step(step + 1);
    }
    publish();
    return std::move(fit_);
  }

 private:
  Index n_weights() const { return free_.size() - 2; }

  void publish() {
    fit_.parameters.assign(free_.begin(), free_.end());
    for (Index k = 0; k < n_weights(); ++k) fit_.parameters[k] = std::exp(free_[k]);
  }

  // Drops the features that hardly move a score.
  void prune() {
    std::vector<Index> features, kept;
    const FloatArray weights = free_.head(n_weights()).exp();
    for (Index f = 0; f < std::ssize(fit_.features); ++f) {
      if (weights.segment<kScales>(kScales * f).sum() < options_.least_weight) continue;
      features.push_back(fit_.features[f]);
      for (Index s = 0; s < kScales; ++s) kept.push_back(kScales * f + s);
    }
    if (features.empty()) return;
    kept.insert(kept.end(), {n_weights(), n_weights() + 1});
    for (FloatArray* array : {&start_, &free_, &mean_, &square_}) *array = (*array)(kept).eval();
    fit_.features = std::move(features);
  }

  // A feature whose ties hardly count is scored in half the time without them.
  void drop_narrow_terms() {
    constexpr float kLogOfNothing = -1e4f;  // no step comes back from it
    for (Index at = 1; at < n_weights(); at += kScales) {
      if (free_.segment<2>(at).exp().sum() >= options_.least_weight / 2) continue;
      free_.segment<2>(at) = start_.segment<2>(at) = kLogOfNothing;
    }
  }

  FloatMatrix kept_features(const FloatMatrix& all) const {
    FloatMatrix kept(all.rows(), std::ssize(fit_.features));
    for (Index i = 0; i < kept.rows(); ++i) {
      for (Index f = 0; f < kept.cols(); ++f) kept(i, f) = all(i, fit_.features[f]);
    }
    return kept;
  }

  void build_index() {
    publish();
    const FloatMatrix points = kept_features(problem_.points);
    queries_ = kept_features(problem_.queries);
    const auto& order = fit_.order =
        compact_order(points, fit_.parameters, Random(random_.bits()), runner_);
    fit_.positions.resize(order.size());
    for (std::int32_t r = 0; r < std::ssize(order); ++r) fit_.positions[order[r]] = r;
    Donors& donors = fit_.donors;
    donors.index = {points.rows(), points.cols(),
                    [&](Index r, Index f) { return points(order[r], f); }, runner_};
    donors.values = donors.tiled([&](Index r) { return problem_.values[order[r]]; });
    if (problem_.is_category) return;
    donors.estimates = donors.tiled([&](Index r) { return problem_.estimates[order[r]]; });
  }

  FloatArray batch_gradient() {
    publish();
    FloatArray gradient = FloatArray::Zero(free_.size());
    Attention attention(fit_.donors, fit_.parameters, options_.n_tiles);
    for (Index k = 0; k < options_.batch_size; ++k) {
      const Index i = queries_.rows() - 1 - next_++ % queries_.rows();
      const float estimate = problem_.estimates[i], truth = problem_.values[i];
      attention.attend(&queries_(i, 0), fit_.positions[i], kRoughReach);
      if (problem_.is_category) {
        attention.learn_level(estimate, truth, gradient.data());
      } else {
        attention.learn_number(estimate, truth, variance_, options_.huber_delta, gradient.data());
      }
    }
    gradient.head(n_weights()) *= Eigen::Map<FloatArray>(fit_.parameters.data(), n_weights());
    return gradient;
  }

  void take_step(Index step) {
    const FloatArray gradient = batch_gradient();
    mean_ = kMeanMemory * mean_ + (1 - kMeanMemory) * gradient;
    square_ = kSquareMemory * square_ + (1 - kSquareMemory) * gradient.square();
    const float settled = 1 - std::pow(kSquareMemory, step);
    FloatArray move = mean_ / ((square_ / settled).sqrt() + kAdamFloor);
    const float decay = options_.weight_decay / std::sqrt(static_cast<float>(queries_.rows()));
    move.head(n_weights()) += decay * (free_ - start_).head(n_weights());
    move.tail<2>() *= Eigen::Array2f(kOwnScorePace, problem_.has_slope ? kSlopePace : 0);
    free_ -= options_.adam_rate * (1 - step / (options_.n_steps + 1.0f)) * move;
    free_.tail<1>() = free_.tail<1>().max(0.0f);
  }

  const CorrectionProblem& problem_;
  const CorrectionOptions& options_;
  Random random_;
  Runner& runner_;
  Correction fit_;
  FloatMatrix queries_;
  FloatArray start_, free_, mean_, square_;
  float variance_ = 1e-8f;  // of the estimates' errors
  Index next_ = 0;
};

}  // namespace

void Attention::attend(const float* row, Index excluded, float negligible) {
  shortlist_.find(row, parameters_.data(), n_tiles_, excluded);
  const float own_score = parameters_[parameters_.size() - 2];
  const float top = shortlist_.drop_beyond(negligible, own_score);
  odds_ = shortlist_.scores();
  const auto& estimates = donors_.estimates.empty() ? donors_.values : donors_.estimates;
  Packet<float> total = Packet<float>::Zero(), value = total, estimate = total;
  for (Index t = 0; t < std::ssize(odds_); ++t) {
    const Index at = shortlist_.tiles()[t];
    for (Index p = 0; p < kTilePackets; ++p) {
      const Packet<float> fall = capped(top - packet(odds_[t], p), 40);  // never subnormal: slow
      const Packet<float> odds = power_of_two(fall * -std::numbers::log2e_v<float>);
      total += packet(odds_[t], p) = odds;
      value += odds * packet(donors_.values[at], p), estimate += odds * packet(estimates[at], p);
    }
  }
  const float own = std::exp(std::max(own_score - top, -40.0f));
  scale_ = 1 / (own + total.sum()), own_share_ = own * scale_;
  mean_value_ = value.sum() * scale_, mean_estimate_ = estimate.sum() * scale_;
}

float Attention::correct(float estimate) const {
  return own_share_ * estimate + mean_value_ + slope() * lead(estimate);
}

void Attention::correct(std::span<float> probabilities) const {
  constexpr float kNegligibleVote = 1e-5f;
  for (float& probability : probabilities) probability *= own_share_;
  for (Index t = 0; t < std::ssize(odds_); ++t) {
    const FloatTile& levels = donors_.values[shortlist_.tiles()[t]];
    for_marked_rows(
        rows_below(FloatTile::Constant(kNegligibleVote / scale_), odds_[t]),
        [&](Index r) { probabilities[static_cast<Index>(levels[r])] += scale_ * odds_[t][r]; });
  }
}

float Attention::variance(float estimate, float own_variance) const {
  const float result = correct(estimate);
  FloatTile sum = FloatTile::Zero();
  for (Index t = 0; t < std::ssize(odds_); ++t) {
    const Index at = shortlist_.tiles()[t];
    sum += odds_[t] *
           (donors_.values[at] + slope() * (estimate - donors_.estimates[at]) - result).square();
  }
  return scale_ * sum.sum() +
         own_share_ * (own_variance + (estimate - result) * (estimate - result));
}

void Attention::learn_number(float estimate, float truth, float variance, float huber_delta,
                             float* gradient) {
  const float delta = huber_delta * std::sqrt(variance);
  const float result = correct(estimate);
  const float loss_slope = std::clamp(result - truth, -delta, delta) / variance;
  gradient[parameters_.size() - 2] += loss_slope * own_share_ * (estimate - result);
  gradient[parameters_.size() - 1] += loss_slope * lead(estimate);
  for (Index t = 0; t < std::ssize(odds_); ++t) {
    const Index at = shortlist_.tiles()[t];
    odds_[t] *= scale_ * loss_slope *
                (donors_.values[at] + slope() * (estimate - donors_.estimates[at]) - result);
  }
  shortlist_.add_gradient(gradient);
}

void Attention::learn_level(float probability, float truth, float* gradient) {
  const auto agrees = [&](Index t) {
    return (1 - (donors_.values[shortlist_.tiles()[t]] - truth).abs()).max(0.0f);
  };
  float result = own_share_ * probability;
  for (Index t = 0; t < std::ssize(odds_); ++t) result += scale_ * (odds_[t] * agrees(t)).sum();
  const float loss_slope = -1 / (result + kProbabilityFloor);
  gradient[parameters_.size() - 2] += loss_slope * own_share_ * (probability - result);
  for (Index t = 0; t < std::ssize(odds_); ++t)
    odds_[t] *= scale_ * loss_slope * (agrees(t) - result);
  shortlist_.add_gradient(gradient);
}

Correction fit_correction(const CorrectionProblem& problem, const CorrectionOptions& options,
                          Random random, Runner& runner) {
  return CorrectionTraining(problem, options, random, runner).run();
}

}  // namespace fastimpute
