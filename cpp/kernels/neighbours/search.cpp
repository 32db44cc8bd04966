#include "kernels/neighbours/search.hpp"

#include <cstring>
#include <stdexcept>

#include "kernels/neighbours/pairs.hpp"
#include "kernels/neighbours/spatial_order.hpp"

namespace fastimpute {
namespace {

constexpr Index kNeighboursPerBlock = 1 << 18;  // 4 MB of lists for each thread
constexpr Index kMostBlockTargets = 64;         // which share each tile while it is in the cache
constexpr Index kLeastBlockCells = 200'000;     // compared, to repay handing a block to a thread

constexpr Index kTrialTargets = 24;
constexpr Index kLeastTrialRows = 2048;  // of the reference; fewer are scanned in a moment
// A tree nearly always pays up to the first width, and seldom beyond the second.
constexpr Index kNarrowColumns = 10, kMostTreeColumns = 32;
constexpr double kTreeHandicap = 2;  // a tile costs it more than it does a scan

// The searches of a block of targets.
class QueryBlock {
 public:
  QueryBlock(const Screen& screen, MatrixView targets, std::span<const Index> rows,
             SearchOptions options)
      : screen_(screen), results_(rows.size()) {
    screened_.reserve(rows.size()), queries_.reserve(rows.size());
    for (std::size_t t = 0; t < rows.size(); ++t) {
      const double* const target = targets.data() + rows[t] * targets.cols();
      results_[t].target = rows[t];
      screened_.push_back(screen.prepare(target));
      queries_.emplace_back(screen, target, screened_[t], options, results_[t].lists);
    }
  }

  // Returns how many rows were near enough for some list of their target.
  Index scan(Runner& runner) {
    for (Index tile = 0; tile < screen_.n_tiles(); ++tile) {
      if (queries_.size() > 1 || tile % 64 == 0) runner.checkpoint();  // it reads the clock
      for (std::size_t t = 0; t < queries_.size(); ++t) {
        queries_[t].search_tile(screened_[t], tile);
      }
    }
    Index n_near = 0;
    for (const NeighbourQuery& query : queries_) n_near += query.n_near();
    return n_near;
  }

  // Returns the work done, in tiles.
  Index descend(const BoxTree& tree, Runner& runner) {
    Index work = 0;
    for (std::size_t t = 0; t < queries_.size(); ++t) {
      const Index own = tree.search(screened_[t], queries_[t]);
      if (own > 1000) runner.checkpoint();
      work += own;
    }
    return work;
  }

  std::span<SearchResult> results() { return results_; }

 private:
  const Screen& screen_;
  std::vector<SearchResult> results_;
  std::vector<Screen::Row> screened_;
  std::vector<NeighbourQuery> queries_;
};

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

NeighbourIndex::NeighbourIndex(MatrixView reference, bool rescale, Runner& runner)
    : screen_(reference, rescale, runner) {
  if (reference.rows() > std::numeric_limits<std::uint32_t>::max()) {
    throw std::length_error("a neighbour search takes at most 4 billion rows; fit on a sample");
  }
}

const BoxTree& NeighbourIndex::tree(Runner& runner) const {
  return tree_.get([&] { return BoxTree(reference(), screen_.rescales(), runner); });
}

bool NeighbourIndex::is_reference(MatrixView targets) const {
  return targets.rows() == reference().rows() &&
         (targets.size() == 0 ||
          std::memcmp(reference().data(), targets.data(), targets.size() * sizeof(double)) == 0);
}

SearchRoute NeighbourIndex::quickest_route(MatrixView targets, std::span<const Index> rows,
                                           SearchOptions options, Runner& runner) const {
  const Index n = reference().rows(), n_targets = std::ssize(rows);
  if (n < kLeastTrialRows || n_targets == 0) return SearchRoute::kScan;
  const Index per_target = options.n_neighbours * (options.per_column ? cols() : 1);
  if (n_targets < 10 * kTrialTargets || per_target * kTrialTargets > kNeighboursPerBlock) {
    return cols() <= kNarrowColumns ? SearchRoute::kTree : SearchRoute::kScan;
  }
  std::vector<Index> tried(kTrialTargets);
  for (Index t = 0; t < kTrialTargets; ++t) tried[t] = rows[t * n_targets / kTrialTargets];

  if (cols() <= kMostTreeColumns) {
    const BoxTree& boxes = tree(runner);
    const Index work = QueryBlock(boxes.screen(), targets, tried, options).descend(boxes, runner);
    if (kTreeHandicap * work < kTrialTargets * screen_.n_tiles()) return SearchRoute::kTree;
  }
  // Pairs pay if most rows are targets, all their lists fit in memory, and few rows have to queue.
  if (3 * n_targets < 2 * n || !is_reference(targets)) return SearchRoute::kScan;
  const Index n_lists = options.per_column ? reference().array().isNaN().count() : n;
  if (n_lists * options.n_neighbours > std::max(2 * reference().size(), kNeighboursPerBlock)) {
    return SearchRoute::kScan;
  }
  const Index n_near = QueryBlock(screen_, targets, tried, options).scan(runner) / kTrialTargets;
  return 1000 * n_near < n * (cols() + 12) ? SearchRoute::kPairs : SearchRoute::kScan;
}

void NeighbourIndex::search(MatrixView targets, std::span<const Index> rows, SearchOptions options,
                            const std::function<void(std::span<SearchResult>)>& use, Runner& runner,
                            SearchRoute route) const {
  const Index n_targets = std::ssize(rows);
  options.n_neighbours =
      std::clamp<Index>(options.n_neighbours, 1, std::max<Index>(reference().rows(), 1));
  if (route == SearchRoute::kQuickest) route = quickest_route(targets, rows, options, runner);

  // A target's result does not depend on its block, so blocks are sized for speed and memory.
  const Index per_target = options.n_neighbours * (options.per_column ? cols() + 1 : 1);
  const Index affordable =
      std::clamp<Index>(kNeighboursPerBlock / per_target, 1, kMostBlockTargets);
  const Index worthwhile =
      std::max(n_targets / 16, kLeastBlockCells / (reference().size() + 1)) + 1;
  const Blocks blocks{n_targets, std::min(affordable, worthwhile)};

  if (route == SearchRoute::kPairs) {
    if (!is_reference(targets)) throw std::invalid_argument("the targets are not the reference");
    std::vector<std::vector<TopK>> lists(n_targets);
    search_pairs(screen_, rows, options, lists, runner);
    runner.expect(n_targets);
    return runner.for_blocks(blocks, [&](Index begin, Index end) {
      std::vector<SearchResult> results;
      for (Index t = begin; t < end; ++t) results.push_back({rows[t], std::move(lists[t])});
      use(results);
      runner.advance(end - begin);
    });
  }

  // Targets that lie close together find the same tiles in the cache.
  const BoxTree* const boxes = route == SearchRoute::kTree ? &tree(runner) : nullptr;
  const std::vector<Index> order =
      boxes ? spatial_order(targets, rows, runner) : std::vector<Index>{};
  if (boxes) rows = order;
  runner.expect(n_targets);
  runner.for_blocks(blocks, [&](Index begin, Index end) {
    QueryBlock block(boxes ? boxes->screen() : screen_, targets, rows.subspan(begin, end - begin),
                     options);
    boxes ? block.descend(*boxes, runner) : block.scan(runner);
    use(block.results());
    runner.advance(end - begin);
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
