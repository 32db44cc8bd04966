// Exact nearest neighbours of complete rows by Σ |a − b|, in a tree of boxes with 64 children a
// node.
#pragma once

#include "kernels/neighbours/top_k.hpp"
#include "support/runner.hpp"

namespace fastimpute {

// Rounds a distance to about 1e-11, so that scaling does not break ties.
template <class Array>
Array coarsened(const Array& distances) {
  return (distances + 0x1p16) - 0x1p16;
}

class ManhattanTree {
 public:
  // Of the points' rows in `order`, which should be a spatial one.
  ManhattanTree(const Matrix& points, std::span<const Index> order);

  void search(const double* target, TopK& nearest) const {
    visit(std::ssize(levels_) - 1, 0, target, nearest);
  }

 private:
  static constexpr Index kChildren = 64;
  using Children = Eigen::Array<double, kChildren, 1>;

  // By node and column, except for the lowest rows, which are by child. Points have no highs.
  struct Level {
    std::vector<Children> lows, highs;
    std::vector<Index> lowest_rows;
  };

  void visit(Index height, Index node, const double* target, TopK& nearest) const;

  const Index cols_;
  std::vector<Level> levels_;  // from the points up, to a single node
};

}  // namespace fastimpute
