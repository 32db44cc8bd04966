// Exact nearest neighbours among rows with gaps: the one search behind every neighbour method.
//
// A target meets the reference rows one tile at a time. The float32 screen passes the few rows that
// could enter its lists, and only those get an exact distance. Ties go to the lower row. Memory is
// linear: neighbours are handed over block by block, unless all the lists together are small.
#pragma once

#include <functional>

#include "kernels/neighbours/box_tree.hpp"
#include "support/lazy.hpp"

namespace fastimpute {

// All give the same neighbours. A trial on a few targets finds the quickest.
enum class SearchRoute {
  kQuickest,
  kScan,   // every tile for every target
  kPairs,  // every pair once; the targets must be the reference rows
  kTree,   // only the tiles whose boxes are near
};

// Rows that share no observed column with the target are never in its lists.
struct SearchResult {
  Index target;
  std::vector<TopK> lists;
};

// Reference rows, with NaN in their gaps, made ready to be searched. It views them.
class NeighbourIndex {
 public:
  // For `rescale`, see squared_distance.
  NeighbourIndex(MatrixView reference, bool rescale, Runner& runner);

  MatrixView reference() const { return screen_.reference(); }
  Index cols() const { return reference().cols(); }

  // Searches for the given, distinct rows of `targets`, and calls `use` on each block of results,
  // from any thread.
  void search(MatrixView targets, std::span<const Index> rows, SearchOptions options,
              const std::function<void(std::span<SearchResult>)>& use, Runner& runner,
              SearchRoute route = SearchRoute::kQuickest) const;

 private:
  const BoxTree& tree(Runner& runner) const;
  bool is_reference(MatrixView targets) const;
  SearchRoute quickest_route(MatrixView targets, std::span<const Index> rows, SearchOptions options,
                             Runner& runner) const;

  Screen screen_;
  Lazy<BoxTree> tree_;
};

// The gaps of a matrix that marks them with NaN.
struct MarkedGaps {
  explicit MarkedGaps(MatrixView matrix);

  std::vector<Index> first;  // where each row's gaps begin among all, and last their number
  std::vector<Index> incomplete_rows;
};

// The mean in a column of donors given nearest first, or NaN if there are none. Distance weights
// are 1 / distance; donors at distance 0 then share all the weight.
double average(std::span<const Neighbour> donors, MatrixView reference, Index column,
               bool by_distance);

// Fills each gap with the mean of the nearest rows that observe its column.
struct KnnModel {
  NeighbourIndex index;
  Index n_neighbours;
  bool by_distance;

  Index cols() const { return index.cols(); }
  Vector fill(MatrixView targets, Runner& runner) const;
};

}  // namespace fastimpute
