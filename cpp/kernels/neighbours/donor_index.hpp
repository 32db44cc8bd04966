// Donors in tiles of near neighbours, and a search for the few tiles that score best for a row.
//
// A donor's score falls with its distance Δ from the row in each feature that the row observes:
//   s = Σ_features w₀ (1 − min(Δ, 3)) + w₁ (1 − min(Δ / 0.1, 1)) + w₂ (1 − min(Δ / 0.0001, 1)).
// The narrow terms reward near ties and ties, which mark repeated or grouped records.
//
// The tiles are the leaves of a k-d tree. Their bounding boxes are tiled in turn, 64 to a tile, and
// a beam search scores boxes as it would donors. It may miss a good donor, but costs log n.
#pragma once

#include <array>
#include <vector>

#include "support/random.hpp"
#include "support/runner.hpp"
#include "support/tile.hpp"

namespace fastimpute {

using FloatMatrix = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

inline constexpr Index kTileDonors = kTileRows<float>;
inline constexpr Index kScales = 3;
inline constexpr std::array<float, kScales> kCaps{3, 0.1f, 1e-4f}, kUnits{1, kCaps[1], kCaps[2]};
inline constexpr float kRuledOut = -1e30f;  // a score

// An order of the points in which each run of 64, of 64², … is compact under these weights, of
// which there are kScales for each column.
std::vector<std::int32_t> compact_order(const FloatMatrix& points, std::span<const float> weights,
                                        Random random, Runner& runner);

class DonorIndex {
 public:
  DonorIndex() = default;
  // Takes the points as they come: point(r, f) is feature f of the r-th.
  template <class Point>
  DonorIndex(Index size, Index n_features, const Point& point, Runner& runner)
      : size_(size), n_features_(n_features), points_(n_tiles() * n_features) {
    runner.for_blocks({n_tiles() * kTileDonors, 64 * kTileDonors}, [&](Index begin, Index end) {
      for (Index r = begin; r < end; ++r) {
        FloatTile* const tiles = &points_[r / kTileDonors * n_features];
        for (Index f = 0; f < n_features; ++f) {
          tiles[f][r % kTileDonors] = point(std::min(r, size - 1), f);
        }
      }
    });
    build_boxes();
  }

  Index size() const { return size_; }
  Index n_features() const { return n_features_; }
  Index n_tiles() const { return ceil_div(size_, kTileDonors); }

 private:
  friend class Shortlist;

  struct Level {
    Index count;                         // of boxes
    std::vector<FloatTile> lows, highs;  // by tile of boxes, then by feature
  };

  void build_boxes();

  Index size_ = 0, n_features_ = 0;
  std::vector<FloatTile> points_;  // by tile, then by feature
  std::vector<Level> levels_;      // the first bounds the tiles of points
};

// The donors that one row attends to. One per task.
class Shortlist {
 public:
  explicit Shortlist(const DonorIndex& index) : index_(index) {}

  // `row` has NaN in its gaps. The donor at position `excluded`, if there is one, is ruled out.
  void find(const float* row, const float* weights, Index n_tiles, Index excluded = -1);

  // Drops the tiles whose every score is so far below the best, which is at least `floor`, and
  // gives that best score.
  float drop_beyond(float distance, float floor);

  std::span<const Index> tiles() const { return tiles_; }
  std::span<FloatTile> scores() { return std::span(scores_).first(tiles_.size()); }

  // With each score replaced by the slope of a loss in it, adds the loss's slope in each weight.
  void add_gradient(float* gradient) const;

 private:
  struct Term {
    Index feature;
    float place;
    float slopes[kScales];  // of the score in the capped distance
  };

  template <class Distance>
  void score_tiles(Index count, const FloatTile* read, const Distance& distance_of);
  void keep_best(Index wanted);

  const DonorIndex& index_;
  std::vector<Term> terms_, wide_terms_;  // which have no weight but the first
  float perfect_score_ = 0;
  std::vector<Index> tiles_, children_;
  std::vector<FloatTile> scores_;
  std::vector<float> bests_;  // of each tile, or of each child
};

}  // namespace fastimpute
