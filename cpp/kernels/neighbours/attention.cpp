#include "kernels/neighbours/attention.hpp"

namespace fastimpute {
namespace {

constexpr Index kDonorRows = kTileRows<float>;
constexpr float kFarthestGap = 3;   // standard deviations, beyond which a column says no more
constexpr float kTieWidth = 0.02f;  // within which two values are a near tie
constexpr double kHuberBend = 1;    // larger misses weigh no harder, as they may be outliers
constexpr float kBarred = -1e30f;   // the score of a donor that has nothing to offer
// Adam's settings. Runs are short, so its steps are long and its memory is short.
constexpr double kRate = 0.25, kMeanDecay = 0.8, kSquareDecay = 0.95, kEpsilon = 1e-3;
constexpr double kOwnScoreRate = 2, kSlopeRate = 0.3;  // of c and β, relative to kRate

// Linear interpolation, constant beyond the ends.
double interpolate(double x, const double* xs, const double* ys, Index size) {
  const Index above = std::upper_bound(xs, xs + size, x) - xs;
  if (above == 0 || above == size) return ys[above == 0 ? 0 : size - 1];
  const double slope = (ys[above] - ys[above - 1]) / (xs[above] - xs[above - 1]);
  return slope * (x - xs[above - 1]) + ys[above - 1];
}

// The parameters with A and B in place of their logarithms.
Matrix exponentiated(const Matrix& parameters) {
  const Index d = parameters.rows();
  Matrix result = parameters;
  const auto logarithms = parameters.leftCols(2 * d).array();
  result.leftCols(2 * d) = (logarithms > kLogOfZero).select(logarithms.exp(), 0.0);
  return result;
}

// One row's view of the donors. One per task.
class AttentionQuery {
 public:
  AttentionQuery(const DonorTiles& tiles, const Matrix& parameters)
      : tiles_(tiles), parameters_(parameters), d_(tiles.cols) {}

  // Scores every donor for each target. `warped` has NaN in the gaps.
  void score(const double* warped, Gaps targets, Index excluded = -1) {
    warped_ = warped, targets_ = targets;
    observed_.clear();
    for (Index k = 0; k < d_; ++k) {
      if (!std::isnan(warped[k])) observed_.push_back(k);
    }
    features_.resize(n_features());
    weights_.clear();
    for (const auto j : targets) {
      for (const Index k : observed_) {
        weights_.push_back(static_cast<float>(parameters_(j, 2 * k)));
        weights_.push_back(static_cast<float>(parameters_(j, 2 * k + 1)));
      }
    }
    scores_.resize(std::max(scores_.size(), targets.size() * tiles_.count));
    for (Index t = 0; t < tiles_.count; ++t) {
      compute_features(t);
      const float* weight = weights_.data();
      for (Index a = 0; a < std::ssize(targets); ++a) {
        Packet<float> sums[kTilePackets];
        for_packets([&](Index k) { sums[k] = packet(tiles_.biases[t * d_ + targets[a]], k); });
        for (const FloatTile& feature : features_) {
          for_packets([&, w = *weight++](Index k) { sums[k] += w * packet(feature, k); });
        }
        for_packets([&](Index k) { packet(scores(a)[t], k) = sums[k]; });
      }
    }
    for (Index a = 0; excluded >= 0 && a < std::ssize(targets); ++a) {
      scores(a)[excluded / kDonorRows][excluded % kDonorRows] = kBarred;
    }
  }

  // Means under the softmax, in which the row's own baseline counts as zero.
  struct Means {
    double own_share, total;
    double correction;  // the estimate less the baseline
    double baseline;    // b − b_r
  };

  // Turns target a's scores into unnormalised weights.
  Means weigh(Index a, double baseline) {
    const Index j = targets_[a];
    FloatTile* const weights = scores(a);
    FloatTile highest = FloatTile::Constant(static_cast<float>(parameters_(j, 2 * d_)));
    for (Index t = 0; t < tiles_.count; ++t) highest = highest.max(weights[t]);
    const float top = highest.maxCoeff();
    Packet<float> sum = Packet<float>::Zero(), values = sum, baselines = sum;
    for (Index t = 0; t < tiles_.count; ++t) {
      weights[t] = (weights[t] - top).max(-40.0f).exp();  // never subnormal, which is slow
      for_packets([&](Index k) {
        const Packet<float> weight = packet(weights[t], k);
        sum += weight;
        values += weight * packet(tiles_.values[t * d_ + j], k);
        baselines += weight * packet(tiles_.baselines[t * d_ + j], k);
      });
    }
    const double own = std::exp(parameters_(j, 2 * d_) - top), total = own + sum.sum();
    const double lead = (sum.sum() * baseline - baselines.sum()) / total;
    return {own / total, total, (values.sum() - sum.sum() * baseline) / total + slope(j) * lead,
            lead};
  }

  // Adds the gradient of the loss of the targets, whose true values are given by column.
  void add_gradient(const double* truth, const double* baselines, Matrix& gradient) {
    for (Index a = 0; a < std::ssize(targets_); ++a) {
      const Index j = targets_[a];
      const Means means = weigh(a, baselines[j]);
      const double residual =
          std::clamp(baselines[j] + means.correction - truth[j], -kHuberBend, kHuberBend);
      gradient(j, 2 * d_) -= residual * means.own_share * means.correction;
      gradient(j, 2 * d_ + 1) += residual * means.baseline;
      const auto beta = static_cast<float>(slope(j)),
                 scale = static_cast<float>(residual / means.total);
      const auto centre = static_cast<float>((1 - slope(j)) * baselines[j] + means.correction);
      for (Index t = 0; t < tiles_.count; ++t) {
        const Index at = t * d_ + j;
        scores(a)[t] *= scale * (tiles_.values[at] - beta * tiles_.baselines[at] - centre);
      }
    }
    sums_.assign(weights_.size(), Packet<float>::Zero());
    for (Index t = 0; t < tiles_.count; ++t) {
      compute_features(t);
      Packet<float>* sum = sums_.data();
      for (Index a = 0; a < std::ssize(targets_); ++a) {
        Packet<float> slopes[kTilePackets];
        for_packets([&](Index k) { slopes[k] = packet(scores(a)[t], k); });
        for (const FloatTile& feature : features_) {
          Packet<float> halves[2] = {*sum, Packet<float>::Zero()};
          for_packets([&](Index k) { halves[k % 2] += slopes[k] * packet(feature, k); });
          *sum++ = halves[0] + halves[1];
        }
      }
    }
    for (Index at = 0; const auto j : targets_) {
      for (Index f = 0; f < n_features(); ++f, ++at) {
        gradient(j, 2 * observed_[f / 2] + f % 2) += weights_[at] * sums_[at].sum();
      }
    }
  }

 private:
  Index n_features() const { return 2 * std::ssize(observed_); }
  double slope(Index j) const { return parameters_(j, 2 * d_ + 1); }
  FloatTile* scores(Index a) { return &scores_[a * tiles_.count]; }

  void compute_features(Index t) {
    for (Index f = 0; const Index k : observed_) {
      const FloatTile& theirs = tiles_.warped[t * d_ + k];
      for_packets([&, ours = static_cast<float>(warped_[k])](Index part) {
        const Packet<float> distance = (packet(theirs, part) - ours).abs();
        packet(features_[f], part) = 1.0f - distance.min(kFarthestGap);
        packet(features_[f + 1], part) = (1.0f - distance * (1 / kTieWidth)).max(0.0f);
      });
      f += 2;
    }
  }

  const DonorTiles& tiles_;
  const Matrix& parameters_;
  const Index d_;
  const double* warped_ = nullptr;
  Gaps targets_;
  std::vector<Index> observed_;
  std::vector<float> weights_;
  std::vector<FloatTile> features_, scores_;
  std::vector<Packet<float>> sums_;
};

Matrix batch_gradient(const AttentionDonors& donors, const DonorTiles& tiles,
                      const Matrix& parameters, std::span<const Index> batch, Runner& runner) {
  const Index d = tiles.cols;
  const auto add_rows = [&](Index begin, Index end, Matrix& gradient) {
    AttentionQuery query(tiles, parameters);
    Vector warped(d);
    std::vector<std::int32_t> targets;
    for (const Index i : batch.subspan(begin, end - begin)) {
      targets.clear();
      for (std::int32_t k = 0; k < d; ++k) {
        const bool is_gap = std::isnan(donors.values(i, k));
        warped[k] = is_gap ? kNaN : donors.warped(i, k);
        if (!is_gap) targets.push_back(k);
      }
      query.score(warped.data(), targets, i);
      query.add_gradient(donors.values.row(i).data(), donors.baselines.row(i).data(), gradient);
    }
  };
  return runner.sum_blocks({std::ssize(batch), 4}, d, attention_width(d), add_rows);
}

}  // namespace

DonorTiles::DonorTiles(const AttentionDonors& donors)
    : count(ceil_div(donors.values.rows(), kDonorRows)),
      cols(donors.values.cols()),
      warped(count * cols, FloatTile::Zero()),
      values(warped),
      baselines(warped),
      biases(count * cols, FloatTile::Constant(kBarred)) {
  for (Index r = 0; r < donors.values.rows(); ++r) {
    for (Index k = 0; k < cols; ++k) {
      const Index at = r / kDonorRows * cols + k, lane = r % kDonorRows;
      warped[at][lane] = static_cast<float>(donors.warped(r, k));
      if (std::isnan(donors.values(r, k))) continue;
      values[at][lane] = static_cast<float>(donors.values(r, k));
      baselines[at][lane] = static_cast<float>(donors.baselines(r, k));
      biases[at][lane] = 0;
    }
  }
}

Matrix fit_attention(const AttentionDonors& donors, const Matrix& start,
                     const AttentionSchedule& training, Runner& runner) {
  const DonorTiles tiles(donors);
  const Index d = tiles.cols;
  Matrix parameters = start, mean = Matrix::Zero(d, attention_width(d)), square = mean;
  const Index n_steps = std::ssize(training.rows) / training.batch_size;
  runner.expect(n_steps);
  for (Index step = 1; step <= n_steps; ++step) {
    const auto batch = training.rows.subspan((step - 1) * training.batch_size, training.batch_size);
    const Matrix gradient = batch_gradient(donors, tiles, exponentiated(parameters), batch, runner);
    mean = kMeanDecay * mean + (1 - kMeanDecay) * gradient;
    square = kSquareDecay * square + (1 - kSquareDecay) * gradient.cwiseAbs2();
    Matrix move =
        mean.array() / ((square.array() / (1 - std::pow(kSquareDecay, step))).sqrt() + kEpsilon);
    move.leftCols(2 * d) += training.decay * (parameters - start).leftCols(2 * d);
    move.col(2 * d) *= kOwnScoreRate;
    move.col(2 * d + 1) *= kSlopeRate;
    parameters -= kRate * (1 - step / (n_steps + 1.0)) * move;
    runner.advance();
  }
  return parameters;
}

AttentionModel::AttentionModel(const AttentionDonors& donors, const Matrix& parameters,
                               Matrix knots)
    : tiles_(donors), parameters_(exponentiated(parameters)), knots_(std::move(knots)) {}

Vector AttentionModel::fill(const Table& table, Vector values, Runner& runner) const {
  runner.expect(table.rows());
  runner.for_blocks({table.rows(), 64}, [&](Index begin, Index end) {
    AttentionQuery query(tiles_, parameters_);
    Vector row(cols());
    for (Index i = begin; i < end; ++i) {
      if (table.n_gaps(i) == 0) continue;
      for (Index k = 0; k < cols(); ++k) {
        row[k] =
            interpolate(table.row(i)[k], &knots_(2 * k, 0), &knots_(2 * k + 1, 0), knots_.cols());
      }
      for (const auto k : table.gaps(i)) row[k] = kNaN;
      query.score(row.data(), table.gaps(i));
      double* value = &values[table.first_gap(i)];
      for (Index a = 0; a < table.n_gaps(i); ++a) value[a] += query.weigh(a, value[a]).correction;
    }
    runner.advance(end - begin);
  });
  return values;
}

}  // namespace fastimpute
