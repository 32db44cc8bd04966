// The k nearest of the rows offered so far. Ties go to the lower row, in whatever order they come.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "support/matrix.hpp"

namespace fastimpute {

struct Neighbour {
  double distance;  // squared, except under Gower's rule
  Index row;

  bool operator<(const Neighbour& other) const {
    return distance < other.distance || (distance == other.distance && row < other.row);
  }
};

class TopK {
 public:
  explicit TopK(Index k) : k_(k) { kept_.reserve(k); }

  void clear() { kept_.clear(); }
  bool is_full() const { return std::ssize(kept_) == k_; }

  const Neighbour& farthest() const { return is_heap() ? kept_.front() : kept_.back(); }

  // The distance that a row must reach to be kept; infinite until k are.
  double bound() const { return is_full() ? farthest().distance : kInfinity; }

  // Returns whether the row was kept.
  bool offer(Neighbour candidate) {
    if (is_full()) {
      if (!(candidate < farthest())) return false;
      if (is_heap()) std::pop_heap(kept_.begin(), kept_.end());
    } else {
      kept_.emplace_back();
    }
    auto slot = kept_.end() - 1;
    for (; !is_heap() && slot != kept_.begin() && candidate < slot[-1]; --slot) *slot = slot[-1];
    *slot = candidate;
    if (is_heap()) std::push_heap(kept_.begin(), kept_.end());
    return true;
  }

  // Nearest first. After this, only `clear` makes it ready for more offers.
  std::span<const Neighbour> sorted() {
    if (is_heap()) std::sort(kept_.begin(), kept_.end());
    return kept_;
  }

 private:
  // Up to this many, shifting a sorted list is quicker than sifting a heap.
  static constexpr Index kMostSorted = 32;

  bool is_heap() const { return k_ > kMostSorted; }

  Index k_;
  std::vector<Neighbour> kept_;
};

}  // namespace fastimpute
