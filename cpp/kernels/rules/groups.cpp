#include "kernels/rules/groups.hpp"

#include <bit>

#include "support/random.hpp"

namespace fastimpute {
namespace {

// Numbers distinct values as they come, in a hash table with linear probing.
class ValueNumbers {
 public:
  Index number(double value) {
    Index& slot = find(value);
    if (slot >= 0) return slot;
    slot = std::ssize(values);
    values.push_back(value);
    if (4 * values.size() > slots_.size()) {
      slots_.assign(4 * slots_.size(), -1);
      for (Index k = 0; k < std::ssize(values); ++k) find(values[k]) = k;
    }
    return std::ssize(values) - 1;
  }

  std::vector<double> values;

 private:
  Index& find(double value) {
    const auto bits = std::bit_cast<std::uint64_t>(value + 0.0);  // never −0
    const std::size_t mask = slots_.size() - 1;
    std::size_t at = ((bits ^ bits >> 32) * 0x9E3779B97F4A7C15) >> 32 & mask;
    while (slots_[at] >= 0 && values[slots_[at]] != value) at = (at + 1) & mask;
    return slots_[at];
  }

  std::vector<Index> slots_ = std::vector<Index>(512, -1);
};

// Takes one row of each run of `stride`.
std::optional<KeyGroups> group_rows(const RuleTable& table, Index column, Index stride,
                                    Index most) {
  ValueNumbers numbers;
  Random random(0);
  std::vector<std::pair<Index, Index>> coded;
  for (Index first = 0; first + stride <= table.n_rows(); first += stride) {
    const Index row = first + (stride > 1 ? random.below(stride) : 0);
    if (std::isnan(table.at(row, column))) continue;
    coded.emplace_back(row, numbers.number(table.at(row, column)));
    if (coded.back().second >= most) return {};
  }
  KeyGroups groups{numbers.values, {0}, std::vector<Index>(coded.size())};
  std::ranges::sort(groups.keys);
  std::vector<Index> next(groups.size());
  for (const auto& [row, code] : coded) ++next[code];
  for (const double key : groups.keys) {
    const Index start = groups.starts.back();
    groups.starts.push_back(start + std::exchange(next[numbers.number(key)], start));
  }
  for (const auto& [row, code] : coded) groups.rows[next[code]++] = row;
  return groups;
}

}  // namespace

std::optional<KeyGroups> KeyGroups::of_levels(const RuleTable& table, Index column) {
  constexpr Index kMostRows = 30'000;
  return group_rows(table, column, table.n_rows() / kMostRows + 1, kMostKeyLevels);
}

KeyGroups KeyGroups::of_all(const RuleTable& table, Index column) {
  return *group_rows(table, column, 1, table.n_rows());
}

std::vector<std::pair<Index, Index>> sample_twins(const RuleTable& table, Index column) {
  constexpr Index kTwins = 256;
  // A run of neighbouring rows holds twins if the table is sorted, and runs far apart if it is not.
  constexpr Index kRun = 4, kMostRuns = 16'384;
  ValueNumbers numbers;
  std::vector<Index> last_rows;
  std::vector<std::pair<Index, Index>> twins;
  const Blocks runs{table.n_rows(), kRun};
  Scatter scatter(runs.count());
  for (Index n = std::min(runs.count(), kMostRuns); n > 0 && std::ssize(twins) < kTwins; --n) {
    const Index run = scatter.next();
    for (Index i = runs.begin(run); i < runs.end(run); ++i) {
      if (std::isnan(table.at(i, column))) continue;
      const Index code = numbers.number(table.at(i, column));
      if (code == std::ssize(last_rows)) {
        last_rows.push_back(i);
      } else {
        twins.emplace_back(std::exchange(last_rows[code], i), i);
      }
    }
  }
  return twins;
}

}  // namespace fastimpute
