#include "kernels/neighbours/query.hpp"

#include "kernels/neighbours/distance.hpp"

namespace fastimpute {

NeighbourQuery::NeighbourQuery(const Screen& screen, const double* target,
                               const Screen::Row& screened, SearchOptions options,
                               std::vector<TopK>& lists)
    : screen_(screen),
      target_(target),
      error_(screened.error),
      lists_(lists),
      entries_(options.per_column ? screened.gaps.size() : 1, {kAnyColumn}) {
  lists_.reserve(entries_.size());
  for (std::size_t l = 0; l < entries_.size(); ++l) {
    if (options.per_column) entries_[l].column = screened.gaps[l];
    lists_.emplace_back(options.n_neighbours);
  }
}

RowBits NeighbourQuery::admitted_of(RowBits near, const Screen::Scores& scores, Index lowest_row,
                                    const RowBits* observing) {
  RowBits wanted = 0;
  bool is_open = false;
  for (const auto [column, limit, last_row] : entries_) {
    if (lowest_row >= last_row) continue;
    is_open = true;
    const RowBits donors = near & ~wanted & (column == kAnyColumn ? near : observing[column]);
    if (donors) wanted |= limit == loosest_limit_ ? donors : donors & scores.below(limit);
  }
  n_near_ += is_open ? std::popcount(near) : 0;
  return wanted;
}

void NeighbourQuery::consider(std::span<Candidate> candidates) {
  if (candidates.size() <= 8) {
    for (const Candidate one : candidates) prefetch(screen_.reference().row(one.row).data());
  }
  std::sort(candidates.begin(), candidates.end());
  for (const auto [score, row] : candidates) {
    if (!(score < loosest_limit_)) return;
    const double* const cells = screen_.reference().row(row).data();
    const auto observes = [&](Index column) { return !std::isnan(cells[column]); };
    const Index number = screen_.number_of(row);
    if (admits(score, number, observes)) measure(cells, number);
  }
}

void NeighbourQuery::search_tile(const Screen::Row& screened, Index tile) {
  Screen::Scores scores;
  screen_.score(screened, tile, scores);
  const RowBits wanted = admitted(scores, screen_.lowest_row(tile), screen_.observing(tile));
  if (!wanted) return;
  Candidate candidates[Screen::kRows];
  std::size_t count = 0;
  for_marked_rows(wanted, [&](Index r) {
    candidates[count++] = {scores.of(r), static_cast<std::uint32_t>(tile * Screen::kRows + r)};
  });
  consider({candidates, count});
}

void NeighbourQuery::measure(const double* cells, Index number) {
  const double distance =
      squared_distance(target_, cells, screen_.reference().cols(), screen_.rescales());
  if (std::isnan(distance)) return;
  loosest_limit_ = 0;
  for (std::size_t l = 0; l < entries_.size(); ++l) {
    auto& [column, limit, last_row] = entries_[l];
    const bool can_donate = column == kAnyColumn || !std::isnan(cells[column]);
    if (can_donate && lists_[l].offer({distance, number}) && lists_[l].is_full()) {
      const Neighbour farthest = lists_[l].farthest();
      // Lists often end on the same row, and so share their limit.
      limit = l > 0 && lists_[l - 1].bound() == farthest.distance
                  ? entries_[l - 1].limit
                  : screen_.limit(error_, farthest.distance);
      if (farthest.distance == 0) last_row = farthest.row;
    }
    loosest_limit_ = std::max(loosest_limit_, limit);
  }
}

}  // namespace fastimpute
