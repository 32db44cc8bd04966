#include "kernels/series/smoother.hpp"

#include <cmath>
#include <span>

namespace fastimpute {
namespace {

constexpr Index kStretchRows = 4096;  // their filter's record fits the second-level cache
constexpr Index kEdgeCells = 192;     // observed ones, that a stretch reads on each side
constexpr Index kSummedRows = 1024;   // of a sum's terms, which ignore what ties them together

// A row's value, given the rows before.
struct Forecast {
  States with_states;  // covariance
  double mean, variance;

  States gain() const { return with_states * (1 / variance); }
};

// It holds what is known, the stationary covariance less the present one, which only decays. What a
// row adds to that is put off until the next step, so that one pass over the matrix does both.
class KalmanFilter {
 public:
  explicit KalmanFilter(const Process& process)
      : stationary_(States::of(process.variances)), noise_(process.noise) {}

  Forecast advance(double step) {
    const Transition t = transitions.over(step);
    const States gain = gain_;
    const auto added = added_.flat(), decay = t.decay.flat();
    States explained;
    for (Index k = 0; k < kRough; ++k) {
      explained = explained + (known_[k] = t.forward((known_[k] + gain * added[k]) * decay[k]));
    }
    for (Index k = kRough; k < kParts; ++k) {
      const States level = known_[k] + gain * added[k];
      const States drive = known_[k + kSmooth] + gain * added[k + kSmooth];
      known_[k + kSmooth] = t.forward(drive * decay[k]);
      explained =
          explained + (known_[k] = t.forward((level + drive * t.feed[k - kRough]) * decay[k]));
    }
    mean_ = t.forward(mean_), gain_ = {};
    const States with_states = stationary_ + explained * -1;
    return {with_states, mean_.value(), std::max(with_states.value(), 0.0) + noise_};
  }

  void observe(const Forecast& forecast, double value) {
    added_ = forecast.with_states, gain_ = forecast.gain();
    mean_ = mean_ + gain_ * (value - forecast.mean);
  }

  Transitions transitions;

 private:
  const States stationary_;
  const double noise_;
  States mean_, gain_, added_;
  StateMatrix known_;
};

// The backward pass: r, the gradient of the later rows' likelihood in the states, and N, its
// variance. A row adds z hᵀ + h zᵀ to N, where z marks the observed states; that too is put off.
template <bool kWithVariances>
struct BackwardPass {
  struct Score {
    double slope, curvature;  // of the likelihood in one value: K⁻¹ y, and the diagonal of K⁻¹
  };

  Score observe(const Forecast& forecast, double value) {
    const States gain = forecast.gain();
    Score score{(value - forecast.mean) / forecast.variance - gain.dot(r), 1 / forecast.variance};
    r = r + score.slope;
    if constexpr (kWithVariances) {
      const States pull = times_n(gain);
      score.curvature += std::max(gain.dot(pull), 0.0);
      h = pull * -1 + score.curvature / 2;
    }
    return score;
  }

  void retreat(double step) {
    const Transition t = transitions.over(step);
    r = t.backward(r);
    if constexpr (kWithVariances) {
      const States half = h;
      const auto halves = half.flat(), decay = t.decay.flat();
      for (Index k = 0; k < kRough; ++k) n[k] = t.backward((n[k] + half + halves[k]) * decay[k]);
      for (Index k = kRough; k < kParts; ++k) {
        const States level = n[k] + half + halves[k], drive = n[k + kSmooth] + halves[k + kSmooth];
        n[k] = t.backward(level * decay[k]);
        n[k + kSmooth] = t.backward((drive + level * t.feed[k - kRough]) * decay[k]);
      }
      h = {};
    }
  }

  States times_n(const States& x) const {
    const auto cells = x.flat();
    States even, odd;
    for (Index k = 0; k < kStates; k += 2) {
      even = even + n[k] * cells[k], odd = odd + n[k + 1] * cells[k + 1];
    }
    return even + odd;
  }

  States r, h;
  StateMatrix n;
  Transitions transitions;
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
      mean = forecast.mean + forecast.with_states.dot(back.r);
      if constexpr (kWithVariances) {
        const double explained = forecast.with_states.dot(back.times_n(forecast.with_states));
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
void add_likelihood_scores(const Process& process, const Timeline& timeline, const double* values,
                           std::span<const Index> rows, Matrix& sums) {
  const Filtered filtered(process, timeline, values, rows);
  BackwardPass<true> back;
  States squares, traces;
  for (Index at = std::ssize(rows) - 1; at >= 0; --at) {
    const auto score = back.observe(filtered.forecasts[at], values[rows[at]]);
    sums(0, kParts) += score.slope * score.slope, sums(1, kParts) += score.curvature;

    // The covariance that this step added to each part, for a unit variance.
    const Transition& t = back.transitions.over(filtered.steps[at]);
    const Lanes rough = 1 - t.decay.rough.square();
    const Lanes kept = t.decay.levels.square(), levels = 1 - kept * (1 + 2 * t.feed * (1 + t.feed));
    const Lanes shared = 1 - kept * (1 + 2 * t.feed), drives = 2 * (1 - kept);
    const auto weighed = [&](const States& diagonal, const Lanes& across) -> States {
      return {rough * diagonal.rough,
              levels * diagonal.levels + 2 * shared * across + drives * diagonal.drives};
    };
    const States& r = back.r;
    const States outer{r.rough.square(), r.levels.square(), r.drives.square()};
    squares = squares + weighed(outer, r.levels * r.drives);
    const auto& n = back.n;
    const auto diagonal = [&](Index k, Lanes States::* part) {
      return Lanes((n[k].*part)[0], (n[k + 1].*part)[1], (n[k + 2].*part)[2], (n[k + 3].*part)[3]);
    };
    const States own{diagonal(0, &States::rough) + 2 * back.h.rough,
                     diagonal(kRough, &States::levels) + 2 * back.h.levels,
                     diagonal(kParts, &States::drives)};
    traces = traces + weighed(own, diagonal(kRough, &States::drives) + back.h.drives);
    back.retreat(filtered.steps[at]);
  }
  sums.row(0).head<kParts>() += squares.parts().matrix().transpose();
  sums.row(1).head<kParts>() += traces.parts().matrix().transpose();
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
                         double most_leverage, Runner& runner) {
  const Index p = columns.cols(), width = padded(p);
  const auto add = [&](Index begin, Index end, Matrix& sums) {
    KalmanFilter filter(process);
    std::vector<States> means(p);
    Matrix innovations = Matrix::Zero(end - begin, width);
    for (Index i = begin; i < end; ++i) {
      const double step = i > begin ? timeline.between(i - 1, i) : kInfinity;
      const Forecast forecast = filter.advance(step);
      const Transition transition = filter.transitions.over(step);
      filter.observe(forecast, 0);
      const States gain = forecast.gain();
      const double weight = 1 / std::sqrt(forecast.variance);
      for (Index k = 0; k < p; ++k) {
        const States mean = transition.forward(means[k]);
        const double miss = columns(i, k) - mean.value();
        means[k] = mean + gain * miss, innovations(i - begin, k) = miss * weight;
      }
    }
    const Eigen::RowVectorXd reach =
        (innovations.colwise().norm() * (most_leverage / std::sqrt(end - begin))).cwiseMax(1e-300);
    for (auto row : innovations.rowwise()) {
      row /= std::max(row.cwiseAbs().cwiseQuotient(reach).maxCoeff(), 1.0);
    }
    sums.selfadjointView<Eigen::Lower>().rankUpdate(innovations.transpose());
  };
  const Matrix sums = runner.sum_blocks({timeline.rows, kSummedRows}, width, width, add);
  return sums.topLeftCorner(p, p).selfadjointView<Eigen::Lower>();
}

Process fit_process(const Process& start, const Timeline& timeline, const double* values,
                    Index n_steps, Runner& runner) {
  Process process = start;
  const std::vector<Index> rows = observed_rows(values, timeline.rows);
  const auto add = [&](Index begin, Index end, Matrix& sums) {
    add_likelihood_scores(process, timeline, values, std::span(rows).subspan(begin, end - begin),
                          sums);
  };
  for (Index step = 0; step < n_steps && !rows.empty(); ++step) {
    const Matrix sums = runner.sum_blocks({std::ssize(rows), kSummedRows}, 2, kParts + 1, add);
    const auto factor = [&](Index k) {
      return std::clamp(sums(0, k) / std::max(sums(1, k), 1e-300), 0.01, 100.0);
    };
    for (Index k = 0; k < kParts; ++k) {
      process.variances[k] = std::max(process.variances[k] * factor(k), 1e-14);
    }
    // The filter subtracts nearly equal numbers, whose rounding errors the noise must exceed.
    process.noise = std::max(process.noise * factor(kParts), 1e-12 * process.variances.sum());
  }
  return process;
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
