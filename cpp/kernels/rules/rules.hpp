// The two shapes of rule that a table's rows can obey.
#pragma once

#include <algorithm>
#include <cmath>
#include <span>
#include <utility>
#include <vector>

#include "support/matrix.hpp"

namespace fastimpute {

// Σ sign × cell = constant, with signs of ±1; or ≥ constant.
struct LinearRule {
  enum class Kind { kTotal, kOneHot, kOrder };  // the cells of a one-hot group are whole

  Kind kind;
  std::vector<Index> columns;
  std::vector<double> signs;
  double constant;
};

struct Range {
  double low = -kInfinity, high = kInfinity;

  bool is_empty() const { return low > high; }
  bool is_unknown() const { return std::isnan(low); }
  bool is_point() const { return low == high; }
  double clamp(double value) const { return std::min(std::max(value, low), high); }
  Range within(Range other) const { return {std::max(low, other.low), std::min(high, other.high)}; }
};

// Each value of a key column holds a target column to a range.
struct Lookup {
  enum class Kind {
    kConstant,  // the target has one value for each key, also for a key that is new
    kOnce,      // it was recorded once for each key, and is taken to be constant
    kBand,      // the ranges do not overlap
    kImplied,   // some keys fix the target, and the others leave it free
  };

  Kind kind;
  Index key, target;
  std::vector<double> keys;   // ascending
  std::vector<Range> ranges;  // unknown where the target was never seen

  bool is_of_groups() const { return kind == Kind::kConstant || kind == Kind::kOnce; }

  const Range* find(double value) const {
    const auto at = std::ranges::lower_bound(keys, value);
    return at != keys.end() && *at == value ? &ranges[at - keys.begin()] : nullptr;
  }
};

// A key of no more values is a set of levels; with more it names groups, such as patients.
inline constexpr Index kMostKeyLevels = 100;

}  // namespace fastimpute
