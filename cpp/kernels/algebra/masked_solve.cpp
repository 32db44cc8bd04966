#include "kernels/algebra/masked_solve.hpp"

namespace fastimpute {

QuadraticForm::QuadraticForm(const Vector& centre, const Matrix& unpadded)
    : matrix(pad_rows(unpadded)), weighted_centre(centre.size()) {
  const Vector padded_centre = pad(centre);
  for (Index k = 0; k < weighted_centre.size(); ++k) {
    weighted_centre[k] = dot(&matrix(k, 0), padded_centre.data(), matrix.cols());
  }
}

PatternOrder::PatternOrder(const Table& table, Runner& runner)
    : table_(table), order_(table.rows()) {
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    // One integer sorts by gap count, then a hash of the pattern, then position in the block.
    constexpr int kPositionBits = 16, kHashBits = 24;
    std::vector<std::uint64_t> keys(end - begin);
    for (Index i = begin; i < end; ++i) {
      std::uint64_t hash = 0;
      for (const auto column : table.gaps(i)) hash = (hash + column + 1) * 0x9E3779B97F4A7C15;
      const std::uint64_t count = table.n_gaps(i);
      keys[i - begin] =
          (count << kHashBits | hash >> (64 - kHashBits)) << kPositionBits | (i - begin);
    }
    std::sort(keys.begin(), keys.end());
    for (Index i = begin; i < end; ++i) order_[i] = begin + keys[i - begin] % (1 << kPositionBits);
  });
}

std::span<const Index> PatternOrder::incomplete_rows(Index begin, Index end) const {
  const auto all = rows(begin, end);
  const auto is_complete = [&](Index i) { return table_.n_gaps(i) == 0; };
  return {std::partition_point(all.begin(), all.end(), is_complete), all.end()};
}

BatchSolver::BatchSolver(const Table& table, const QuadraticForm& form, bool with_covariance,
                         Runner& runner)
    : table_(table),
      form_(form),
      with_covariance_(with_covariance),
      systems_(runner),
      unknowns_(table.cols()) {}

void BatchSolver::solve(std::span<const Index> rows) {
  bool repeats = true;
  for (Index lane = 0; lane < kLanes; ++lane) {
    const Gaps gaps = lane < std::ssize(rows) ? table_.gaps(rows[lane]) : Gaps{};
    repeats = repeats && std::ranges::equal(gaps, patterns_[lane]);
    patterns_[lane] = gaps;
  }
  if (!repeats) factorise();

  std::fill_n(unknowns_.begin(), systems_.size(), Lanes::Zero());
  for (Index lane = 0; lane < std::ssize(rows); ++lane) {
    const double* row = table_.row(rows[lane]);
    Lanes* unknown = unknowns_.data();
    for (const auto column : patterns_[lane]) (*unknown++)[lane] = form_.right_side(column, row);
  }
  systems_.solve_in_place(unknowns_.data());
}

// A smaller system is extended by an identity block, which changes no bit of its solution.
void BatchSolver::factorise() {
  Index n = 0;
  for (const Gaps gaps : patterns_) n = std::max(n, std::ssize(gaps));
  systems_.resize(n);
  for (Index lane = 0; lane < kLanes; ++lane) {
    const Gaps gaps = patterns_[lane];
    const Index m = std::ssize(gaps);
    for (Index a = 0; a < m; ++a) {
      const double* from = &form_.matrix(gaps[a], 0);
      Lanes* to = &systems_.at(a, 0);
      for (Index b = a; b < m; ++b) to[b][lane] = from[gaps[b]];
    }
    for (Index b = m; b < n; ++b) {
      for (Index a = 0; a <= b; ++a) systems_.at(a, b)[lane] = a == b;
    }
  }
  systems_.factorise();
  if (!with_covariance_) return;
  systems_.invert();
  log_determinants_ = systems_.log_determinant();
}

Vector solve_gaps(const Table& table, const QuadraticForm& form, Runner& runner) {
  const PatternOrder order(table, runner);
  Vector values(table.n_gaps());
  runner.expect(table.rows());
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    BatchSolver solver(table, form, false, runner);
    for_batches(order.incomplete_rows(begin, end), [&](auto rows) {
      solver.solve(rows);
      for (Index lane = 0; lane < std::ssize(rows); ++lane) {
        solver.copy_values(lane, &values[table.first_gap(rows[lane])]);
      }
    });
    runner.advance(end - begin);
  });
  return values;
}

// Freeing an observed cell j moves it by (P μ − P z)_j / (P_jj − P_jm P_mm⁻¹ P_mj).
Matrix estimate_cells(const Table& table, const QuadraticForm& form, Runner& runner) {
  const PatternOrder order(table, runner);
  Matrix estimates(table.rows(), table.cols());
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    BatchSolver solver(table, form, true, runner);
    Vector filled(table.stride());
    for_batches(order.rows(begin, end), [&](auto rows) {
      solver.solve(rows);
      for (Index lane = 0; lane < std::ssize(rows); ++lane) {
        const Gaps gaps = table.gaps(rows[lane]);
        std::copy_n(table.row(rows[lane]), table.stride(), filled.data());
        for (Index a = 0; a < std::ssize(gaps); ++a) filled[gaps[a]] = solver.value(lane, a);
        for (Index j = 0; j < table.cols(); ++j) {
          double& estimate = estimates(rows[lane], j) = filled[j];
          if (std::ranges::binary_search(gaps, j)) continue;
          const double* p = &form.matrix(j, 0);
          double precision = p[j];
          for (Index a = 0; a < std::ssize(gaps); ++a) {
            for (Index b = 0; b < std::ssize(gaps); ++b) {
              precision -= p[gaps[a]] * solver.covariance(lane, a, b) * p[gaps[b]];
            }
          }
          if (precision > 0) estimate += form.right_side(j, filled.data()) / precision;
        }
      }
    });
  });
  return estimates;
}

MaskedSolver::MaskedSolver(const Table& table, Runner& runner)
    : table_(table),
      runner_(runner),
      order_(table, runner),
      observed_(observed_moments(table, runner)) {}

Moments MaskedSolver::minimise(const QuadraticForm& form, Vector& gap_values) const {
  const auto add_block = [&](Index begin, Index end, Matrix& sums) {
    BatchSolver solver(table_, form, false, runner_);
    GapMoments moments(table_, sums);
    for_batches(order_.incomplete_rows(begin, end), [&](auto rows) {
      solver.solve(rows);
      for (Index lane = 0; lane < std::ssize(rows); ++lane) {
        double* values = &gap_values[table_.first_gap(rows[lane])];
        solver.copy_values(lane, values);
        moments.add_row(rows[lane], values);
      }
    });
  };
  const Index height = GapMoments::rows(table_);
  return GapMoments::complete(
      observed_, runner_.sum_blocks(table_.blocks(), height, table_.stride(), add_block));
}

Expectation MaskedSolver::expect(const QuadraticForm& form) const {
  const Index last = GapMoments::rows(table_);  // one more row carries the log determinant
  const auto add_block = [&](Index begin, Index end, Matrix& sums) {
    BatchSolver solver(table_, form, true, runner_);
    GapMoments moments(table_, sums);
    Vector values(table_.cols());
    for_batches(order_.incomplete_rows(begin, end), [&](auto rows) {
      solver.solve(rows);
      for (Index lane = 0; lane < std::ssize(rows); ++lane) {
        solver.copy_values(lane, values.data());
        moments.add_row(rows[lane], values.data(),
                        [&](Index a, Index b) { return solver.covariance(lane, a, b); });
        sums(last, 0) += solver.log_determinants()[lane];
      }
    });
  };
  const Matrix sums = runner_.sum_blocks(table_.blocks(), last + 1, table_.stride(), add_block);
  return {GapMoments::complete(observed_, sums), sums(last, 0)};
}

}  // namespace fastimpute
