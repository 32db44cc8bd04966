// The masked solve behind OLI and the Gaussian models.
//
// Given a centre μ and a positive semi-definite P, a row's gaps m take the values that minimise
// (z − μ)ᵀ P (z − μ). With x the row holding zeros in its gaps, that is P_mm z_m = (P μ − P x)_m.
// When P is a precision matrix, z_m is the conditional mean and P_mm⁻¹ the conditional covariance.
#pragma once

#include <array>

#include "kernels/algebra/moments.hpp"
#include "kernels/algebra/small_systems.hpp"

namespace fastimpute {

struct QuadraticForm {
  QuadraticForm(const Vector& centre, const Matrix& unpadded);

  Matrix matrix;           // P, with padded rows
  Vector weighted_centre;  // P μ

  // (P μ − P x) at one column.
  double right_side(Index column, const double* row) const {
    return weighted_centre[column] - dot(&matrix(column, 0), row, matrix.cols());
  }
};

// Each block's rows, ordered by number of gaps and then by pattern, so that systems of one size
// are solved together and equal patterns share a factorisation.
class PatternOrder {
 public:
  PatternOrder(const Table& table, Runner& runner);

  std::span<const Index> rows(Index begin, Index end) const {
    return std::span(order_).subspan(begin, end - begin);
  }

  // The ordered rows of a block that have a gap.
  std::span<const Index> incomplete_rows(Index begin, Index end) const;

 private:
  const Table& table_;
  std::vector<Index> order_;
};

// Solves up to four rows at a time. One per task.
class BatchSolver {
 public:
  BatchSolver(const Table& table, const QuadraticForm& form, bool with_covariance, Runner& runner);

  void solve(std::span<const Index> rows);

  // Results for the row at position `lane` of the last batch.
  void copy_values(Index lane, double* to) const {
    for (Index a = 0; a < std::ssize(patterns_[lane]); ++a) to[a] = unknowns_[a][lane];
  }
  double value(Index lane, Index a) const { return unknowns_[a][lane]; }
  double covariance(Index lane, Index a, Index b) const { return systems_.inverse(a, b)[lane]; }
  const Lanes& log_determinants() const { return log_determinants_; }  // of P_mm

 private:
  void factorise();

  const Table& table_;
  const QuadraticForm& form_;
  const bool with_covariance_;
  SmallSystems systems_;
  std::array<Gaps, kLanes> patterns_;
  std::vector<Lanes> unknowns_;
  Lanes log_determinants_ = Lanes::Zero();
};

// Calls visit(batch) on each run of up to four rows.
template <class Visit>
void for_batches(std::span<const Index> rows, const Visit& visit) {
  for (std::size_t first = 0; first < rows.size(); first += kLanes) {
    visit(rows.subspan(first, std::min<std::size_t>(kLanes, rows.size() - first)));
  }
}

// The values of the table's gaps that minimise the form.
Vector solve_gaps(const Table& table, const QuadraticForm& form, Runner& runner);

// Every cell's estimate from the other observed cells of its row, for a positive definite P.
Matrix estimate_cells(const Table& table, const QuadraticForm& form, Runner& runner);

// One pass over a table per call, for the iterations of a fit.
class MaskedSolver {
 public:
  MaskedSolver(const Table& table, Runner& runner);

  const Moments& observed() const { return observed_; }

  // Overwrites the gap values and returns the moments of the table that they complete.
  Moments minimise(const QuadraticForm& form, Vector& gap_values) const;

  Expectation expect(const QuadraticForm& form) const;

 private:
  const Table& table_;
  Runner& runner_;
  PatternOrder order_;
  Moments observed_;
};

}  // namespace fastimpute
