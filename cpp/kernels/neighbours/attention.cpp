#include "kernels/neighbours/attention.hpp"

namespace fastimpute {
namespace {

constexpr Index kDonorRows = kTileRows<float>;
constexpr float kFarthestGap = 3;   // standard deviations, beyond which a column says no more
constexpr float kTieWidth = 0.02f;  // within which two values are a near tie
constexpr float kBarred = -1e30f;   // the score of a donor that has nothing to offer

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
  void score(const double* warped, Gaps targets) {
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
  }

  // Gives target a's estimate less its baseline.
  double correction(Index a, double baseline) {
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
    return (values.sum() - sum.sum() * baseline) / total + slope(j) * lead;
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
};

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
      for (Index a = 0; a < table.n_gaps(i); ++a) value[a] += query.correction(a, value[a]);
    }
    runner.advance(end - begin);
  });
  return values;
}

}  // namespace fastimpute
