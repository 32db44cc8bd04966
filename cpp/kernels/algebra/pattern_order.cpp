#include "kernels/algebra/pattern_order.hpp"

#include <bit>
#include <numeric>

namespace fastimpute {
namespace {

// Costs are in multiply-adds.
constexpr double kLeastPartCost = 300'000;  // repays handing a part to a thread
constexpr double kPartCostPerSum = 64;      // repays clearing and adding a part's sums
constexpr double kMostParts = 256;
constexpr double kRunCostPerFactorisation = 64;  // of rows of one pattern, before they are cut

std::uint64_t pattern_hash(Gaps gaps) {
  std::uint64_t hash = 0;
  for (const auto column : gaps) hash = (hash + column + 1) * 0x9E3779B97F4A7C15;
  return hash;
}

// Large systems are factorised by blocks, which is quicker.
double factorisation_cost(double size) { return size * size * std::min(size / 2, 8 + size / 8); }

double solved_size(const Table& table, Index row) {
  return is_sparse_row(table, row) ? table.cols() - table.n_gaps(row) : table.n_gaps(row);
}

}  // namespace

double expectation_cost(const Table& table) {
  const double d = table.cols();
  double total = 0;
  for (Index i = 0; i < table.rows(); ++i) {
    total += d * solved_size(table, i) + factorisation_cost(solved_size(table, i));
  }
  return 100 + d * d / 8 + total / table.rows();
}

std::vector<Index> rows_by_pattern(const Table& table, Runner& runner) {
  constexpr int kHashBits = 24, kCheapHashBits = 7;
  const auto key_of = [&](Index i, Gaps hashed, int n_bits) {  // the gap count, then a hash
    const std::uint64_t count = table.n_gaps(i);
    return count << n_bits | pattern_hash(hashed) >> (64 - n_bits);
  };
  const auto some_gaps = [&](Index i) -> std::array<std::int32_t, 3> {  // as loops mispredict
    const Gaps gaps = table.gaps(i);
    if (gaps.empty()) return {};
    return {gaps.front(), gaps[gaps.size() / 2], gaps.back()};
  };
  std::vector<Index> order(table.rows(), -1);
  std::vector<std::vector<std::pair<std::uint64_t, Index>>> gappy(table.blocks().count());
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    // A counting sort, with about as many keys as rows.
    const int n_bits =
        std::clamp<int>(std::bit_width(std::size_t(end - begin)) - 4, 1, kCheapHashBits);
    std::vector<std::uint16_t> keys(end - begin), firsts(((kMostCheapGaps + 1) << n_bits) + 1);
    for (Index i = begin; i < end; ++i) {
      if (table.n_gaps(i) <= kMostCheapGaps) {
        ++firsts[(keys[i - begin] = std::uint16_t(key_of(i, some_gaps(i), n_bits))) + 1];
      } else {
        gappy[begin / table.blocks().size].emplace_back(key_of(i, table.gaps(i), kHashBits), i);
      }
    }
    std::partial_sum(firsts.begin(), firsts.end(), firsts.begin());
    for (Index i = begin; i < end; ++i) {
      if (table.n_gaps(i) <= kMostCheapGaps) order[begin + firsts[keys[i - begin]]++] = i;
    }
  });

  std::vector<std::pair<std::uint64_t, Index>> rest;
  for (const auto& block : gappy) rest.insert(rest.end(), block.begin(), block.end());
  std::sort(rest.begin(), rest.end());
  std::erase(order, -1);
  for (const auto& [key, i] : rest) order.push_back(i);
  return order;
}

PatternOrder::PatternOrder(const Table& table, Runner& runner)
    : order_(rows_by_pattern(table, runner)) {
  const auto is_dense = [&](Index i) { return !is_sparse_row(table, i); };
  first_sparse_ = std::ranges::partition_point(order_, is_dense) - order_.begin();
  cut_parts(table);
}

void PatternOrder::cut_parts(const Table& table) {
  const Index n = table.rows();
  const double d = table.cols();
  const auto size_at = [&](Index r) { return solved_size(table, order_[r]); };
  const auto repeats = [&](Index r) {
    return r > 0 && table.n_gaps(order_[r]) > kMostCheapGaps &&
           std::ranges::equal(table.gaps(order_[r]), table.gaps(order_[r - 1]));
  };
  std::vector<float> costs(n);
  double total = 0, saved = 0;
  for (Index r = 0; r < n; ++r) {
    const double size = size_at(r);
    total += costs[r] =
        static_cast<float>(100 + (4 + 2 * size) * d + (repeats(r) ? 0 : factorisation_cost(size)));
  }
  for (Index r = first_sparse_; r < n; ++r) {
    const double n_gaps = d - size_at(r);
    saved += (100 + 2 * n_gaps * d + (repeats(r) ? 0 : factorisation_cost(n_gaps))) - costs[r];
  }
  repays_inversion_ = saved > 2 * d * d * d;

  const double wanted = std::max({kLeastPartCost, kPartCostPerSum * d * d, total / kMostParts});
  cuts_ = {0};
  double cost = 0;
  for (Index r = 0; r < n; cost += costs[r++]) {
    if (r == 0 || (r != first_sparse_ && cost < wanted)) continue;
    const bool can_cut = repeats(r)
                             ? cost >= kRunCostPerFactorisation * factorisation_cost(size_at(r))
                             : (r - cuts_.back()) % kLanes == 0 || repeats(r - 1);
    if (r == first_sparse_ || can_cut) cuts_.push_back(r), cost = 0;
  }
  if (n > 0) cuts_.push_back(n);
}

}  // namespace fastimpute
