// One target's neighbour search in progress.
#pragma once

#include <utility>

#include "kernels/distance.hpp"
#include "kernels/neighbours.hpp"
#include "kernels/screen.hpp"

namespace fastimpute {

// Each list is a heap with its farthest member on top. Rows must be met in ascending order.
class Seeker {
 public:
  Seeker(MatrixView reference, const double* target, Search search, const Screen* screen,
         Found& found)
      : reference_(reference), target_(target), search_(search), screen_(screen), found_(found) {
    if (screen) probe_ = screen->prepare(target);
    for (Index k = 0; search.per_column && k < reference.cols(); ++k) {
      if (std::isnan(target[k])) columns_.push_back(k);
    }
    if (!search.per_column) columns_.push_back(kAnyColumn);
    found.lists.resize(columns_.size());
    for (auto& list : found.lists) list.reserve(search.n_neighbours);
    limits_.assign(columns_.size(), loosest_);
  }

  const Screen::Probe& probe() const { return probe_; }

  // No row that scores this or more can enter a list.
  float loosest() const { return loosest_; }

  void meet_row(Index row) {
    const double distance =
        squared_distance(target_, cells(row), reference_.cols(), search_.rescale);
    if (std::isnan(distance)) return;
    for (std::size_t l = 0; l < columns_.size(); ++l) {
      if (can_give(row, l)) offer_neighbour({distance, row}, search_.n_neighbours, found_.lists[l]);
    }
  }

  void meet_scored_row(Index row, float sum, float weight) {
    for (std::size_t l = 0; l < columns_.size(); ++l) {
      if (sum < limits_[l] * weight && can_give(row, l)) return meet_row(row), tighten_limits();
    }
  }

  void meet_panel(Index panel, const Screen::Scores& scores) {
    Bits wanted = scores.below(loosest_);
    if (wanted && search_.per_column) {
      const Bits near = std::exchange(wanted, 0);
      for (std::size_t l = 0; l < columns_.size(); ++l) {
        const Bits donors = near & screen_->observing(panel, columns_[l]) & ~wanted;
        if (donors) wanted |= donors & scores.below(limits_[l]);
      }
    }
    if (!wanted) return;
    for_bits(wanted, [&](Index r) { meet_row(panel * kPanelRows + r); });
    tighten_limits();
  }

 private:
  static constexpr Index kAnyColumn = -1;

  const double* cells(Index row) const { return reference_.data() + row * reference_.cols(); }

  bool can_give(Index row, std::size_t list) const {
    return columns_[list] == kAnyColumn || !std::isnan(cells(row)[columns_[list]]);
  }

  void tighten_limits() {
    for (std::size_t l = 0; l < columns_.size(); ++l) {
      const NeighbourList& list = found_.lists[l];
      if (std::ssize(list) < search_.n_neighbours) continue;
      const double farthest = list.front().distance;
      limits_[l] = farthest == 0 ? 0 : screen_->limit(probe_, farthest);  // nothing beats 0
    }
    loosest_ = *std::max_element(limits_.begin(), limits_.end());
  }

  const MatrixView reference_;
  const double* const target_;
  const Search search_;
  const Screen* const screen_;
  Found& found_;
  Screen::Probe probe_;
  std::vector<Index> columns_;
  std::vector<float> limits_;
  float loosest_ = std::numeric_limits<float>::infinity();
};

}  // namespace fastimpute
