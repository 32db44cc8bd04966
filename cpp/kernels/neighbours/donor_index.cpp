#include "kernels/neighbours/donor_index.hpp"

#include <numeric>

namespace fastimpute {
namespace {

// How much a row's distance from a box's middle counts, beside that from its edge.
constexpr float kCentrality = 0.4f;

class KdSorter {
 public:
  using Entries = std::span<std::uint64_t>;

  KdSorter(const FloatMatrix& points, std::span<const float> weights, Random random)
      : points_(points), weights_(weights), random_(random) {}

  // An entry's high word orders by the feature being cut, and its low word is the point.
  void sort(Entries entries) {
    if (std::ssize(entries) <= kTileDonors) return std::sort(entries.begin(), entries.end());
    for (const Entries half : halve(entries)) sort(half);
  }

  std::array<Entries, 2> halve(Entries entries) {
    const Index n = std::ssize(entries), feature = widest(entries);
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
    return {entries.first(middle), entries.subspan(middle)};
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
  std::vector<float> losses_;
};

}  // namespace

std::vector<std::int32_t> compact_order(const FloatMatrix& points, std::span<const float> weights,
                                        Random random, Runner& runner) {
  std::vector<std::uint64_t> entries(points.rows());
  std::iota(entries.begin(), entries.end(), 0);
  // Large parts are halved level by level, each by a task of its own.
  constexpr Index kMostForOneTask = 8192;
  for (std::vector<KdSorter::Entries> parts{entries}; !parts.empty();) {
    std::vector<KdSorter::Entries> halves(2 * parts.size());
    const std::uint64_t seed = random.bits();
    runner.for_each(std::ssize(parts), [&](Index k) {
      KdSorter sorter(points, weights, Random(seed, k));
      if (std::ssize(parts[k]) <= kMostForOneTask) return sorter.sort(parts[k]);
      std::ranges::copy(sorter.halve(parts[k]), &halves[2 * k]);
    });
    std::erase_if(halves, [](auto half) { return half.empty(); });
    parts = std::move(halves);
  }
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

// distance_of(at, term, p, sum) is that of packet p of the tile numbered `at` among those that it
// will `read`. It may add to the packet's sum. There are `count` items.
template <class Distance>
FASTIMPUTE_FLATTEN void Shortlist::score_tiles(Index count, const FloatTile* read,
                                               const Distance& distance_of) {
  scores_.resize(std::max(scores_.size(), tiles_.size()));
  for (Index t = 0; t < std::ssize(tiles_); ++t) {
    Packet<float> sums[kTilePackets];
    for_packets([&](Index p) { sums[p].setConstant(perfect_score_); });
    const FloatTile* next = read + tiles_[t + (t + 1 < std::ssize(tiles_))] * index_.n_features_;
    const auto add = [&](const std::vector<Term>& terms, auto n_scales) {
      for (const Term& term : terms) {
        const Index at = tiles_[t] * index_.n_features_ + term.feature;
        prefetch(next + term.feature, kTileBytes);
        for_packets([&](Index p) {
          const Packet<float> distance = distance_of(at, term, p, sums[p]);
          for (Index s = 0; s < n_scales; ++s) {
            sums[p] += term.slopes[s] * capped(distance, kCaps[s]);
          }
        });
      }
    };
    add(terms_, std::integral_constant<Index, kScales>{});
    add(wide_terms_, std::integral_constant<Index, 1>{});
    for_packets([&](Index p) { packet(scores_[t], p) = sums[p]; });
    const Index n_padded = (tiles_[t] + 1) * kTileDonors - count;
    if (n_padded > 0) scores_[t].tail(n_padded) = kRuledOut;
  }
}

// Replaces the tiles of boxes by the best of their boxes, the first of any equals, still in order.
void Shortlist::keep_best(Index wanted) {
  // A bound that so many lanes reach is reached by so many boxes, and spares ranking the rest.
  FloatTile highest = scores_[0];
  for (Index t = 1; t < std::ssize(tiles_); ++t) highest = highest.max(scores_[t]);
  const auto reaching = [](const FloatTile& scores, float bound) {
    return ~rows_below(scores, FloatTile::Constant(bound));
  };
  const auto is_reached = [&](float bound) {
    return std::popcount(reaching(highest, bound)) >= wanted;
  };
  float step = 16, low = highest.maxCoeff() - step;
  while (step < 1e9f && !is_reached(low)) low -= step *= 2;
  for (int k = 0; k < 6; ++k) step /= 2, low += is_reached(low + step) * step;

  children_.resize(std::max(children_.size(), tiles_.size() * kTileDonors));
  bests_.resize(std::max(bests_.size(), children_.size() + kTileDonors));
  Index n = 0;
  for (Index t = 0; t < std::ssize(tiles_); ++t) {
    for_marked_rows(reaching(scores_[t], low), [&](Index lane) {
      children_[n] = tiles_[t] * kTileDonors + lane, bests_[n] = scores_[t][lane];
      n += bests_[n] > kRuledOut;  // neither padding nor NaN may lead on
    });
  }
  // Few are over, so the worst are dropped one value at a time.
  for (float* const first = bests_.data(); n > wanted;) {
    const float worst = Eigen::Map<Eigen::ArrayXf>(first, n).minCoeff();
    Index room = wanted, kept = 0;  // for those of that value
    for (Index k = 0; k < n; ++k) room -= first[k] > worst;
    for (Index k = 0; k < n; ++k) {
      const bool is_worst = first[k] == worst;
      children_[kept] = children_[k], first[kept] = first[k];
      kept += !is_worst | (room > 0), room -= is_worst;
    }
    n = kept;
  }
  tiles_.assign(children_.begin(), children_.begin() + n);
}

float Shortlist::drop_beyond(float distance, float floor) {
  bests_.resize(std::max(bests_.size(), tiles_.size()));
  for (Index t = 0; t < std::ssize(tiles_); ++t) {
    floor = std::max(floor, bests_[t] = scores_[t].maxCoeff());
  }
  Index kept = 0;
  for (Index t = 0; t < std::ssize(tiles_); ++t) {
    if (!(bests_[t] > floor - distance)) continue;
    if (kept < t) tiles_[kept] = tiles_[t], scores_[kept] = scores_[t];
    ++kept;
  }
  tiles_.resize(kept);
  return floor;
}

void Shortlist::find(const float* row, const float* weights, Index n_tiles, Index excluded) {
  terms_.clear(), wide_terms_.clear();
  perfect_score_ = 0;
  for (Index f = 0; f < index_.n_features_; ++f) {
    if (std::isnan(row[f])) continue;
    const bool is_wide = weights[f * kScales + 1] == 0 && weights[f * kScales + 2] == 0;
    Term& term = (is_wide ? wide_terms_ : terms_).emplace_back(Term{f, row[f], {}});
    for (Index s = 0; s < kScales; ++s) {
      term.slopes[s] = -weights[f * kScales + s] / kUnits[s];
      perfect_score_ += weights[f * kScales + s];
    }
  }

  if (index_.n_tiles() <= n_tiles) {
    tiles_.resize(index_.n_tiles());
    std::iota(tiles_.begin(), tiles_.end(), 0);
  } else {
    tiles_.assign(1, 0);
    for (Index depth = std::ssize(index_.levels_) - 1; depth >= 0 && !tiles_.empty(); --depth) {
      const auto& level = index_.levels_[depth];
      score_tiles(level.count, level.lows.data(),
                  [&](Index at, const Term& term, Index p, Packet<float>& sum) {
                    const Packet<float> below = packet(level.lows[at], p) - term.place;
                    const Packet<float> above = term.place - packet(level.highs[at], p);
                    // Among boxes that hold the row, those with it near their middle come first.
                    sum += kCentrality * term.slopes[0] / 2 *
                           capped((below - above).abs(), 2 * kCaps[0]);
                    return Packet<float>(below.max(above).max(0.0f));
                  });
      keep_best(std::min(depth == 0 ? n_tiles : ceil_div(n_tiles, 2), level.count));
    }
  }
  score_tiles(index_.size_, index_.points_.data(),
              [&](Index at, const Term& term, Index p, Packet<float>&) {
                return Packet<float>((packet(index_.points_[at], p) - term.place).abs());
              });
  for (Index t = 0; excluded >= 0 && t < std::ssize(tiles_); ++t) {
    if (tiles_[t] == excluded / kTileDonors) scores_[t][excluded % kTileDonors] = kRuledOut;
  }
}

FASTIMPUTE_FLATTEN void Shortlist::add_gradient(float* gradient) const {
  float total = 0;
  for (Index t = 0; t < std::ssize(tiles_); ++t) total += scores_[t].sum();
  const auto add = [&](const Term& term, auto n_scales) {
    Packet<float> sums[2][kScales];
    for (auto& half : sums) std::ranges::fill(half, Packet<float>::Zero());
    for (Index t = 0; t < std::ssize(tiles_); ++t) {
      const FloatTile& points = index_.points_[tiles_[t] * index_.n_features_ + term.feature];
      for_packets([&](Index p) {
        const Packet<float> distance = (packet(points, p) - term.place).abs();
        for (Index s = 0; s < n_scales; ++s) {
          sums[p % 2][s] += packet(scores_[t], p) * capped(distance, kCaps[s]);
        }
      });
    }
    for (Index s = 0; s < n_scales; ++s) {
      gradient[term.feature * kScales + s] += total - (sums[0][s] + sums[1][s]).sum() / kUnits[s];
    }
  };
  for (const Term& term : terms_) add(term, std::integral_constant<Index, kScales>{});
  for (const Term& term : wide_terms_) add(term, std::integral_constant<Index, 1>{});
}

}  // namespace fastimpute
