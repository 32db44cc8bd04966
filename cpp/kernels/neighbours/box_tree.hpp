// A tree of bounding boxes over the reference rows, which spares a search most of a narrow table.
//
// Its leaves are the tiles of a screen whose rows are in spatial order, and each node holds the
// boxes of 64 children as one tile. A box scores as a row would that lay at its point nearest the
// target, and observed every column that any of its rows does. A column that one of them lacks adds
// nothing to the sum. So no row scores less than its box, whatever the order.
#pragma once

#include "kernels/neighbours/query.hpp"

namespace fastimpute {

class BoxTree {
 public:
  BoxTree(MatrixView reference, bool rescale, Runner& runner);

  BoxTree(BoxTree&&) = default;  // a copy would view the original's rows

  // Queries and targets must be made with this.
  const Screen& screen() const { return screen_; }

  // Returns the work done, in tiles of rows.
  Index search(const Screen::Row& target, NeighbourQuery& query) const;

 private:
  static constexpr Index kChildren = Screen::kRows;

  // By node and column, except for the lowest rows, which are by child.
  struct Level {
    Level(Index n_children, Index cols);

    std::vector<FloatTile> lows, highs, masks;
    std::vector<RowBits> observing;
    std::vector<Index> lowest_rows;
  };

  BoxTree(MatrixView reference, const std::vector<Index>& order, bool rescale, Runner& runner);

  Level box_tiles() const;
  Level box_nodes(const Level& below) const;
  void score(const Level& level, Index node, const Screen::Row& target,
             Screen::Scores& scores) const;
  Index visit(Index height, Index node, const Screen::Row& target, NeighbourQuery& query) const;

  Index cols_;
  Matrix rows_;  // in spatial order, so that neighbours share cache lines
  Screen screen_;
  std::vector<Level> levels_;  // from the bottom up, to a single node
};

}  // namespace fastimpute
