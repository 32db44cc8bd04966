// Finding the rules that a table's observed cells obey.
#pragma once

#include <cmath>
#include <numeric>

#include "kernels/rules/rules.hpp"
#include "support/runner.hpp"
#include "support/strided_array.hpp"

namespace fastimpute {

struct RuleColumn {
  enum class Role {
    kUnused,
    kNumber,
    kWhole,     // whole numbers, which may name groups
    kCategory,  // as codes; so are the next two
    kGrouping,  // with many levels, and its gaps are filled
    kLabel,     // the same, but its gaps are left
    kTime,
  };

  StridedArray cells;  // of one column
  Role role;

  bool is_number() const { return role == Role::kNumber || role == Role::kWhole; }
  bool is_filled() const { return role != Role::kUnused && role <= Role::kGrouping; }
  bool is_grouping() const { return role == Role::kGrouping || role == Role::kLabel; }
};

struct RuleTable {
  std::vector<RuleColumn> columns;
  IndexVector rows;  // those that count as evidence

  Index n_rows() const { return rows.size(); }
  Index n_columns() const { return std::ssize(columns); }
  double at(Index row, Index column) const { return columns[column].cells.at(rows[row], 0); }
};

// Visits 0 to n − 1 so that any first few are spread evenly, as a table may be sorted.
class Scatter {
 public:
  explicit Scatter(Index n) : n_(n), stride_(static_cast<Index>(0.618 * n) + 1) {
    while (std::gcd(stride_, n_) > 1) ++stride_;
  }

  Index next() {
    at_ += stride_;
    while (at_ >= n_) at_ -= n_;
    return at_;
  }

 private:
  Index n_, stride_, at_ = 0;
};

// How a rule fared in the rows that could have broken it.
struct Evidence {
  // Fewer show only that a break is uncommon: in real tables, other rows then often have one.
  static constexpr double kFewestExpected = 12;
  static constexpr double kTolerance = 0.005;  // of the expected breaks, for typing errors
  static constexpr double kLogOdds = 7;  // against a chance rule, beyond those of the candidates

  double expected = 0;  // breaks, if the columns were independent
  double surprise = 0;  // −log of the probability of none
  double breaks = 0;

  // Each of some rows would break the rule with this probability.
  void add(double n_rows, double probability) {
    expected += n_rows * probability;
    surprise -= n_rows * std::log1p(-std::min(probability, 0.999));
  }

  bool proves(double log_candidates, double tolerance = kTolerance) const {
    return expected >= kFewestExpected && breaks <= tolerance * expected &&
           surprise > log_candidates + kLogOdds;
  }
};

// How many places to each side a column is paired with others. It keeps a wide table's cost linear.
inline Index pairing_reach(Index n_columns) {
  return std::max<Index>(20, 12'000 / std::max<Index>(n_columns, 1));
}

// Totals and orders among the numbers. The same one may be given more than once.
std::vector<LinearRule> find_linear_rules(const RuleTable& table, Runner& runner);

// At most one for each pair of columns.
std::vector<Lookup> find_lookups(const RuleTable& table, Runner& runner);

}  // namespace fastimpute
