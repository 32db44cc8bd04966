#include "kernels/series/smoother.hpp"

#include <cmath>
#include <span>

namespace fastimpute {
namespace {

constexpr Index kStretchRows = 4096;  // their filter's record fits the second-level cache
constexpr Index kEdgeCells = 192;     // observed ones, that a stretch reads on each side
constexpr Index kSummedRows = 1024;   // of a sum's terms, which ignore what ties them together

const StateVector kObserved{1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0};

// A row's value, given the rows before.
struct Forecast {
  StateVector with_states;  // covariance
  double mean, variance;
};

// It holds what is known, the stationary covariance less the present one, which only decays.
class KalmanFilter {
 public:
  explicit KalmanFilter(const Process& process)
      : stationary_(process.with_value()), noise_(process.noise) {
    known_.fill(StateVector::Zero());
  }

  Forecast advance(double step) {
    transition.set_step(step);
    transition.forward(mean_), transition.forward(known_);
    StateVector explained = known_[0];
    for (Index k = 1; k < kParts; ++k) explained += known_[k];
    const StateVector with_states = stationary_ - explained;
    return {with_states, value_of(mean_), std::max(value_of(with_states), 0.0) + noise_};
  }

  void observe(const Forecast& forecast, double value) {
    const StateVector gain = forecast.with_states * (1 / forecast.variance);
    mean_ += gain * (value - forecast.mean);
    for (Index k = 0; k < kStates; ++k) known_[k] += gain * forecast.with_states[k];
  }

  Transition transition;

 private:
  const StateVector stationary_;
  const double noise_;
  StateVector mean_ = StateVector::Zero();
  StateMatrix known_;
};

// The backward pass: r, the gradient of the later rows' likelihood in the states, and N, its
// variance.
template <bool kWithVariances>
struct BackwardPass {
  struct Score {
    double slope, curvature;  // of the likelihood in one value: K⁻¹ y, and the diagonal of K⁻¹
  };

  BackwardPass() { n.fill(StateVector::Zero()); }

  Score observe(const Forecast& forecast, double value) {
    const double precision = 1 / forecast.variance;
    const StateVector gain = forecast.with_states * precision;
    Score score{(value - forecast.mean) * precision - (gain * r).sum(), precision};
    r += kObserved * score.slope;
    if constexpr (kWithVariances) {
      const StateVector pull = times_n(gain);
      score.curvature += std::max((gain * pull).sum(), 0.0);
      const StateVector half = kObserved * (score.curvature / 2) - pull;
      for (Index k = 0; k < kParts; ++k) n[k] += half + kObserved * half[k];
      for (Index k = kParts; k < kStates; ++k) n[k] += kObserved * half[k];
    }
    return score;
  }

  void retreat(double step) {
    transition.set_step(step), transition.backward(r);
    if constexpr (kWithVariances) transition.backward(n);
  }

  StateVector times_n(const StateVector& x) const {
    StateVector product = n[0] * x[0];
    for (Index k = 1; k < kStates; ++k) product += n[k] * x[k];
    return product;
  }

  StateVector r = StateVector::Zero();
  StateMatrix n;
  Transition transition;
};

// Some rows, filtered. A step leads up to each.
struct Filtered {
  std::vector<Forecast> forecasts;
  std::vector<double> steps;

  Filtered(const Process& process, const Timeline& timeline, const double* values,
           std::span<const Index> rows) {
    KalmanFilter filter(process);
    forecasts.reserve(rows.size()), steps.reserve(rows.size());
    for (Index at = 0; at < std::ssize(rows); ++at) {
      steps.push_back(at ? timeline.between(rows[at - 1], rows[at]) : kInfinity);
      forecasts.push_back(filter.advance(steps.back()));
      if (!std::isnan(values[rows[at]])) filter.observe(forecasts.back(), values[rows[at]]);
    }
  }
};

template <bool kWithVariances>
void smooth_stretch(const Process& process, const Timeline& timeline, const double* values,
                    std::span<const Index> rows, Index begin, Index end, Smoothed& result) {
  const Filtered filtered(process, timeline, values, rows);
  BackwardPass<kWithVariances> back;
  for (Index at = std::ssize(rows) - 1; at >= 0 && rows[at] >= begin; --at) {
    const Forecast& forecast = filtered.forecasts[at];
    const Index i = rows[at];
    double mean = values[i], variance = 0;
    if (std::isnan(mean)) {
      mean = forecast.mean + (forecast.with_states * back.r).sum();
      if constexpr (kWithVariances) {
        const double explained = (forecast.with_states * back.times_n(forecast.with_states)).sum();
        variance = std::max(forecast.variance - explained, process.noise);
      }
    } else if (const auto score = back.observe(forecast, mean); kWithVariances) {
      variance = 1 / score.curvature, mean -= score.slope * variance;
    }
    if (i < end) result.means[i] = mean;
    if (i < end && kWithVariances) result.variances[i] = variance;
    back.retreat(filtered.steps[at]);
  }
}

// Adds, for each part and then the noise, uᵀ Kᵥ u to the first row and tr(K⁻¹ Kᵥ) to the second.
// The last column gets the log-likelihood.
void add_likelihood_scores(const Process& process, const Timeline& timeline, const double* values,
                           std::span<const Index> rows, Matrix& sums) {
  const Filtered filtered(process, timeline, values, rows);
  BackwardPass<true> back;
  PartVector squares = PartVector::Zero(), traces = PartVector::Zero();
  for (Index at = std::ssize(rows) - 1; at >= 0; --at) {
    const Forecast& forecast = filtered.forecasts[at];
    const double value = values[rows[at]], miss = value - forecast.mean;
    const auto score = back.observe(forecast, value);
    sums(0, kParts) += score.slope * score.slope, sums(1, kParts) += score.curvature;
    sums(0, kParts + 1) -= (miss * miss / forecast.variance + std::log(forecast.variance)) / 2;

    back.transition.set_step(filtered.steps[at]);
    const auto added = back.transition.disturbance();
    const Lanes levels = back.r.segment<kSmooth>(kRough), drives = back.r.tail<kSmooth>();
    squares += added.own * back.r.head<kParts>().square();
    squares.tail<kSmooth>() += drives * (2 * added.shared * levels + added.drives * drives);
    for (Index k = 0; k < kParts; ++k) traces[k] += added.own[k] * back.n[k][k];
    for (Index k = 0; k < kSmooth; ++k) {
      const StateVector& drive = back.n[kParts + k];
      traces[kRough + k] +=
          2 * added.shared[k] * drive[kRough + k] + added.drives[k] * drive[kParts + k];
    }
    back.retreat(filtered.steps[at]);
  }
  sums.row(0).head<kParts>() += squares.matrix().transpose();
  sums.row(1).head<kParts>() += traces.matrix().transpose();
}

std::vector<Index> observed_rows(const double* values, Index rows) {
  std::vector<Index> observed;
  observed.reserve(rows);
  for (Index i = 0; i < rows; ++i) {
    if (!std::isnan(values[i])) observed.push_back(i);
  }
  return observed;
}

}  // namespace

Smoothed smooth(const Process& process, const Timeline& timeline, const double* values,
                bool with_variances, Runner& runner) {
  Smoothed result{Vector(timeline.rows), Vector(with_variances ? timeline.rows : 0)};
  const std::vector<Index> observed = observed_rows(values, timeline.rows);
  runner.for_blocks({timeline.rows, kStretchRows}, [&](Index begin, Index end) {
    std::vector<Index> rows;
    const auto add_edge = [&](auto from, auto to, Index neighbour) {
      std::copy_if(from, to, std::back_inserter(rows),
                   [&](Index i) { return timeline.series[i] == timeline.series[neighbour]; });
    };
    const auto first = std::ranges::lower_bound(observed, begin);
    const auto last = std::ranges::lower_bound(observed, end);
    add_edge(first - std::min<Index>(kEdgeCells, first - observed.begin()), first, begin);
    for (Index i = begin; i < end; ++i) rows.push_back(i);
    add_edge(last, last + std::min<Index>(kEdgeCells, observed.end() - last), end - 1);
    (with_variances ? smooth_stretch<true> : smooth_stretch<false>)(process, timeline, values, rows,
                                                                    begin, end, result);
  });
  return result;
}

Matrix whitened_products(const Process& process, const Timeline& timeline, MatrixView columns,
                         Runner& runner) {
  const Index p = columns.cols(), width = padded(p);
  const auto add = [&](Index begin, Index end, Matrix& sums) {
    KalmanFilter filter(process);
    std::vector<StateVector> means(p, StateVector::Zero());
    Matrix innovations = Matrix::Zero(end - begin, width);
    for (Index i = begin; i < end; ++i) {
      const Forecast forecast = filter.advance(i > begin ? timeline.between(i - 1, i) : kInfinity);
      filter.observe(forecast, 0);
      const StateVector gain = forecast.with_states * (1 / forecast.variance);
      const double weight = 1 / std::sqrt(forecast.variance);
      for (Index k = 0; k < p; ++k) {
        StateVector mean = means[k];
        filter.transition.forward(mean);
        const double miss = columns(i, k) - value_of(mean);
        means[k] = mean + gain * miss, innovations(i - begin, k) = miss * weight;
      }
    }
    sums.selfadjointView<Eigen::Lower>().rankUpdate(innovations.transpose());
  };
  const Matrix sums = runner.sum_blocks({timeline.rows, kSummedRows}, width, width, add);
  return sums.topLeftCorner(p, p).selfadjointView<Eigen::Lower>();
}

ProcessFit fit_process(const Process& start, const Timeline& timeline, const double* values,
                       Index n_steps, Runner& runner) {
  const std::vector<Index> rows = observed_rows(values, timeline.rows);
  const auto add = [&](Index begin, Index end, Matrix& sums) {
    add_likelihood_scores(process, timeline, values, std::span(rows).subspan(begin, end - begin),
                          sums);
  };
  Process process = start;
  double log_likelihood = 0;
  for (Index step = 0; step < n_steps && !rows.empty(); ++step) {
    const Matrix sums = runner.sum_blocks({std::ssize(rows), kSummedRows}, 2, kParts + 2, add);
    const auto factor = [&](Index k) {
      return std::clamp(sums(0, k) / std::max(sums(1, k), 1e-300), 0.01, 100.0);
    };
    for (Index k = 0; k < kParts; ++k) {
      process.variances[k] = std::max(process.variances[k] * factor(k), 1e-14);
    }
    // The filter subtracts nearly equal numbers, whose rounding errors the noise must exceed.
    process.noise = std::max(process.noise * factor(kParts), 1e-12 * process.variances.sum());
    log_likelihood = sums(0, kParts + 1);
  }
  return {process, log_likelihood};
}

Vector draw_path(const Process& process, const Timeline& timeline, const double* normals,
                 Runner& runner) {
  Vector path(timeline.rows);
  KalmanFilter filter(process);
  for (Index i = 0; i < timeline.rows; ++i) {
    if (i % kStretchRows == 0) runner.checkpoint();
    const Forecast forecast = filter.advance(i ? timeline.between(i - 1, i) : kInfinity);
    path[i] = forecast.mean + std::sqrt(forecast.variance) * normals[i];
    filter.observe(forecast, path[i]);
  }
  return path;
}

}  // namespace fastimpute
