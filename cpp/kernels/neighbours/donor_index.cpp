#include "kernels/neighbours/donor_index.hpp"

#include <numeric>

namespace fastimpute {
namespace {

// How much a row's distance from a box's middle counts, beside that from its edge.
constexpr float kCentrality = 0.4f;

class KdSorter {
 public:
  KdSorter(const FloatMatrix& points, std::span<const float> weights, Random random, Runner& runner)
      : points_(points), weights_(weights), random_(random), runner_(runner) {}

  // An entry's high word orders by the feature being cut, and its low word is the point.
  void sort(std::span<std::uint64_t> entries) {
    const Index n = std::ssize(entries);
    if (n <= kTileDonors) return std::sort(entries.begin(), entries.end());
    if (n > 10'000) runner_.checkpoint();
    const Index feature = widest(entries);
    for (std::uint64_t& entry : entries) {
      const auto point = static_cast<std::uint32_t>(entry);
      const auto bits = std::bit_cast<std::int32_t>(points_(point, feature));
      const std::uint32_t ordered = std::uint32_t(bits) ^ (std::uint32_t(bits >> 31) | 1u << 31);
      entry = std::uint64_t{ordered} << 32 | point;
    }
    Index unit = kTileDonors;
    while (unit * kTileDonors < n) unit *= kTileDonors;
    const Index middle = ceil_div(n, unit) / 2 * unit;
    select(entries, middle);
    sort(entries.first(middle)), sort(entries.subspan(middle));
  }

 private:
  // Quickselect without a branch on the data. Unlike nth_element, it is the same in every library.
  void select(std::span<std::uint64_t> entries, Index rank) {
    while (entries.size() > 1) {
      const auto any = [&] { return entries[random_.below(std::ssize(entries))]; };
      std::array three{any(), any(), any()};
      std::ranges::sort(three);
      Index n_below = 0;
      for (std::uint64_t& entry : entries) {
        const std::uint64_t current = entry;
        entry = entries[n_below];
        entries[n_below] = current;
        n_below += current < three[1];
      }
      if (n_below == rank) return;
      if (n_below > rank) {
        entries = entries.first(n_below);
      } else {
        entries = entries.subspan(n_below), rank -= n_below;
      }
    }
  }

  // The feature that takes most from the scores of random pairs.
  Index widest(std::span<const std::uint64_t> entries) {
    constexpr int kPairs = 32;
    const auto any = [&] {
      return &points_(static_cast<std::uint32_t>(entries[random_.below(std::ssize(entries))]), 0);
    };
    losses_.assign(points_.cols(), 0);
    for (int pair = 0; pair < kPairs; ++pair) {
      const float *a = any(), *b = any();
      for (Index f = 0; f < points_.cols(); ++f) {
        for (Index s = 0; s < kScales; ++s) {
          losses_[f] +=
              weights_[f * kScales + s] / kUnits[s] * std::min(std::abs(a[f] - b[f]), kCaps[s]);
        }
      }
    }
    return std::ranges::max_element(losses_) - losses_.begin();
  }

  const FloatMatrix& points_;
  std::span<const float> weights_;
  Random random_;
  Runner& runner_;
  std::vector<float> losses_;
};

}  // namespace

std::vector<std::int32_t> compact_order(const FloatMatrix& points, std::span<const float> weights,
                                        Random random, Runner& runner) {
  std::vector<std::uint64_t> entries(points.rows());
  std::iota(entries.begin(), entries.end(), 0);
  KdSorter(points, weights, random, runner).sort(entries);
  std::vector<std::int32_t> order;
  for (const std::uint64_t entry : entries) order.push_back(static_cast<std::int32_t>(entry));
  return order;
}

void DonorIndex::build_boxes() {
  for (Index count = n_tiles(); count > 1; count = ceil_div(count, kTileDonors)) {
    const Index n_parents = ceil_div(count, kTileDonors);
    Level level{count, std::vector<FloatTile>(n_parents * n_features_), {}};
    level.highs = level.lows;
    const auto& lows = levels_.empty() ? points_ : levels_.back().lows;
    const auto& highs = levels_.empty() ? points_ : levels_.back().highs;
    for (Index box = 0; box < n_parents * kTileDonors; ++box) {
      const Index from = std::min(box, count - 1) * n_features_;
      const Index to = box / kTileDonors * n_features_, lane = box % kTileDonors;
      for (Index f = 0; f < n_features_; ++f) {
        level.lows[to + f][lane] = lows[from + f].minCoeff();
        level.highs[to + f][lane] = highs[from + f].maxCoeff();
      }
    }
    levels_.push_back(std::move(level));
  }
}

// distance(at, place, p) is that of packet p of the tile numbered `at`. There are `count` items.
template <class Distance>
void Shortlist::score_tiles(Index count, const Distance& distance) {
  scores_.resize(std::max(scores_.size(), tiles_.size()));
  for (Index t = 0; t < std::ssize(tiles_); ++t) {
    Packet<float> sums[kTilePackets];
    for_packets([&](Index p) { sums[p].setConstant(perfect_score_); });
    for (const Term& term : terms_) {
      const Index at = tiles_[t] * index_.n_features_ + term.feature;
      for_packets([&](Index p) { sums[p] += distance(at, term, p); });
    }
    for_packets([&](Index p) { packet(scores_[t], p) = sums[p]; });
    const Index n_padded = (tiles_[t] + 1) * kTileDonors - count;
    if (n_padded > 0) scores_[t].tail(n_padded) = kRuledOut;
  }
}

// Replaces the tiles of boxes by the best of their boxes.
void Shortlist::keep_best(Index wanted) {
  // A bound that so many lanes reach is reached by so many boxes, and spares sorting the rest.
  FloatTile highest = scores_[0];
  for (Index t = 1; t < std::ssize(tiles_); ++t) highest = highest.max(scores_[t]);
  float low = highest.maxCoeff(), step = 1;
  while (step < 1e9f && std::popcount(~rows_below(highest, FloatTile::Constant(low))) < wanted) {
    low -= step, step *= 1.5f;
  }
  ranking_.clear();
  for (Index t = 0; t < std::ssize(tiles_); ++t) {
    for_marked_rows(~rows_below(scores_[t], FloatTile::Constant(low)), [&](Index lane) {
      const float score = scores_[t][lane];  // neither padding nor NaN may lead on
      if (score > kRuledOut) ranking_.emplace_back(-score, tiles_[t] * kTileDonors + lane);
    });
  }
  const Index n = std::min(wanted, std::ssize(ranking_));
  std::nth_element(ranking_.begin(), ranking_.begin() + n, ranking_.end());
  tiles_.resize(n);
  for (Index k = 0; k < n; ++k) tiles_[k] = ranking_[k].second;
  std::ranges::sort(tiles_);
}

void Shortlist::find(const float* row, const float* weights, Index n_tiles, Index excluded) {
  terms_.clear();
  perfect_score_ = 0;
  for (Index f = 0; f < index_.n_features_; ++f) {
    if (std::isnan(row[f])) continue;
    Term& term = terms_.emplace_back(Term{f, row[f], {}});
    for (Index s = 0; s < kScales; ++s) {
      term.slopes[s] = -weights[f * kScales + s] / kUnits[s];
      perfect_score_ += weights[f * kScales + s];
    }
  }
  const auto loss = [](const Term& term, const Packet<float>& distance) -> Packet<float> {
    return term.slopes[0] * distance.min(kCaps[0]) + term.slopes[1] * distance.min(kCaps[1]) +
           term.slopes[2] * distance.min(kCaps[2]);
  };

  if (index_.n_tiles() <= n_tiles) {
    tiles_.resize(index_.n_tiles());
    std::iota(tiles_.begin(), tiles_.end(), 0);
  } else {
    tiles_.assign(1, 0);
    for (Index depth = std::ssize(index_.levels_) - 1; depth >= 0 && !tiles_.empty(); --depth) {
      const auto& level = index_.levels_[depth];
      score_tiles(level.count, [&](Index at, const Term& term, Index p) -> Packet<float> {
        const Packet<float> below = packet(level.lows[at], p) - term.place;
        const Packet<float> above = term.place - packet(level.highs[at], p);
        // Among boxes that hold the row, those with it near their middle come first.
        return loss(term, below.max(above).max(0.0f)) +
               kCentrality * term.slopes[0] / 2 * (below - above).abs().min(2 * kCaps[0]);
      });
      keep_best(std::min(depth == 0 ? n_tiles : ceil_div(n_tiles, 2), level.count));
    }
  }
  score_tiles(index_.size_, [&](Index at, const Term& term, Index p) {
    return loss(term, (packet(index_.points_[at], p) - term.place).abs());
  });
  for (Index t = 0; excluded >= 0 && t < std::ssize(tiles_); ++t) {
    if (tiles_[t] == excluded / kTileDonors) scores_[t][excluded % kTileDonors] = kRuledOut;
  }
}

void Shortlist::add_gradient(float* gradient) const {
  float total = 0;
  for (Index t = 0; t < std::ssize(tiles_); ++t) total += scores_[t].sum();
  for (const Term& term : terms_) {
    Packet<float> sums[2][kScales];
    for (auto& half : sums) std::ranges::fill(half, Packet<float>::Zero());
    for (Index t = 0; t < std::ssize(tiles_); ++t) {
      const FloatTile& points = index_.points_[tiles_[t] * index_.n_features_ + term.feature];
      for_packets([&](Index p) {
        const Packet<float> distance = (packet(points, p) - term.place).abs();
        for (Index s = 0; s < kScales; ++s) {
          sums[p % 2][s] += packet(scores_[t], p) * distance.min(kCaps[s]);
        }
      });
    }
    for (Index s = 0; s < kScales; ++s) {
      gradient[term.feature * kScales + s] += total - (sums[0][s] + sums[1][s]).sum() / kUnits[s];
    }
  }
}

}  // namespace fastimpute
