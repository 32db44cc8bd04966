// The rows of a table, grouped by the values of one column.
#pragma once

#include <optional>

#include "kernels/rules/search.hpp"

namespace fastimpute {

struct KeyGroups {
  // Of a sample of the rows, which shows a few levels as well as all would. Empty if it has more.
  static std::optional<KeyGroups> of_levels(const RuleTable& table, Index column);
  static KeyGroups of_all(const RuleTable& table, Index column);

  Index size() const { return std::ssize(keys); }
  std::span<const Index> operator[](Index group) const {
    return std::span(rows).subspan(starts[group], starts[group + 1] - starts[group]);
  }

  std::vector<double> keys;  // ascending
  std::vector<Index> starts, rows;
};

// Some pairs of rows that have the same value, found without grouping them all.
std::vector<std::pair<Index, Index>> sample_twins(const RuleTable& table, Index column);

}  // namespace fastimpute
