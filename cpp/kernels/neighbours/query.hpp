// One target's neighbour search in progress.
#pragma once

#include <utility>

#include "kernels/neighbours/distance.hpp"
#include "kernels/neighbours/search.hpp"

namespace fastimpute {

// Rows must be offered in ascending order: a list at distance 0 takes no more.
class NeighbourQuery {
 public:
  NeighbourQuery(const NeighbourIndex& index, const double* target, SearchOptions options,
                 SearchResult& result)
      : reference_(index.reference()),
        index_(index),
        target_(target),
        per_column_(options.per_column),
        lists_(result.lists),
        screened_(index.screen().prepare(target)),
        columns_(per_column_ ? screened_.gaps : std::vector{kAnyColumn}),
        limits_(columns_.size(), kNoLimit) {
    for (std::size_t l = 0; l < columns_.size(); ++l) lists_.emplace_back(options.n_neighbours);
  }

  const Screen::Row& screened() const { return screened_; }

  // No row that scores this or more can enter a list.
  float loosest_limit() const { return loosest_limit_; }

  // Takes the exact distance of a row, if its score could put it in some list.
  void screen_row(Index row, float sum, float weight) {
    for (std::size_t l = 0; l < columns_.size(); ++l) {
      if (sum < limits_[l] * weight && can_donate(row, l))
        return measure_row(row), tighten_limits();
    }
  }

  // Takes the exact distance of each row of a tile whose score could put it in some list.
  void screen_tile(Index tile, const Screen::Scores& scores) {
    RowBits wanted = scores.below(loosest_limit_);
    if (wanted && per_column_) {
      const RowBits near = std::exchange(wanted, 0);
      for (std::size_t l = 0; l < columns_.size(); ++l) {
        const RowBits donors = near & index_.screen().observing(tile, columns_[l]) & ~wanted;
        if (donors) wanted |= donors & scores.below(limits_[l]);
      }
    }
    if (!wanted) return;
    for_marked_rows(wanted, [&](Index r) { measure_row(tile * Screen::kRows + r); });
    tighten_limits();
  }

 private:
  static constexpr std::int32_t kAnyColumn = -1;
  static constexpr float kNoLimit = std::numeric_limits<float>::infinity();

  void measure_row(Index row) {
    const double distance =
        squared_distance(target_, cells(row), reference_.cols(), index_.rescales());
    if (std::isnan(distance)) return;
    for (std::size_t l = 0; l < columns_.size(); ++l) {
      if (can_donate(row, l)) lists_[l].offer({distance, row});
    }
  }

  const double* cells(Index row) const { return reference_.data() + row * reference_.cols(); }

  bool can_donate(Index row, std::size_t list) const {
    return columns_[list] == kAnyColumn || !std::isnan(cells(row)[columns_[list]]);
  }

  void tighten_limits() {
    for (std::size_t l = 0; l < columns_.size(); ++l) {
      if (!lists_[l].is_full()) continue;
      const double farthest = lists_[l].bound();
      limits_[l] =
          farthest == 0 ? 0 : index_.screen().limit(screened_, farthest);  // nothing beats 0
    }
    loosest_limit_ = *std::max_element(limits_.begin(), limits_.end());
  }

  const MatrixView reference_;
  const NeighbourIndex& index_;
  const double* const target_;
  const bool per_column_;
  std::vector<TopK>& lists_;
  const Screen::Row screened_;
  const std::vector<std::int32_t> columns_;  // one for each list
  std::vector<float> limits_;
  float loosest_limit_ = kNoLimit;
};

}  // namespace fastimpute
