// Holding the gaps of rows to rules.
//
// Each gap has a range, which the rules narrow, given the ranges of the row's other cells. A range
// that shrinks to a point is a deduction. The other gaps are then settled one by one, each at the
// value nearest its estimate, and each narrows the rest. A rule that cannot hold is left out.
#pragma once

#include "kernels/rules/rules.hpp"
#include "support/runner.hpp"

namespace fastimpute {

// For each column.
struct RuleDomain {
  Vector lowest, highest;
  Vector steps;  // of which a value must be a multiple, or 0
};

class RuleBook {
 public:
  enum class Task {
    kNarrow,  // keep each estimate within what the observed cells allow
    kFill,
    kDraw,
  };

  // Columns are settled in their order, of which the first `n_categories` hold codes. A total's
  // shortfall is shared by `weights`. Unless `chains`, only observed keys count, and none moves.
  RuleBook(std::vector<LinearRule> linear, std::vector<Lookup> lookups, Index n_categories,
           Vector weights, bool chains);

  RuleBook(RuleBook&&) = default;  // a copy would point into this one's lookups

  Index cols() const { return weights_.size(); }

  // `cells` has NaN in the gaps, and `estimates` wherever there is none. Gives the gaps' values,
  // with NaN for the observed cells and for gaps that have neither an estimate nor a deduction.
  // If it `joins_rows`, those of one group agree even where no lookup has an entry for them.
  Matrix apply(MatrixView cells, MatrixView estimates, const RuleDomain& domain, Task task,
               bool joins_rows, Runner& runner) const;

 private:
  class Row;
  class NewGroups;
  struct Band {
    Range reach, likely;  // up to its neighbours; and the same, less any space of one step
  };

  static std::vector<Band> bands_of(const Lookup& rule);

  std::vector<LinearRule> linear_;
  std::vector<Lookup> lookups_;
  Index n_categories_;
  Vector weights_;
  bool chains_;
  std::vector<std::vector<Band>> bands_;  // by lookup
  // By column. Lookups are numbered after the linear rules.
  std::vector<std::vector<Index>> rules_of_;
  std::vector<std::vector<const Lookup*>> keyed_by_;
};

}  // namespace fastimpute
