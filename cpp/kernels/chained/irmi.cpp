#include "kernels/chained/irmi.hpp"

#include "kernels/algebra/columns.hpp"
#include "kernels/chained/chained_table.hpp"

namespace fastimpute {
namespace {

constexpr double kLeastRidge = 1e-8;  // keeps collinear columns solvable
// A sweep is sound while its gap values' root mean square is below the first, which is generous
// beside the 1 of true conditional means, or if it has settled without growing by the second.
constexpr double kSoundSize = 1.5, kGrowth = 4;
constexpr double kRunaway = 1000;  // growth of a sweep's change over the first's
// The growth at which a row's extra sweeps are given up, and the change at which they have settled.
constexpr double kRowRunaway = 10, kRowTolerance = 1e-7;

// Overwrites the gaps of a padded row in turn, and returns how far they moved.
double sweep_row(Gaps gaps, const double* slopes, const double* intercepts, Vector& row) {
  double change = 0;
  for (const auto k : gaps) {
    const double next = intercepts[k] + dot(slopes + k * row.size(), row.data(), row.size());
    change += std::abs(next - row[k]);
    row[k] = next;
  }
  return change;
}

}  // namespace

IrmiFit fit_irmi(const Table& table, Stopping stopping, Runner& runner) {
  const Index d = table.cols();
  const double root_count = std::sqrt(std::max<Index>(table.n_gaps(), 1));
  IrmiFit fit{{column_medians(table, runner), {}, {}}, {}};
  ChainedTable chained(table, table.spread(fit.sweeps.start), runner);
  std::vector<Regression> steps;
  Index n_sound = 0;
  double first_size = 0;

  runner.expect(stopping.max_iter * d);
  while (!fit.trace.converged && fit.trace.size() < stopping.max_iter) {
    const Vector before = chained.gap_values();
    for (Index column = 0; column < d; ++column, runner.advance()) {
      runner.checkpoint();
      // A complete column changes no value here. It is fitted once, for new rows that lack it.
      const bool is_settled = chained.gaps(column).empty() && fit.trace.size() > 0;
      steps.push_back(is_settled
                          ? steps[column]
                          : regress(chained.training_moments(column, runner), column, kLeastRidge));
      if (!is_settled) chained.overwrite(column, steps.back(), -kInfinity, kInfinity, runner);
    }
    const double change = (chained.gap_values() - before).norm() / root_count;
    fit.diverged = !(change <= kRunaway * (fit.trace.size() > 0 ? fit.trace.history[0] : change));
    if (fit.diverged) break;
    fit.trace.history.push_back(change);
    fit.trace.converged = change <= stopping.tol;
    // Large values that settle are fair extrapolation, unless they grew to that sweep by sweep.
    const double size = chained.gap_values().norm() / root_count;
    if (fit.trace.size() == 1) first_size = size;
    fit.diverged = size > kSoundSize && (!fit.trace.converged || size > kGrowth * first_size);
    if (!fit.diverged) n_sound = fit.trace.size();  // otherwise go on: it may yet settle
  }

  fit.trace.converged = fit.trace.converged && !fit.diverged;
  fit.sweeps.slopes.resize(n_sound * d, d);
  fit.sweeps.intercepts.resize(n_sound * d);
  for (Index step = 0; step < n_sound * d; ++step) {
    fit.sweeps.slopes.row(step) = steps[step].slopes;
    fit.sweeps.intercepts[step] = steps[step].intercept;
  }
  return fit;
}

Vector IrmiModel::fill(const Table& table, Runner& runner) const {
  const Matrix& slopes = sweeps.slopes;
  const Index d = table.cols(), n_sweeps = slopes.rows() / std::max<Index>(d, 1);
  Vector values = table.spread(sweeps.start);
  if (n_sweeps == 0) return values;
  runner.expect(table.rows());
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    Vector row = Vector::Zero(table.stride());
    for (Index i = begin; i < end; ++i) {
      const Gaps gaps = table.gaps(i);
      const auto sweep = [&](Index s) {
        return sweep_row(gaps, &slopes(s * d, 0), &sweeps.intercepts[s * d], row);
      };
      if (gaps.size() > 10) runner.checkpoint();
      table.complete_row(i, values, row.data());
      for (Index s = 0; s < n_sweeps; ++s) sweep(s);
      double first_change = 0, change = kInfinity;
      for (Index extra = 0; extra < n_extra && change > kRowTolerance; ++extra) {
        change = sweep(n_sweeps - 1);
        if (extra == 0) first_change = change;
        if (change > kRowRunaway * first_change) row(gaps).setConstant(change = kNaN);
      }
      values.segment(table.first_gap(i), gaps.size()) = row(gaps);
    }
    runner.advance(end - begin);
  });
  return values;
}

}  // namespace fastimpute
