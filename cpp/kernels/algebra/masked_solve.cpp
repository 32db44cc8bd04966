#include "kernels/algebra/masked_solve.hpp"

namespace fastimpute {
namespace {

Vector solve_in_order(const Table& table, const PatternOrder& order, const QuadraticForm& form,
                      Runner& runner) {
  const InverseForm* inverse = order.sparse_rows().empty() ? nullptr : form.inverse(runner);
  Vector values(table.n_gaps());
  runner.expect(table.rows());
  runner.for_each(order.n_parts(), [&](Index part) {
    const auto fill = [&](auto&& solver) {
      for_incomplete_batches(table, order.part(part), [&](auto rows) {
        solver.solve(rows);
        for (Index lane = 0; lane < std::ssize(rows); ++lane) {
          solver.copy_values(lane, values.data() + table.first_gap(rows[lane]));
        }
      });
    };
    if (inverse && order.is_sparse_part(part)) {
      fill(ObservedSolver(table, *inverse, false, runner));
    } else {
      fill(GapSolver(table, form, false, runner));
    }
    runner.advance(std::ssize(order.part(part)));
  });
  return values;
}

}  // namespace

Vector solve_gaps(const Table& table, const QuadraticForm& form, Runner& runner) {
  return solve_in_order(table, PatternOrder(table, runner), form, runner);
}

Vector MaskedSolver::fill(const QuadraticForm& form) const {
  return solve_in_order(table_, order(), form, runner_);
}

MaskedSolver::MaskedSolver(const Table& table, Runner& runner)
    : table_(table),
      runner_(runner),
      condensed_(CondensedRows::of(table, runner)),
      observed_(observed_moments(table, runner)) {
  if (condensed_ || !order().repays_inversion()) return;
  const auto rows = order().sparse_rows();
  const auto copy = [&](Index r, double* to) { std::copy_n(table.row(rows[r]), table.cols(), to); };
  observed_in_dense_rows_ = observed_ - moments_of(std::ssize(rows), table.cols(), copy, runner);
}

const PatternOrder& MaskedSolver::order() const {
  return order_.get([&] { return PatternOrder(table_, runner_); });
}

// The sums hold the gap sums, a row for the log determinant, then the sparse rows' PatternSums.
Expectation MaskedSolver::sum_rows(const QuadraticForm& form, bool with_covariance) const {
  const Index band = table_.cols() + 1, stride = table_.stride();
  if (condensed_) {
    const Matrix sums = condensed_->sums(form, with_covariance, runner_);
    return {add_gap_sums(observed_, sums), sums(band, 0)};
  }
  const PatternOrder& order = this->order();
  const InverseForm* inverse = order.repays_inversion() ? form.inverse(runner_) : nullptr;
  const auto add_part = [&](Index part, Matrix& sums) {
    const auto add = [&](auto&& solver, PatternSums products, const auto& add_cross_terms) {
      Lanes log_determinants = Lanes::Zero();
      for_incomplete_batches(table_, order.part(part), [&](auto rows) {
        solver.solve(rows);
        products.add(solver, used_lanes(rows));
        log_determinants += used_lanes(rows) * solver.log_determinants();
        add_cross_terms(solver, rows);
      });
      products.flush();
      sums(band, 0) += log_determinants.sum();
    };
    if (inverse && order.is_sparse_part(part)) {
      return add(ObservedSolver(table_, *inverse, with_covariance, runner_),
                 PatternSums(table_, -double(with_covariance), &sums(band + 1, 0)),
                 [](const ObservedSolver&, std::span<const Index>) {});
    }
    add(GapSolver(table_, form, with_covariance, runner_),
        PatternSums(table_, with_covariance, sums.data()),
        [&](const GapSolver& solver, std::span<const Index> rows) {
          for (Index lane = 0; lane < std::ssize(rows); ++lane) {
            const auto value = [&](Index a) { return solver.value(lane, a); };
            add_to_rows(table_.row(rows[lane]), stride, table_.gaps(rows[lane]), value,
                        sums.data());
          }
        });
  };
  const Matrix sums =
      runner_.sum_parts(order.n_parts(), (inverse ? 2 : 1) * band + 1, stride, add_part);
  if (!inverse) return {add_gap_sums(observed_, sums), sums(band, 0)};
  const double n_sparse = std::ssize(order.sparse_rows());
  return {add_gap_sums(observed_in_dense_rows_, sums) +
              inverse->complete(&sums(band + 1, 0), n_sparse, with_covariance, runner_),
          sums(band, 0)};
}

}  // namespace fastimpute
