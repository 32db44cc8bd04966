// The step from one level of a tree of boxes to the next, which both such trees share.
#pragma once

#include <algorithm>
#include <span>

#include "support/runner.hpp"

namespace fastimpute {

// Gives each node of `below` a box around its children, as a child in `above`. A level holds lows
// and highs by node and column, and lowest rows by child. One of points has no highs.
template <Index kChildren, class Level>
void enclose_nodes(const Level& below, Index cols, Level& above) {
  const auto& highs = below.highs.empty() ? below.lows : below.highs;
  const Blocks nodes{std::ssize(below.lowest_rows), kChildren};
  for (Index node = 0; node < nodes.count(); ++node) {
    const Index child = node % kChildren, count = nodes.end(node) - nodes.begin(node);
    above.lowest_rows[node] =
        std::ranges::min(std::span(below.lowest_rows).subspan(nodes.begin(node), count));
    for (Index k = 0, at = node / kChildren * cols; k < cols; ++k, ++at) {
      above.lows[at][child] = below.lows[node * cols + k].head(count).minCoeff();
      above.highs[at][child] = highs[node * cols + k].head(count).maxCoeff();
    }
  }
}

}  // namespace fastimpute
