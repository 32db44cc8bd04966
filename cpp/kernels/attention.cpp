#include "kernels/attention.hpp"

namespace fastimpute {
namespace {

// Donors are taken a tile at a time, which fills the vector registers.
constexpr Index kTile = 64;
using Tile = Eigen::Array<float, kTile, 1>;
using Octet = Eigen::Array<float, 8, 1>;

constexpr float kFarthest = 3, kTieWidth = 0.02f;
constexpr double kHuberBend = 1;
constexpr double kRate = 0.25, kOwnScoreRate = 2, kSlopeRate = 0.3;  // the last two are relative
constexpr float kBarred = -1e30f;  // the score of a donor that has nothing to offer

// Calls visit(k) for each eighth of a tile, unrolled. Eigen would loop, and keep sums in memory.
template <class Visit>
void for_eighths(const Visit& visit) {
  [&]<Index... k>(std::integer_sequence<Index, k...>) {
    (visit(k), ...);
  }(std::make_integer_sequence<Index, 8>{});
}

auto eighth(auto& tile, Index k) { return tile.template segment<8>(8 * k); }

// The donors again, by tile and then by column.
struct Tiles {
  explicit Tiles(const Donors& donors)
      : count(ceil_div(donors.values.rows(), kTile)),
        cols(donors.values.cols()),
        places(count * cols, Tile::Zero()),
        values(places),
        bases(places),
        bars(count * cols, Tile::Constant(kBarred)) {
    for (Index r = 0; r < donors.values.rows(); ++r) {
      for (Index k = 0; k < cols; ++k) {
        const Index at = r / kTile * cols + k, lane = r % kTile;
        places[at][lane] = static_cast<float>(donors.places(r, k));
        if (std::isnan(donors.values(r, k))) continue;
        values[at][lane] = static_cast<float>(donors.values(r, k));
        bases[at][lane] = static_cast<float>(donors.bases(r, k));
        bars[at][lane] = 0;
      }
    }
  }

  Index count, cols;
  std::vector<Tile> places, values, bases, bars;
};

// With A and B out of their logarithms.
Matrix in_use(const Matrix& parameters) {
  const Index d = parameters.rows();
  Matrix result = parameters;
  const auto logarithms = parameters.leftCols(2 * d).array();
  result.leftCols(2 * d) = (logarithms > kLogOfZero).select(logarithms.exp(), 0.0);
  return result;
}

// One row's view of the donors. One per task.
class Query {
 public:
  Query(const Tiles& tiles, const Matrix& parameters)
      : tiles_(tiles), parameters_(parameters), d_(tiles.cols) {}

  // Scores every donor for each target. `places` has NaN in the gaps.
  void score(const double* places, Gaps targets, Index excluded = -1) {
    places_ = places, targets_ = targets;
    observed_.clear();
    for (Index k = 0; k < d_; ++k) {
      if (!std::isnan(places[k])) observed_.push_back(k);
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
      describe(t);
      const float* weight = weights_.data();
      for (Index a = 0; a < std::ssize(targets); ++a) {
        Octet sums[8];
        for_eighths([&](Index k) { sums[k] = eighth(tiles_.bars[t * d_ + targets[a]], k); });
        for (const Tile& feature : features_) {
          for_eighths([&, w = *weight++](Index k) { sums[k] += w * eighth(feature, k); });
        }
        for_eighths([&](Index k) { eighth(scores(a)[t], k) = sums[k]; });
      }
    }
    for (Index a = 0; excluded >= 0 && a < std::ssize(targets); ++a) {
      scores(a)[excluded / kTile][excluded % kTile] = kBarred;
    }
  }

  // Means under the softmax, in which the row's own first estimate counts as zero.
  struct Means {
    double own_share, total;
    double offer;  // less the first estimate
    double base;   // b − b_r
  };

  // Turns target a's scores into unnormalised weights.
  Means weigh(Index a, double base) {
    const Index j = targets_[a];
    Tile* const weights = scores(a);
    Tile highest = Tile::Constant(static_cast<float>(parameters_(j, 2 * d_)));
    for (Index t = 0; t < tiles_.count; ++t) highest = highest.max(weights[t]);
    const float top = highest.maxCoeff();
    Octet sum = Octet::Zero(), values = sum, bases = sum;
    for (Index t = 0; t < tiles_.count; ++t) {
      weights[t] = (weights[t] - top).max(-40.0f).exp();  // never subnormal, which is slow
      for_eighths([&](Index k) {
        const Octet weight = eighth(weights[t], k);
        sum += weight;
        values += weight * eighth(tiles_.values[t * d_ + j], k);
        bases += weight * eighth(tiles_.bases[t * d_ + j], k);
      });
    }
    const double own = std::exp(parameters_(j, 2 * d_) - top), total = own + sum.sum();
    const double lead = (sum.sum() * base - bases.sum()) / total;
    return {own / total, total, (values.sum() - sum.sum() * base) / total + slope(j) * lead, lead};
  }

  // Adds the gradient of the loss of the targets, whose true values are given by column.
  void add_gradient(const double* truth, const double* bases, Matrix& gradient) {
    for (Index a = 0; a < std::ssize(targets_); ++a) {
      const Index j = targets_[a];
      const Means means = weigh(a, bases[j]);
      const double pull = std::clamp(bases[j] + means.offer - truth[j], -kHuberBend, kHuberBend);
      gradient(j, 2 * d_) -= pull * means.own_share * means.offer;
      gradient(j, 2 * d_ + 1) += pull * means.base;
      const auto beta = static_cast<float>(slope(j)),
                 scale = static_cast<float>(pull / means.total);
      const auto centre = static_cast<float>((1 - slope(j)) * bases[j] + means.offer);
      for (Index t = 0; t < tiles_.count; ++t) {
        const Index at = t * d_ + j;
        scores(a)[t] *= scale * (tiles_.values[at] - beta * tiles_.bases[at] - centre);
      }
    }
    sums_.assign(weights_.size(), Octet::Zero());
    for (Index t = 0; t < tiles_.count; ++t) {
      describe(t);
      Octet* sum = sums_.data();
      for (Index a = 0; a < std::ssize(targets_); ++a) {
        Octet slopes[8];
        for_eighths([&](Index k) { slopes[k] = eighth(scores(a)[t], k); });
        for (const Tile& feature : features_) {
          Octet halves[2] = {*sum, Octet::Zero()};
          for_eighths([&](Index k) { halves[k % 2] += slopes[k] * eighth(feature, k); });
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
  Tile* scores(Index a) { return &scores_[a * tiles_.count]; }

  void describe(Index t) {
    for (Index f = 0; const Index k : observed_) {
      const Tile& theirs = tiles_.places[t * d_ + k];
      for_eighths([&, ours = static_cast<float>(places_[k])](Index part) {
        const Octet distance = (eighth(theirs, part) - ours).abs();
        eighth(features_[f], part) = 1.0f - distance.min(kFarthest);
        eighth(features_[f + 1], part) = (1.0f - distance * (1 / kTieWidth)).max(0.0f);
      });
      f += 2;
    }
  }

  const Tiles& tiles_;
  const Matrix& parameters_;
  const Index d_;
  const double* places_ = nullptr;
  Gaps targets_;
  std::vector<Index> observed_;
  std::vector<float> weights_;
  std::vector<Tile> features_, scores_;
  std::vector<Octet> sums_;
};

Matrix batch_gradient(const Donors& donors, const Tiles& tiles, const Matrix& parameters,
                      std::span<const Index> batch, Runner& runner) {
  const Index d = tiles.cols;
  const auto add_rows = [&](Index begin, Index end, Matrix& gradient) {
    Query query(tiles, parameters);
    Vector places(d);
    std::vector<std::int32_t> targets;
    for (const Index i : batch.subspan(begin, end - begin)) {
      targets.clear();
      for (std::int32_t k = 0; k < d; ++k) {
        const bool is_gap = std::isnan(donors.values(i, k));
        places[k] = is_gap ? kNaN : donors.places(i, k);
        if (!is_gap) targets.push_back(k);
      }
      query.score(places.data(), targets, i);
      query.add_gradient(donors.values.row(i).data(), donors.bases.row(i).data(), gradient);
    }
  };
  return runner.sum_blocks({std::ssize(batch), 4}, d, attention_width(d), add_rows);
}

}  // namespace

Matrix fit_attention(const Donors& donors, const Matrix& start, const Training& training,
                     Runner& runner) {
  const Tiles tiles(donors);
  const Index d = tiles.cols;
  Matrix parameters = start, mean = Matrix::Zero(d, attention_width(d)), square = mean;
  const Index n_steps = std::ssize(training.rows) / training.batch_size;
  runner.expect(n_steps);
  for (Index step = 1; step <= n_steps; ++step) {
    const auto batch = training.rows.subspan((step - 1) * training.batch_size, training.batch_size);
    const Matrix gradient = batch_gradient(donors, tiles, in_use(parameters), batch, runner);
    mean = 0.8 * mean + 0.2 * gradient;
    square = 0.95 * square + 0.05 * gradient.cwiseAbs2();
    Matrix move = mean.array() / ((square.array() / (1 - std::pow(0.95, step))).sqrt() + 1e-3);
    move.leftCols(2 * d) += training.decay * (parameters - start).leftCols(2 * d);
    move.col(2 * d) *= kOwnScoreRate;
    move.col(2 * d + 1) *= kSlopeRate;
    parameters -= kRate * (1 - step / (n_steps + 1.0)) * move;
    runner.advance();
  }
  return parameters;
}

Vector fill_attention(const Table& places, const Vector& bases, const Donors& donors,
                      const Matrix& parameters, Runner& runner) {
  const Tiles tiles(donors);
  const Matrix used = in_use(parameters);
  Vector values = bases;
  runner.expect(places.rows());
  runner.for_blocks({places.rows(), 64}, [&](Index begin, Index end) {
    Query query(tiles, used);
    Vector row(places.cols());
    for (Index i = begin; i < end; ++i) {
      if (places.n_gaps(i) == 0) continue;
      places.marked_row(i, row.data());
      query.score(row.data(), places.gaps(i));
      double* value = &values[places.first_gap(i)];
      for (Index a = 0; a < places.n_gaps(i); ++a) value[a] += query.weigh(a, value[a]).offer;
    }
    runner.advance(end - begin);
  });
  return values;
}

}  // namespace fastimpute
