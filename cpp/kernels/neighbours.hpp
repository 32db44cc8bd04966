// Exact nearest neighbours among rows with gaps: the one search behind every neighbour method.
//
// A block of targets meets the reference rows one panel at a time. The float32 screen passes the
// few rows that could enter a target's lists, and only those get an exact distance. Rows come in
// order and must be strictly nearer to displace another, so ties go to the lower row. Memory is
// linear: neighbours are handed over block by block, unless all the lists together are small.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "support/runner.hpp"

namespace fastimpute {

struct Neighbour {
  double distance;  // squared
  Index row;

  auto operator<=>(const Neighbour&) const = default;
};

struct Search {
  Index n_neighbours;
  bool rescale;     // see squared_distance
  bool per_column;  // a list for each gap, from the rows that observe its column; else one list
};

// Nearest first. Rows that share no observed column with the target are never in it.
using NeighbourList = std::vector<Neighbour>;

// Keeps the nearest `most` in a heap with the farthest on top. Offer rows in ascending order.
inline void offer_neighbour(Neighbour candidate, Index most, NeighbourList& heap) {
  if (std::ssize(heap) == most) {
    if (candidate.distance >= heap.front().distance) return;
    std::pop_heap(heap.begin(), heap.end());
    heap.pop_back();
  }
  heap.push_back(candidate);
  std::push_heap(heap.begin(), heap.end());
}

struct Found {
  Index target;
  std::vector<NeighbourList> lists;
};

// Searches for the given, distinct rows of `targets`, and calls `use` on each block, from any
// thread.
void search_neighbours(MatrixView reference, MatrixView targets, std::span<const Index> rows,
                       Search search, const std::function<void(std::span<Found>)>& use,
                       Runner& runner);

// The gaps of a matrix that marks them with NaN.
struct MarkedGaps {
  explicit MarkedGaps(MatrixView matrix);

  std::vector<Index> first;  // each row's place among the gaps, and last their number
  std::vector<Index> incomplete_rows;
};

// The donors' mean in a column, or NaN if there are none. Distance weights are 1 / distance;
// donors at distance 0 then share all the weight.
double average(const NeighbourList& donors, MatrixView reference, Index column, bool by_distance);

// That mean for each gap, over its nearest donors.
Vector average_donors(MatrixView reference, MatrixView targets, Index n_neighbours, bool rescale,
                      bool by_distance, Runner& runner);

}  // namespace fastimpute
