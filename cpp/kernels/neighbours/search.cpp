#include "kernels/neighbours/search.hpp"

#include <cstring>

#include "kernels/neighbours/query.hpp"

namespace fastimpute {
namespace {

constexpr Index kRows = Screen::kRows;
constexpr Index kNeighboursPerBlock = 1 << 18;  // 4 MB of lists for each thread
constexpr Index kMostBlockTargets = 64;         // which share each tile while it is in the cache
constexpr Index kLeastBlockCells = 200'000;     // compared, to repay handing a block to a thread
constexpr Index kGroupTiles = 4;                // two groups' tiles fit the second-level cache

std::vector<NeighbourQuery> start_queries(const NeighbourIndex& index, MatrixView targets,
                                          std::span<const Index> rows, SearchOptions options,
                                          std::span<SearchResult> results) {
  std::vector<NeighbourQuery> queries;
  queries.reserve(rows.size());
  for (std::size_t t = 0; t < rows.size(); ++t) {
    results[t].target = rows[t];
    queries.emplace_back(index, targets.data() + rows[t] * targets.cols(), options, results[t]);
  }
  return queries;
}

// A pair's score serves both its rows if the targets are the reference rows. That pays if most rows
// are targets, but it holds every list at once.
bool is_symmetric(MatrixView reference, MatrixView targets, std::span<const Index> rows,
                  SearchOptions search) {
  const Index n = reference.rows();
  if (n < 4 * kGroupTiles * kRows || 3 * std::ssize(rows) < 2 * n || targets.rows() != n)
    return false;
  const Index n_lists = search.per_column ? reference.array().isNaN().count() : n;
  return n_lists * search.n_neighbours <= std::max(2 * reference.size(), kNeighboursPerBlock) &&
         std::memcmp(reference.data(), targets.data(), reference.size() * sizeof(double)) == 0;
}

// Scores one tile's rows against a later tile, and offers each to the other. A row that is not a
// target has no query.
void screen_tile_pair(const Screen& screen, MatrixView reference, Index early, Index late,
                      std::span<NeighbourQuery* const> queries) {
  const auto limit_of = [&](Index r) {
    const NeighbourQuery* query = queries[late * kRows + r];
    return query && early < late ? query->loosest_limit() : 0;
  };
  FloatTile limits = FloatTile::NullaryExpr(limit_of);
  Screen::Scores scores;
  for (Index i = early * kRows; i < std::min((early + 1) * kRows, reference.rows()); ++i) {
    if (queries[i]) {
      screen.score(queries[i]->screened(), late, scores);
      queries[i]->screen_tile(late, scores);
    } else {
      screen.score(screen.prepare(reference.row(i).data()), late, scores);
    }
    for_marked_rows(scores.below(limits), [&](Index r) {
      queries[late * kRows + r]->screen_row(i, scores.sums[r], scores.weights[r]);
      limits[r] = limit_of(r);
    });
  }
}

// Groups of tiles i and j meet in round i + j. So no group is in two pairs at once, and each meets
// the others in ascending order.
void search_symmetrically(const NeighbourIndex& index, std::span<const Index> rows,
                          SearchOptions search, std::span<SearchResult> found, Runner& runner) {
  const Screen& screen = index.screen();
  const MatrixView reference = index.reference();
  std::vector<NeighbourQuery> queries = start_queries(index, reference, rows, search, found);
  std::vector<NeighbourQuery*> of_row(screen.n_tiles() * kRows);
  for (std::size_t t = 0; t < rows.size(); ++t) of_row[rows[t]] = &queries[t];

  const Blocks groups{screen.n_tiles(), kGroupTiles};
  runner.expect(groups.count() * (groups.count() + 1) / 2);
  for (Index round = 0; round < 2 * groups.count() - 1; ++round) {
    const Index first = std::max<Index>(round - groups.count() + 1, 0);
    runner.for_each(round / 2 - first + 1, [&](Index pair) {
      const Index i = first + pair, j = round - i;
      for (Index early = groups.begin(i); early < groups.end(i); ++early) {
        for (Index late = std::max(early, groups.begin(j)); late < groups.end(j); ++late) {
          screen_tile_pair(screen, reference, early, late, of_row);
          runner.checkpoint();
        }
      }
      runner.advance();
    });
  }
}

void search_block(const Screen& screen, std::span<NeighbourQuery> queries, Runner& runner) {
  Screen::Scores scores;
  for (Index tile = 0; tile < screen.n_tiles(); ++tile) {
    if (queries.size() > 1 || tile % 64 == 0) runner.checkpoint();  // it reads the clock
    for (NeighbourQuery& query : queries) {
      screen.score(query.screened(), tile, scores);
      query.screen_tile(tile, scores);
    }
  }
}

}  // namespace

double average(std::span<const Neighbour> donors, MatrixView reference, Index column,
               bool by_distance) {
  if (donors.empty()) return kNaN;
  const bool has_match = donors.front().distance == 0;
  double sum = 0, total = 0;
  for (const auto [distance, row] : donors) {
    const double weight = !by_distance ? 1 : has_match ? distance == 0 : 1 / std::sqrt(distance);
    sum += weight * reference(row, column);
    total += weight;
  }
  return sum / total;
}

void NeighbourIndex::search(MatrixView targets, std::span<const Index> rows, SearchOptions options,
                            const std::function<void(std::span<SearchResult>)>& use,
                            Runner& runner) const {
  const Index n_targets = std::ssize(rows);
  options.n_neighbours =
      std::clamp<Index>(options.n_neighbours, 1, std::max<Index>(reference_.rows(), 1));

  // A target's result does not depend on its block, so blocks are sized for speed and memory.
  const Index per_target = options.n_neighbours * (options.per_column ? cols() + 1 : 1);
  const Index affordable =
      std::clamp<Index>(kNeighboursPerBlock / per_target, 1, kMostBlockTargets);
  const Index worthwhile = std::max(n_targets / 16, kLeastBlockCells / (reference_.size() + 1)) + 1;
  const Blocks blocks{n_targets, std::min(affordable, worthwhile)};
  const auto hand_over = [&](std::span<SearchResult> block) {
    use(block);
    runner.advance(std::ssize(block));
  };

  if (is_symmetric(reference_, targets, rows, options)) {
    std::vector<SearchResult> results(n_targets);
    search_symmetrically(*this, rows, options, results, runner);
    runner.expect(n_targets);
    return runner.for_blocks(blocks, [&](Index begin, Index end) {
      hand_over(std::span(results).subspan(begin, end - begin));
    });
  }
  runner.expect(n_targets);
  runner.for_blocks(blocks, [&](Index begin, Index end) {
    std::vector<SearchResult> results(end - begin);
    auto queries =
        start_queries(*this, targets, rows.subspan(begin, end - begin), options, results);
    search_block(screen_, queries, runner);
    hand_over(results);
  });
}

MarkedGaps::MarkedGaps(MatrixView matrix) : first(matrix.rows() + 1, 0) {
  for (Index i = 0; i < matrix.rows(); ++i) {
    first[i + 1] = first[i] + matrix.row(i).array().isNaN().count();
    if (first[i + 1] > first[i]) incomplete_rows.push_back(i);
  }
}

Vector KnnModel::fill(MatrixView targets, Runner& runner) const {
  const MarkedGaps gaps(targets);
  Vector values(gaps.first.back());
  const auto use = [&](std::span<SearchResult> block) {
    for (auto& [i, lists] : block) {
      for (Index k = 0, gap = 0; k < targets.cols(); ++k) {
        if (!std::isnan(targets(i, k))) continue;
        values[gaps.first[i] + gap] =
            average(lists[gap].sorted(), index.reference(), k, by_distance);
        ++gap;
      }
    }
  };
  index.search(targets, gaps.incomplete_rows, {n_neighbours, true}, use, runner);
  return values;
}

}  // namespace fastimpute
