#include "kernels/neighbours.hpp"

#include <cstring>
#include <optional>

#include "kernels/seeker.hpp"

namespace fastimpute {
namespace {

constexpr Index kFewTargets = 12;  // below this, building the screen costs more than it saves
constexpr Index kNeighboursPerBlock = 1 << 18;
constexpr Index kTilePanels = 4;

std::vector<Seeker> start(MatrixView reference, MatrixView targets, std::span<const Index> rows,
                          Search search, const Screen* screen, std::span<Found> found) {
  std::vector<Seeker> seekers;
  seekers.reserve(rows.size());
  for (std::size_t t = 0; t < rows.size(); ++t) {
    found[t].target = rows[t];
    seekers.emplace_back(reference, targets.data() + rows[t] * targets.cols(), search, screen,
                         found[t]);
  }
  return seekers;
}

// A pair's score serves both its rows if the targets are the reference rows. That pays if most rows
// are targets, but it holds every list at once.
bool is_mutual(MatrixView reference, MatrixView targets, std::span<const Index> rows,
               Search search) {
  const Index n = reference.rows();
  if (n < 4 * kTilePanels * kPanelRows || 3 * std::ssize(rows) < 2 * n || targets.rows() != n)
    return false;
  const Index n_lists = search.per_column ? reference.array().isNaN().count() : n;
  return n_lists * search.n_neighbours <= std::max(2 * reference.size(), kNeighboursPerBlock) &&
         std::memcmp(reference.data(), targets.data(), reference.size() * sizeof(double)) == 0;
}

// Scores one panel's rows against a later panel, and offers each to the other. A row that is not a
// target has no seeker.
void introduce(const Screen& screen, MatrixView reference, Index early, Index late,
               std::span<Seeker* const> seekers) {
  const auto limit_of = [&](Index r) {
    const Seeker* seeker = seekers[late * kPanelRows + r];
    return seeker && early < late ? seeker->loosest() : 0;
  };
  Panel limits = Panel::NullaryExpr(limit_of);
  Screen::Scores scores;
  for (Index i = early * kPanelRows; i < std::min((early + 1) * kPanelRows, reference.rows());
       ++i) {
    if (seekers[i]) {
      screen.score(seekers[i]->probe(), late, scores);
      seekers[i]->meet_panel(late, scores);
    } else {
      screen.score(screen.prepare(reference.row(i).data()), late, scores);
    }
    for_bits(scores.below(limits), [&](Index r) {
      seekers[late * kPanelRows + r]->meet_scored_row(i, scores.sums[r], scores.weights[r]);
      limits[r] = limit_of(r);
    });
  }
}

// Tiles i and j meet in round i + j. So no tile is in two pairs at once, and each meets the others
// in ascending order.
void search_mutually(const Screen& screen, MatrixView reference, std::span<const Index> rows,
                     Search search, std::span<Found> found, Runner& runner) {
  std::vector<Seeker> seekers = start(reference, reference, rows, search, &screen, found);
  std::vector<Seeker*> of_row(screen.n_panels() * kPanelRows);
  for (std::size_t t = 0; t < rows.size(); ++t) of_row[rows[t]] = &seekers[t];

  const Blocks tiles{screen.n_panels(), kTilePanels};
  runner.expect(tiles.count() * (tiles.count() + 1) / 2);
  for (Index round = 0; round < 2 * tiles.count() - 1; ++round) {
    const Index first = std::max<Index>(round - tiles.count() + 1, 0);
    runner.for_each(round / 2 - first + 1, [&](Index pair) {
      const Index i = first + pair, j = round - i;
      for (Index early = tiles.begin(i); early < tiles.end(i); ++early) {
        for (Index late = std::max(early, tiles.begin(j)); late < tiles.end(j); ++late) {
          introduce(screen, reference, early, late, of_row);
          runner.checkpoint();
        }
      }
      runner.advance();
    });
  }
}

void search_block(const Screen* screen, MatrixView reference, std::span<Seeker> seekers,
                  Runner& runner) {
  const Blocks panels{reference.rows(), kPanelRows};
  Screen::Scores scores;
  for (Index panel = 0; panel < panels.count(); ++panel) {
    if (screen || panel % 64 == 0) runner.checkpoint();
    for (Seeker& seeker : seekers) {
      if (screen) {
        screen->score(seeker.probe(), panel, scores);
        seeker.meet_panel(panel, scores);
      } else {
        for (Index i = panels.begin(panel); i < panels.end(panel); ++i) seeker.meet_row(i);
      }
    }
  }
}

}  // namespace

double average(const NeighbourList& donors, MatrixView reference, Index column, bool by_distance) {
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

void search_neighbours(MatrixView reference, MatrixView targets, std::span<const Index> rows,
                       Search search, const std::function<void(std::span<Found>)>& use,
                       Runner& runner) {
  const Index n_targets = std::ssize(rows);
  search.n_neighbours =
      std::clamp<Index>(search.n_neighbours, 1, std::max<Index>(reference.rows(), 1));
  std::optional<Screen> built;
  const Screen* screen =
      n_targets >= kFewTargets ? &built.emplace(reference, search.rescale, runner) : nullptr;

  // A target's result does not depend on its block, so blocks are sized for speed and memory.
  const Index per_target = search.n_neighbours * (search.per_column ? reference.cols() + 1 : 1);
  const Index affordable = std::clamp<Index>(kNeighboursPerBlock / per_target, 1, 64);
  const Index worthwhile = std::max(n_targets / 16, 200'000 / (reference.size() + 1)) + 1;
  const Blocks blocks{n_targets, std::min(affordable, worthwhile)};
  const auto hand_over = [&](std::span<Found> block) {
    for (Found& found : block) {
      for (auto& list : found.lists) std::sort_heap(list.begin(), list.end());
    }
    use(block);
    runner.advance(std::ssize(block));
  };

  if (is_mutual(reference, targets, rows, search)) {
    std::vector<Found> found(n_targets);
    search_mutually(*screen, reference, rows, search, found, runner);
    runner.expect(n_targets);
    return runner.for_blocks(blocks, [&](Index begin, Index end) {
      hand_over(std::span(found).subspan(begin, end - begin));
    });
  }
  runner.expect(n_targets);
  runner.for_blocks(blocks, [&](Index begin, Index end) {
    std::vector<Found> found(end - begin);
    auto seekers =
        start(reference, targets, rows.subspan(begin, end - begin), search, screen, found);
    search_block(screen, reference, seekers, runner);
    hand_over(found);
  });
}

MarkedGaps::MarkedGaps(MatrixView matrix) : first(matrix.rows() + 1, 0) {
  for (Index i = 0; i < matrix.rows(); ++i) {
    first[i + 1] = first[i] + matrix.row(i).array().isNaN().count();
    if (first[i + 1] > first[i]) incomplete_rows.push_back(i);
  }
}

Vector average_donors(MatrixView reference, MatrixView targets, Index n_neighbours, bool rescale,
                      bool by_distance, Runner& runner) {
  const MarkedGaps gaps(targets);
  Vector values(gaps.first.back());
  const auto use = [&](std::span<Found> block) {
    for (const auto& [i, lists] : block) {
      for (Index k = 0, gap = 0; k < targets.cols(); ++k) {
        if (!std::isnan(targets(i, k))) continue;
        values[gaps.first[i] + gap] = average(lists[gap], reference, k, by_distance);
        ++gap;
      }
    }
  };
  search_neighbours(reference, targets, gaps.incomplete_rows, {n_neighbours, rescale, true}, use,
                    runner);
  return values;
}

}  // namespace fastimpute
