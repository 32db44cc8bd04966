// Regression and classification trees on binned columns, grown to purity.
//
// Both minimise squared error: of the target, or of its class indicators, which is Gini impurity.
// A node counts its rows into bins and walks the occupied ones through a two-level bitset, so its
// cost follows its size at any depth, with no sorting.
#pragma once

#include <bit>

#include "kernels/trees/bins.hpp"
#include "support/random.hpp"

namespace fastimpute {

// A tree is its nodes in preorder: the left child follows its parent.
struct Node {
  static constexpr std::int32_t kLeaf = -1;

  std::int32_t split;    // column << kBinBits | the last bin that goes left; or kLeaf
  std::int32_t payload;  // how far on the right child is; or the bits of the leaf's float32

  Index column() const { return split >> kBinBits; }
  Bin last_left() const { return split & (kMostBins - 1); }
  double value() const { return std::bit_cast<float>(payload); }

  const Node* child(const BinnedTable& table, Index row) const {
    return this + (table.column(column())[row] <= last_left() ? 1 : payload);
  }
};

inline double predict_tree(const Node* node, const BinnedTable& table, Index row) {
  while (node->split != Node::kLeaf) node = node->child(table, row);
  return node->value();
}

struct TreeOptions {
  Index n_candidates;  // columns tried at each split
  // Extremely randomised trees take all rows and one random cut for each candidate. Otherwise the
  // rows are a bootstrap sample and the cut is the best.
  bool extremely_random;
};

// Predict one column of the table from the others.
struct TreeProblem {
  const BinnedTable& table;
  Index column;
  Index n_classes;  // 0 for regression; otherwise targets are 0, 1, …
  std::vector<Index> rows;
  std::vector<double> targets;
};

// With `queries`, a branch that none of those rows reach is left as a leaf.
std::vector<Node> grow_tree(const TreeProblem& problem, const TreeOptions& options,
                            const std::vector<Index>* queries, Random random, Runner& runner);

}  // namespace fastimpute
