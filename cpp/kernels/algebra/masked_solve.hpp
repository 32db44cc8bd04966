// The masked solve over a whole table, each row from the smaller of its two sides.
#pragma once

#include "kernels/algebra/condensed_rows.hpp"
#include "kernels/algebra/pattern_order.hpp"

namespace fastimpute {

// The values of the table's gaps that minimise the form.
Vector solve_gaps(const Table& table, const QuadraticForm& form, Runner& runner);

// One pass over a table, or its condensed rows, per call, for the iterations of a fit.
class MaskedSolver {
 public:
  MaskedSolver(const Table& table, Runner& runner);

  const Moments& observed() const { return observed_; }

  Vector fill(const QuadraticForm& form) const;

  // The moments of the table that the minimising values complete.
  Moments minimise(const QuadraticForm& form) const { return sum_rows(form, false).moments; }

  Expectation expect(const QuadraticForm& form) const { return sum_rows(form, true); }

 private:
  const PatternOrder& order() const;
  Expectation sum_rows(const QuadraticForm& form, bool with_covariance) const;

  const Table& table_;
  Runner& runner_;
  std::optional<CondensedRows> condensed_;
  Lazy<PatternOrder> order_;
  Moments observed_, observed_in_dense_rows_;
};

}  // namespace fastimpute
