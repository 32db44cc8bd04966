// missForest (Stekhoven and Bühlmann 2012): from a first fill, sweep over the incomplete columns,
// fewest gaps first, overwriting each one's gaps from a forest grown on the rows that observe it.
#pragma once

#include "kernels/trees/tree.hpp"
#include "support/convergence.hpp"

namespace fastimpute {

struct ForestOptions {
  Index n_trees;
  TreeOptions tree;
  IndexVector n_classes;  // for each column; 0 if it is numeric
  std::uint64_t seed;
};

struct MissForestFit {
  Vector gap_values;
  Trace trace;  // each sweep's squared change over the table's squared size
};

// Stops at the first sweep that changes no less than the last did, and returns the one before.
MissForestFit fit_missforest(const Table& table, Vector gap_values, const ForestOptions& options,
                             Index max_sweeps, Runner& runner);

// A forest for every column.
struct Forests {
  Matrix edges;
  std::vector<Node> nodes;
  IndexVector roots;  // column after column, equally many trees each
};

Forests grow_forests(const Table& table, const Vector& gap_values, const ForestOptions& options,
                     Runner& runner);

// Whether every path ends at a leaf within the nodes, and reads only columns that exist.
bool are_sound(std::span<const Node> nodes, Index cols);

// Sweeps fixed forests over each row's gaps, from zeros. It views the edges and the nodes.
struct ForestModel {
  MatrixView edges;
  std::span<const Node> nodes;
  IndexVector roots, n_classes;
  IndexVector order;  // of the columns in a sweep
  Index n_sweeps;

  Index cols() const { return edges.rows(); }
  Vector fill(const Table& table, Runner& runner) const;
};

}  // namespace fastimpute
