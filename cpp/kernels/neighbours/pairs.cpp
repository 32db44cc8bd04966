#include "kernels/neighbours/pairs.hpp"

#include <optional>

#include "kernels/neighbours/tile_products.hpp"

namespace fastimpute {
namespace {

constexpr Index kGroupTiles = 4;  // two groups' tiles fit the second-level cache
constexpr Index kMostWaiting = 16;

std::vector<Screen::Row> prepare_all(const Screen& screen, Runner& runner) {
  std::vector<Screen::Row> rows(screen.reference().rows());
  runner.for_blocks({std::ssize(rows), 1024}, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) rows[i] = screen.prepare(screen.reference().row(i).data());
  });
  return rows;
}

// All the queries together outgrow the cache. So the rows that pass a target's limit wait in a
// queue, and its query is only woken when that is full.
class PairSearch {
 public:
  PairSearch(const Screen& screen, std::span<const Index> rows, SearchOptions options,
             std::span<std::vector<TopK>> lists, Runner& runner)
      : screen_(screen),
        screened_(prepare_all(screen, runner)),
        products_(screen, screened_),
        queries_(screened_.size()),
        limits_(screen.n_tiles(), FloatTile::Zero()),
        queues_(new Candidate[screened_.size() * kMostWaiting]),
        n_waiting_(screened_.size()) {
    const MatrixView reference = screen.reference();
    runner.for_blocks({std::ssize(rows), 1024}, [&](Index begin, Index end) {
      for (Index t = begin; t < end; ++t) {
        const Index i = rows[t];
        queries_[i].emplace(screen, reference.row(i).data(), screened_[i], options, lists[t]);
        limit(i) = queries_[i]->loosest_limit(0);
      }
    });
  }

  // Scores one tile's rows against the same or a later tile, and offers each to the other.
  void meet(Index early, Index late) {
    Screen::Scores scores;
    const Index first = late * kRows;
    TileProducts::Block block;
    const bool by_products = products_.suits_table() && early < late &&
                             products_.is_tight(early, late, limits_[early], limits_[late]);
    if (by_products) products_.multiply(early, late, block);
    for (Index i = early * kRows; i < std::min((early + 1) * kRows, std::ssize(screened_)); ++i) {
      if (!by_products && i + 2 < std::ssize(screened_)) {
        const Screen::Row& ahead = screened_[i + 2];
        prefetch(ahead.observed.data()), prefetch(ahead.values.data()), prefetch(ahead.gaps.data());
      }
      by_products ? products_.score(block, i, late, scores)
                  : screen_.score(screened_[i], late, scores);
      for_marked_rows(scores.below(limit(i)), [&](Index r) { offer(i, first + r, scores.of(r)); });
      if (early == late) continue;
      for_marked_rows(scores.below(limits_[late]),
                      [&](Index r) { offer(first + r, i, scores.of(r)); });
    }
  }

  void wake(Index target) {
    queries_[target]->consider({&queues_[target * kMostWaiting], n_waiting_[target]});
    n_waiting_[target] = 0;
  }

 private:
  static constexpr Index kRows = Screen::kRows;

  float& limit(Index row) { return limits_[row / kRows][row % kRows]; }

  // Each target is offered rows in ascending order.
  void offer(Index target, Index row, float score) {
    queues_[target * kMostWaiting + n_waiting_[target]] = {score, static_cast<std::uint32_t>(row)};
    if (++n_waiting_[target] < kMostWaiting) return;
    wake(target);
    limit(target) = queries_[target]->loosest_limit(row);
  }

  const Screen& screen_;
  const std::vector<Screen::Row> screened_;
  const TileProducts products_;
  std::vector<std::optional<NeighbourQuery>> queries_;
  std::vector<FloatTile> limits_;  // 0, which nothing passes, for a row that is not a target
  std::unique_ptr<Candidate[]> queues_;
  std::vector<std::uint16_t> n_waiting_;
};

}  // namespace

// Groups of tiles i and j meet in round i + j. So no group is in two pairs at once, and each meets
// the others in ascending order.
void search_pairs(const Screen& screen, std::span<const Index> rows, SearchOptions options,
                  std::span<std::vector<TopK>> lists, Runner& runner) {
  PairSearch search(screen, rows, options, lists, runner);
  const Blocks groups{screen.n_tiles(), kGroupTiles};
  runner.expect(groups.count() * (groups.count() + 1) / 2);
  for (Index round = 0; round < 2 * groups.count() - 1; ++round) {
    const Index first = std::max<Index>(round - groups.count() + 1, 0);
    runner.for_each(round / 2 - first + 1, [&](Index pair) {
      const Index i = first + pair, j = round - i;
      for (Index late = groups.begin(j); late < groups.end(j); ++late) {
        for (Index early = groups.begin(i); early < std::min(late + 1, groups.end(i)); ++early) {
          search.meet(early, late);
          runner.checkpoint();
        }
      }
      runner.advance();
    });
  }
  runner.for_blocks({std::ssize(rows), 256}, [&](Index begin, Index end) {
    for (Index t = begin; t < end; ++t) search.wake(rows[t]);
  });
}

}  // namespace fastimpute
