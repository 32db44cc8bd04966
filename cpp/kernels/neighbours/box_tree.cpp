#include "kernels/neighbours/box_tree.hpp"

#include <numeric>

#include "kernels/neighbours/box_levels.hpp"
#include "kernels/neighbours/spatial_order.hpp"
#include "support/pages.hpp"

namespace fastimpute {
namespace {

constexpr float kUnbounded = std::numeric_limits<float>::infinity();
constexpr Index kNodeWork = 3;  // in tiles of rows

std::vector<Index> order_of_all(MatrixView reference, Runner& runner) {
  std::vector<Index> rows(reference.rows());
  std::iota(rows.begin(), rows.end(), 0);
  return spatial_order(reference, rows, runner);
}

Matrix rows_in_order(MatrixView reference, std::span<const Index> order) {
  Matrix rows(reference.rows(), reference.cols());
  prefer_huge_pages(rows);
  for (Index r = 0; r < rows.rows(); ++r) rows.row(r) = reference.row(order[r]);
  return rows;
}

}  // namespace

// A place without a child observes nothing, so it never passes.
BoxTree::Level::Level(Index n_children, Index cols)
    : lows(ceil_div(n_children, kChildren) * cols, FloatTile::Constant(-kUnbounded)),
      highs(lows.size(), FloatTile::Constant(kUnbounded)),
      masks(lows.size(), FloatTile::Zero()),
      observing(lows.size()),
      lowest_rows(n_children) {}

BoxTree::BoxTree(MatrixView reference, bool rescale, Runner& runner)
    : BoxTree(reference, order_of_all(reference, runner), rescale, runner) {}

BoxTree::BoxTree(MatrixView reference, const std::vector<Index>& order, bool rescale,
                 Runner& runner)
    : cols_(reference.cols()),
      rows_(rows_in_order(reference, order)),
      screen_(view(rows_), rescale, runner, order) {
  levels_.push_back(box_tiles());
  while (std::ssize(levels_.back().lowest_rows) > kChildren) {
    levels_.push_back(box_nodes(levels_.back()));
  }
}

BoxTree::Level BoxTree::box_tiles() const {
  Level level(screen_.n_tiles(), cols_);
  for (Index tile = 0; tile < screen_.n_tiles(); ++tile) {
    const Index child = tile % kChildren;
    level.lowest_rows[tile] = screen_.lowest_row(tile);
    for (Index k = 0, at = tile / kChildren * cols_; k < cols_; ++k, ++at) {
      const RowBits observing = screen_.observing(tile)[k];
      level.masks[at][child] = observing != 0;
      level.observing[at] |= RowBits{observing != 0} << child;
      if (~observing != 0) continue;
      level.lows[at][child] = screen_.values(tile, k).minCoeff();
      level.highs[at][child] = screen_.values(tile, k).maxCoeff();
    }
  }
  return level;
}

BoxTree::Level BoxTree::box_nodes(const Level& below) const {
  Level level(ceil_div(std::ssize(below.lowest_rows), kChildren), cols_);
  enclose_nodes<kChildren>(below, cols_, level);
  for (Index node = 0; node < std::ssize(level.lowest_rows); ++node) {
    for (Index k = 0, at = node / kChildren * cols_; k < cols_; ++k, ++at) {
      const bool is_observed = below.observing[node * cols_ + k] != 0;
      level.masks[at][node % kChildren] = is_observed;
      level.observing[at] |= RowBits{is_observed} << node % kChildren;
    }
  }
  return level;
}

Index BoxTree::search(const Screen::Row& target, NeighbourQuery& query) const {
  return screen_.n_tiles() > 0 ? visit(std::ssize(levels_), 0, target, query) : 0;
}

void BoxTree::score(const Level& level, Index node, const Screen::Row& target,
                    Screen::Scores& scores) const {
  // Half a tile at a time, so that both kinds of sum stay in registers.
  constexpr Index kHalf = kTilePackets / 2;
  for (Index first = 0; first < kTilePackets; first += kHalf) {
    Packet<float> sums[kHalf], weights[kHalf];
    for (Index p = 0; p < kHalf; ++p) sums[p] = weights[p] = Packet<float>::Zero();
    const float* value = target.values.data();
    for (const auto column : target.observed) {
      const Index at = node * cols_ + column;
      const Packet<float> x = Packet<float>::Constant(*value++);
      if (!level.observing[at]) continue;
      const FloatTile &lows = level.lows[at], &highs = level.highs[at], &masks = level.masks[at];
      for (Index p = 0; p < kHalf; ++p) {
        const Packet<float> outside =
            x - x.max(packet(lows, first + p)).min(packet(highs, first + p));
        sums[p] += outside * outside;
        weights[p] += packet(masks, first + p);
      }
    }
    for (Index p = 0; p < kHalf; ++p) {
      packet(scores.sums, first + p) = sums[p];
      packet(scores.weights, first + p) = weights[p];
    }
  }
  if (!screen_.rescales()) scores.weights = scores.weights.min(1);
}

// The nearest child goes first, and usually rules out most of the rest before they are sorted.
Index BoxTree::visit(Index height, Index node, const Screen::Row& target,
                     NeighbourQuery& query) const {
  if (height == 0) return query.search_tile(target, node), 1;
  const Level& level = levels_[height - 1];
  const RowBits* const observing = level.observing.data() + node * cols_;
  Screen::Scores scores;
  score(level, node, target, scores);
  RowBits wanted = query.admitted(scores, 0, observing);
  if (!wanted) return kNodeWork;

  const FloatTile bounds = scores.all();
  Index work = kNodeWork;
  const auto descend = [&](Index child) {
    const Index below = node * kChildren + child;
    const auto observes = [&](Index column) { return observing[column] >> child & 1; };
    if (!query.admits(bounds[child], level.lowest_rows[below], observes)) return;
    work += visit(height - 1, below, target, query);
  };
  Index nearest = std::countr_zero(wanted);
  for_marked_rows(wanted, [&](Index r) { nearest = bounds[r] < bounds[nearest] ? r : nearest; });
  descend(nearest);
  if (!(wanted &= ~(RowBits{1} << nearest))) return work;

  Candidate rest[kChildren];
  Index count = 0;
  for_marked_rows(wanted & query.admitted(scores, 0, observing),
                  [&](Index r) { rest[count++] = {bounds[r], static_cast<std::uint32_t>(r)}; });
  std::sort(rest, rest + count);
  for (Index k = 0; k < count; ++k) descend(rest[k].row);
  return work;
}

}  // namespace fastimpute
