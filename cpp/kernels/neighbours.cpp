#include "kernels/neighbours.hpp"

#include <bit>
#include <optional>
#include <utility>

#include "kernels/distance.hpp"
#include "kernels/screen.hpp"

namespace fastimpute {
namespace {

constexpr Index kFewTargets = 12;  // below this, building the screen costs more than it saves
constexpr Index kNeighboursPerBlock = 1 << 18;
constexpr Index kAnyColumn = -1;

// One target's search in progress. Each list is a heap with its farthest member on top.
class Seeker {
 public:
  Seeker(MatrixView reference, const double* target, Search search, const Screen* screen,
         Found& found)
      : reference_(reference), target_(target), search_(search), screen_(screen), found_(found) {
    if (screen) probe_ = screen->prepare(target);
    for (Index k = 0; search.per_column && k < reference.cols(); ++k) {
      if (std::isnan(target[k])) columns_.push_back(k);
    }
    if (!search.per_column) columns_.push_back(kAnyColumn);
    found.lists.resize(columns_.size());
    for (auto& list : found.lists) list.reserve(search.n_neighbours);
    limits_.assign(columns_.size(), loosest_);
  }

  void meet_row(Index row) {
    const double* cells = reference_.data() + row * reference_.cols();
    const double distance = squared_distance(target_, cells, reference_.cols(), search_.rescale);
    if (std::isnan(distance)) return;
    for (std::size_t l = 0; l < columns_.size(); ++l) {
      if (columns_[l] != kAnyColumn && std::isnan(cells[columns_[l]])) continue;
      offer_neighbour({distance, row}, search_.n_neighbours, found_.lists[l]);
    }
  }

  void meet_panel(Index panel) {
    Screen::Scores scores;
    screen_->score(probe_, panel, scores);
    Screen::Bits wanted = scores.below(loosest_);
    if (wanted && search_.per_column) {
      const Screen::Bits near = std::exchange(wanted, 0);
      for (std::size_t l = 0; l < columns_.size(); ++l) {
        const Screen::Bits donors = near & screen_->observing(panel, columns_[l]) & ~wanted;
        if (donors) wanted |= donors & scores.below(limits_[l]);
      }
    }
    if (!wanted) return;
    for (; wanted; wanted &= wanted - 1)
      meet_row(panel * Screen::kPanel + std::countr_zero(wanted));
    tighten_limits();
  }

  void finish() {
    for (auto& list : found_.lists) std::sort_heap(list.begin(), list.end());
  }

 private:
  void tighten_limits() {
    for (std::size_t l = 0; l < columns_.size(); ++l) {
      const NeighbourList& list = found_.lists[l];
      if (std::ssize(list) < search_.n_neighbours) continue;
      const double farthest = list.front().distance;
      limits_[l] = farthest == 0 ? 0 : screen_->limit(probe_, farthest);  // nothing beats 0
    }
    loosest_ = *std::max_element(limits_.begin(), limits_.end());
  }

  const MatrixView reference_;
  const double* const target_;
  const Search search_;
  const Screen* const screen_;
  Found& found_;
  Screen::Probe probe_;
  std::vector<Index> columns_;
  std::vector<float> limits_;
  float loosest_ = std::numeric_limits<float>::infinity();
};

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
  std::optional<Screen> screen;
  if (n_targets >= kFewTargets) screen.emplace(reference, search.rescale, runner);

  // A target's result does not depend on its block, so blocks are sized for speed and memory.
  const Index per_target = search.n_neighbours * (search.per_column ? reference.cols() + 1 : 1);
  const Index affordable = std::clamp<Index>(kNeighboursPerBlock / per_target, 1, 64);
  const Index worthwhile = std::max(n_targets / 16, 200'000 / (reference.size() + 1)) + 1;
  const Blocks panels{reference.rows(), Screen::kPanel};
  runner.expect(n_targets);
  runner.for_blocks({n_targets, std::min(affordable, worthwhile)}, [&](Index begin, Index end) {
    std::vector<Found> found(end - begin);
    std::vector<Seeker> seekers;
    seekers.reserve(found.size());
    for (Index t = 0; t < end - begin; ++t) {
      found[t].target = rows[begin + t];
      const double* target = targets.data() + found[t].target * targets.cols();
      seekers.emplace_back(reference, target, search, screen ? &*screen : nullptr, found[t]);
    }
    for (Index panel = 0; panel < panels.count(); ++panel) {
      if (screen) runner.checkpoint();
      for (Seeker& seeker : seekers) {
        if (screen) {
          seeker.meet_panel(panel);
        } else {
          for (Index i = panels.begin(panel); i < panels.end(panel); ++i) seeker.meet_row(i);
        }
      }
    }
    for (Seeker& seeker : seekers) seeker.finish();
    use(found);
    runner.advance(end - begin);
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
