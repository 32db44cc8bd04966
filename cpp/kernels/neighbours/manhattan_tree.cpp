#include "kernels/neighbours/manhattan_tree.hpp"

#include "kernels/neighbours/box_levels.hpp"

namespace fastimpute {

ManhattanTree::ManhattanTree(const Matrix& points, std::span<const Index> order)
    : cols_(points.cols()) {
  const auto tiles_for = [&](Index n_children) {
    return std::vector<Children>(std::max<Index>(ceil_div(n_children, kChildren), 1) * cols_,
                                 Children::Zero());
  };
  levels_.push_back({tiles_for(std::ssize(order)), {}, {order.begin(), order.end()}});
  for (Index r = 0; r < std::ssize(order); ++r) {
    for (Index k = 0; k < cols_; ++k) {
      levels_[0].lows[r / kChildren * cols_ + k][r % kChildren] = points(order[r], k);
    }
  }
  while (std::ssize(levels_.back().lowest_rows) > kChildren) {
    const Index n_nodes = ceil_div(std::ssize(levels_.back().lowest_rows), kChildren);
    Level level{tiles_for(n_nodes), tiles_for(n_nodes), std::vector<Index>(n_nodes)};
    enclose_nodes<kChildren>(levels_.back(), cols_, level);
    levels_.push_back(std::move(level));
  }
}

// Rounding keeps the order of sums, so no point comes before its box and that box's lowest row.
void ManhattanTree::visit(Index height, Index node, const double* target, TopK& nearest) const {
  const Level& level = levels_[height];
  Children distances = Children::Zero();
  for (Index k = 0, at = node * cols_; k < cols_; ++k, ++at) {
    if (height == 0) {
      distances += (level.lows[at] - target[k]).abs();
    } else {
      distances += (level.lows[at] - target[k]).max(target[k] - level.highs[at]).max(0.0);
    }
  }
  distances = coarsened(distances);
  if (distances.minCoeff() > nearest.bound()) return;

  const Index first = node * kChildren;
  const Index n_children = std::min(kChildren, std::ssize(level.lowest_rows) - first);
  const auto best_of = [&](Index child) {
    return Neighbour{distances[child], level.lowest_rows[first + child]};
  };
  const auto descend = [&](Index child) {
    if (nearest.is_full() && !(best_of(child) < nearest.farthest())) return;
    if (height > 0) return visit(height - 1, first + child, target, nearest);
    nearest.offer(best_of(child));
  };
  Index front = -1;
  if (height > 0 && !nearest.is_full()) {  // so that few are left to sort
    distances.head(n_children).minCoeff(&front);
    descend(front);
  }
  Index rest[kChildren], count = 0;
  const double bound = nearest.bound();
  for (Index child = 0; child < n_children; ++child) {
    rest[count] = child;
    count += distances[child] <= bound && child != front;
  }
  const auto is_before = [&](Index a, Index b) { return best_of(a) < best_of(b); };
  if (height > 0) std::sort(rest, rest + count, is_before);
  std::for_each(rest, rest + count, descend);
}

}  // namespace fastimpute
