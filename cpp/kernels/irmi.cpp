#include "kernels/irmi.hpp"

#include "kernels/chained.hpp"
#include "kernels/columns.hpp"

namespace fastimpute {
namespace {

constexpr double kLeastRidge = 1e-8;  // keeps collinear columns solvable
constexpr double kSoundSize = 1.5;
constexpr double kRunaway = 1000;  // growth of a sweep's change over the first's

constexpr Index kMostRowSweeps = 1000;
constexpr double kRowTolerance = 1e-7;

// Gauss-Seidel on one row's gaps; `fixed` is each prediction's part from the observed cells.
void settle_row(Gaps gaps, const Matrix& slopes, const double* fixed, double* values) {
  const Index m = std::ssize(gaps);
  double first_change = 0;
  for (Index sweep = 0; sweep < kMostRowSweeps; ++sweep) {
    double change = 0;
    for (Index a = 0; a < m; ++a) {
      double next = fixed[a];
      for (Index b = 0; b < m; ++b) next += slopes(gaps[a], gaps[b]) * values[b];
      change += std::abs(next - values[a]);
      values[a] = next;
    }
    if (change <= kRowTolerance) return;
    if (sweep == 0) first_change = change;
    if (!(change <= kRunaway * first_change)) return void(std::fill_n(values, m, kNaN));
  }
}

}  // namespace

IrmiFit fit_irmi(const Table& table, Stopping stopping, Runner& runner) {
  const Index d = table.cols();
  const Vector medians = column_medians(table, runner);
  IrmiModel model{medians, Matrix::Zero(d, d), medians};
  ChainedTable chained(table, table.spread(medians), runner);
  const auto refit = [&](Index column) {
    const Regression regression = regress(chained.training_moments(column), column, kLeastRidge);
    model.slopes.row(column) = regression.slopes;
    model.intercepts[column] = regression.intercept;
    return regression;
  };

  IrmiFit fit{model, chained.gap_values(), {}};
  const double root_count = std::sqrt(std::max<Index>(table.n_gaps(), 1));
  runner.expect(stopping.max_iter * d);
  while (!fit.trace.converged && fit.trace.size() < stopping.max_iter) {
    const Vector before = chained.gap_values();
    for (Index column = 0; column < d; ++column, runner.advance()) {
      if (chained.gaps(column).empty()) continue;
      chained.overwrite(column, chained.predict(column, refit(column)));
    }
    const double change = (chained.gap_values() - before).norm() / root_count;
    if (!(change <= kRunaway * (fit.trace.size() > 0 ? fit.trace.history[0] : change))) {
      fit.diverged = true;
      break;
    }
    fit.trace.history.push_back(change);
    fit.trace.converged = change <= stopping.tol;
    fit.diverged = !fit.trace.converged && chained.gap_values().norm() > kSoundSize * root_count;
    if (fit.diverged) continue;  // it may yet settle
    fit.model = model;
    fit.gap_values = chained.gap_values();
  }

  // Complete columns change no value here, but new rows may lack them.
  model = fit.model;
  chained.reset(fit.gap_values);
  for (Index column = 0; column < d; ++column) {
    if (chained.gaps(column).empty()) refit(column);
  }
  fit.model = std::move(model);
  return fit;
}

Vector fill_irmi(const Table& table, const IrmiModel& model, Runner& runner) {
  const Matrix slopes = pad_rows(model.slopes);
  Vector values = table.spread(model.start);
  runner.expect(table.rows());
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    Vector fixed(table.cols());
    for (Index i = begin; i < end; ++i) {
      Index a = 0;
      for (const auto k : table.gaps(i)) {
        fixed[a++] = model.intercepts[k] + dot(&slopes(k, 0), table.row(i), table.stride());
      }
      if (a > 10) runner.checkpoint();
      settle_row(table.gaps(i), slopes, fixed.data(), values.data() + table.first_gap(i));
    }
    runner.advance(end - begin);
  });
  return values;
}

}  // namespace fastimpute
