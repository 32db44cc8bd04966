// The incomplete rows of a narrow table, condensed so that a pass need not visit them.
//
// Within a pattern, the filled values are linear in (x, 1). Their sums and products therefore
// depend on its rows only through Σ (x, 1) (x, 1)ᵀ, and the few rows of a root R of that matrix
// give the same ones. Working from R, and not from Rᵀ R, keeps the moments positive semi-definite.
#pragma once

#include "kernels/algebra/batch_solver.hpp"

namespace fastimpute {

class CondensedRows {
 public:
  // Empty if the table is wide, or too few of its rows share their patterns.
  static std::optional<CondensedRows> of(const Table& table, Runner& runner);

  // The gap sums, then a row that starts with Σ log det P_mm if `with_covariance`.
  Matrix sums(const QuadraticForm& form, bool with_covariance, Runner& runner) const;

 private:
  using Run = std::span<const Index>;  // rows of one pattern

  // The roots of up to four runs, one in each lane.
  struct Roots {
    LanePatterns patterns;
    Lanes counts = Lanes::Zero();
    std::vector<Lanes> cells;  // row by row: x with zeros in its gaps, then what stands for the 1
  };

  CondensedRows(const Table& table, std::span<const Run> runs, Runner& runner);
  void condense(const Table& table, std::span<const Run> runs, Roots& roots, Runner& runner) const;
  void add(const Roots& roots, const QuadraticForm& form, bool with_covariance,
           SmallSystems& systems, Matrix& sums) const;

  Index cols_;
  std::vector<Roots> roots_;
};

}  // namespace fastimpute
