// A table from which rank-one factors z cᵀ are found and subtracted, one at a time, by the two
// algorithms of Wasito and Mirkin (2006). It serves a whole table on all threads, or a target and
// its neighbours on one.
#pragma once

#include "support/convergence.hpp"
#include "support/table.hpp"

namespace fastimpute {

class ResidualTable {
 public:
  ResidualTable(Index cols, Runner& runner);

  // Each replaces the rows: with those of a table, in the given order, or with rows that mark
  // their gaps with NaN.
  void read(const Table& table, std::span<const Index> order);
  void read(std::span<const double* const> rows);

  // Each sets the loadings from which a fit starts.
  void start_from_ones();
  void start_from_gabriel_zamir();  // equations 8 to 10

  // ILS: alternates equations 6 and 7. With `accelerate`, the loadings keep part of their last
  // move (Nesterov's momentum), and a tall table first carries the start forward on its Gram
  // matrix; both reach the same factor in fewer passes. Returns false if a score ran off beyond
  // `score_limit`.
  bool fit_ils(Stopping stopping, bool accelerate, Trace* trace);

  // IMLS: takes the first singular triple of the completed table, fills the gaps from it, repeats.
  // With `accelerate`, a tall table estimates its Gram matrix wherever the tolerance allows.
  void fit_imls(Stopping stopping, bool accelerate, Trace* trace);

  // The results of the last fit.
  const Vector& loadings() const { return loadings_; }  // padded, of unit length or zero
  double score(Index row) const { return scores_[row]; }
  bool converged() const { return converged_; }

  // No sound score is much longer than the longest row.
  double score_limit() const { return 2 * std::sqrt(row_energies_.maxCoeff()); }
  void subtract_factor();

 private:
  Gaps gaps(Index i) const {
    return std::span(gap_columns_).subspan(first_gap_[i], first_gap_[i + 1] - first_gap_[i]);
  }
  const double* row(Index i) const { return cells_.data() + i * stride_; }
  void resize(Index rows);
  bool settles(double loss, double last_loss, Stopping stopping, Trace* trace);

  // Runs add(i, sums) on every kStep-th row and returns the total of the first `size` sums.
  template <Index kStep = 1, class Add>
  const double* sum_rows(Index size, const Add& add);

  // The same, where the sums begin with Σ w x, and w = weigh(i, x · c, sums).
  template <class Weigh>
  const double* sum_weighted_rows(Index size, const Weigh& weigh);

  template <class Multiply>
  double iterate_power(double tol, const Multiply& multiply);
  bool is_tall() const { return rows_ >= 8 * stride_ && stride_ <= 512; }
  void measure_gram();
  void measure_filled_gram();
  double multiply_by_gram();
  double iterate_on_gram(double tol);
  double score_and_refill();
  double refit_by_rows(double tol);
  double refit_by_gram(double tol, bool accelerate);

  Runner& runner_;
  const Index cols_, stride_;
  Index rows_ = 0;
  Matrix cells_;  // zero in the gaps, and in the rows that pad it to whole lanes
  Vector sums_;
  std::vector<Index> first_gap_;
  std::vector<std::int32_t> gap_columns_;
  Vector row_energies_;  // Σ cells²
  double energy_ = 0, gap_energy_ = 0;
  bool converged_ = false;
  Vector loadings_, previous_, next_, refilled_product_;
  Vector scores_, filling_;  // IMLS's gaps hold filling_[i] · previous_[k]
  Matrix observed_gram_, gram_;
};

}  // namespace fastimpute
