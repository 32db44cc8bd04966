// Regressions of one column after another: IRMI, MICE, and the steps that Python steers.
#include "bindings/convert.hpp"
#include "kernels/chained/irmi.hpp"
#include "kernels/chained/mice.hpp"
#include "kernels/chained/regression.hpp"

namespace fastimpute {
namespace {

py::object irmi_by_rows(const Table& table, Stopping stopping, const py::object& context) {
  auto fit = run(context, [&](Runner& runner) { return fit_irmi(table, stopping, runner); });
  return result("IrmiFit", {"start"_a = to_numpy(fit.sweeps.start),
                            "slopes"_a = to_numpy(std::move(fit.sweeps.slopes)),
                            "intercepts"_a = to_numpy(fit.sweeps.intercepts),
                            "diverged"_a = fit.diverged, "trace"_a = to_python(fit.trace)});
}

Prepared<IrmiModel> prepare_irmi(const Array& start, const Array& slopes, const Array& intercepts,
                                 Index n_extra) {
  const Matrix padded_slopes =
      pad_rows(to_matrix(slopes, intercepts.size(), start.size(), "slopes"));
  return {{{to_vector(start, kAnySize, "start"), padded_slopes,
            to_vector(intercepts, kAnySize, "intercepts")},
           n_extra}};
}

py::array mice_predictors(const Table& standard, double min_correlation,
                          const py::object& context) {
  return to_numpy(run(context, [&](Runner& runner) {
    return choose_predictors(standard, min_correlation, runner);
  }));
}

// There may be none. Columns of one source must have equally many observed cells.
IndexVector to_sources(const IndexArray& array, const Vector& counts) {
  const IndexVector sources =
      to_indices(array, array.size() > 0 ? counts.size() : 0, 1 << 30, "sources");
  for (Index k = 1; k < sources.size(); ++k) {
    require(sources[k] != sources[k - 1] || counts[k] == counts[k - 1], "indicators do not match");
  }
  return sources;
}

py::object mice_by_rows(const Table& standard, const Table& raw, const Array& predictors,
                        const IndexArray& sources, Index n_sweeps, Index n_donors,
                        std::uint64_t seed, const py::object& context) {
  require(raw.rows() == standard.rows() && raw.cols() == standard.cols(), "tables do not match");
  require((standard.observed_counts().array() > 0).all(), "a column is empty");
  require(n_sweeps >= 1 && n_donors >= 1, "sweeps and donors must be positive");
  const Matrix allowed = to_matrix(predictors, raw.cols(), raw.cols(), "predictors");
  const MiceOptions options{n_sweeps, n_donors, seed,
                            to_sources(sources, standard.observed_counts())};
  require(raw.n_gaps() == standard.n_gaps() && options.sources.size() == raw.cols(),
          "tables do not match");
  auto [last, values] = run(
      context, [&](Runner& runner) { return fit_mice(standard, raw, allowed, options, runner); });
  return result("MiceFit", {"slopes"_a = to_numpy(std::move(last.slopes)),
                            "intercepts"_a = to_numpy(last.intercepts),
                            "n_observed"_a = to_numpy(last.n_observed),
                            "predictions"_a = to_numpy(std::move(last.predictions)),
                            "values"_a = to_numpy(std::move(last.values)),
                            "raw_values"_a = to_numpy(std::move(last.raw_values)),
                            "gap_values"_a = to_numpy(std::move(values))});
}

Prepared<MiceModel> prepare_mice(const Array& slopes, const Array& intercepts,
                                 const IndexArray& n_observed, const Array& predictions,
                                 const Array& values, const Array& raw_values, Index n_sweeps,
                                 Index n_donors, const IndexArray& sources) {
  const Index d = intercepts.size(), n = to_view(predictions, d, kAnySize, "predictions").cols();
  const IndexVector counts = to_indices(n_observed, d, n + 1, "n_observed");
  require((counts.array() > 0).all(), "a column has no donors");
  require(n_sweeps >= 1 && n_donors >= 1, "sweeps and donors must be positive");
  return {{pad_rows(to_matrix(slopes, d, d, "slopes")), to_vector(intercepts, d, "intercepts"),
           counts, to_view(predictions, d, n, "predictions"), to_view(values, d, n, "values"),
           to_view(raw_values, d, n, "raw_values"), n_sweeps, n_donors,
           to_sources(sources, counts.cast<double>())},
          {predictions, values, raw_values}};
}

py::array draw_mice(const Prepared<MiceModel>& self, const Table& standard, std::uint64_t seed,
                    const py::object& context) {
  const MiceModel& model = self.for_table(standard);
  return to_numpy(run(context, [&](Runner& runner) { return model.fill(standard, seed, runner); }));
}

LinearEstimator bayesian_ridge(double alpha_1, double alpha_2, double lambda_1, double lambda_2,
                               std::optional<double> alpha_init, std::optional<double> lambda_init,
                               Index max_iter, double tol) {
  return {
      BayesianPriors{alpha_1, alpha_2, lambda_1, lambda_2, alpha_init, lambda_init, max_iter, tol}};
}

std::unique_ptr<ChainedTable> start_chain(const Table& table, const Array& start,
                                          const py::object& context) {
  const Vector first = to_vector(start, table.cols(), "start");
  return run(context, [&](Runner& runner) {
    return std::make_unique<ChainedTable>(table, table.spread(first), runner);
  });
}

struct ChainStep {
  IndexVector predictors;
  Regression regression;
  EstimatorFit fit;
};

IndexVector chosen_predictors(const std::optional<py::function>& choose, Index column, Index cols) {
  if (!choose)
    return IndexVector::NullaryExpr(cols - 1, [&](Index k) { return k + (k >= column); });
  const py::gil_scoped_acquire held;
  return to_indices((*choose)(column).cast<IndexArray>(), kAnySize, cols, "predictors");
}

Vector drawn_values(const py::function& draw, Index column, Vector means, Vector deviations) {
  const py::gil_scoped_acquire held;
  const Index count = means.size();
  const py::object drawn =
      draw(column, to_numpy(std::move(means)), to_numpy(std::move(deviations)));
  return to_vector(drawn.cast<Array>(), count, "the draws");
}

void draw_column(ChainedTable& table, Index column, const ChainStep& step, const py::function& draw,
                 Runner& runner) {
  const Vector values =
      drawn_values(draw, column, table.predict(column, step.regression, runner),
                   predictive_deviations(table, column, step.predictors, step.fit, runner));
  table.overwrite(column, values, runner);
}

// Draws a column's gaps from a step that was fitted to other rows.
void chain_redraw(ChainedTable& table, const py::object& fitted, const py::function& draw,
                  const py::object& context) {
  const Index d = table.cols(), column = fitted.attr("column").cast<Index>();
  require(column >= 0 && column < d, "column is out of range");
  const auto array = [&](const char* name) { return fitted.attr(name).cast<Array>(); };
  ChainStep step;
  step.predictors =
      to_indices(fitted.attr("predictors").cast<IndexArray>(), kAnySize, d, "predictors");
  const Index p = step.predictors.size();
  step.regression = {to_vector(array("slopes"), d, "slopes"),
                     fitted.attr("intercept").cast<double>()};
  step.fit.means = to_vector(array("means"), p + 1, "means");
  step.fit.covariance = to_matrix(array("covariance"), p, p, "covariance");
  step.fit.alpha = fitted.attr("noise_precision").cast<double>();
  if (table.gaps(column).empty()) return;
  run(context, [&](Runner& runner) { draw_column(table, column, step, draw, runner); });
}

py::object step_result(Index column, ChainStep& step) {
  auto& [predictors, regression, fit] = step;
  return result("StepFit",
                {"column"_a = column, "predictors"_a = to_numpy(std::move(predictors)),
                 "slopes"_a = to_numpy(regression.slopes), "intercept"_a = regression.intercept,
                 "means"_a = to_numpy(fit.means), "is_from_rows"_a = fit.is_from_rows,
                 "singular_values"_a = to_numpy(fit.singular_values),
                 "covariance"_a = to_numpy(std::move(fit.covariance)), "rank"_a = fit.rank,
                 "noise_precision"_a = fit.alpha, "weight_precision"_a = fit.lambda,
                 "n_iter"_a = fit.n_iter});
}

// Refits each column in turn, on choose(column) or else on all the others, and overwrites its gaps
// with the predictions, clipped. Under Bayesian ridge, draw(column, means, standard deviations) may
// give the values instead.
py::list chain_round(ChainedTable& table, const IndexArray& order, const LinearEstimator& estimator,
                     const Array& lower_bounds, const Array& upper_bounds,
                     const std::optional<py::function>& choose,
                     const std::optional<py::function>& draw, const py::object& context) {
  const Index d = table.cols();
  const IndexVector columns = to_indices(order, kAnySize, d, "columns");
  const Vector lower = to_vector(lower_bounds, d, "lower"),
               upper = to_vector(upper_bounds, d, "upper");
  for (const Index column : columns) require(table.has_observed(column), "a column is empty");
  require(!draw || estimator.priors, "only Bayesian ridge can draw");
  std::vector<ChainStep> steps(columns.size());
  run(context, [&](Runner& runner) {
    for (Index s = 0; const Index column : columns) {
      ChainStep& step = steps[s++];
      auto& [predictors, regression, fit] = step;
      runner.checkpoint();
      predictors = chosen_predictors(choose, column, d);
      fit = fit_estimator(table, column, predictors, estimator, runner);
      regression = fit.regression(predictors, d);
      draw ? draw_column(table, column, step, *draw, runner)
           : table.overwrite(column, regression, lower[column], upper[column], runner);
    }
  });
  py::list results;
  for (Index s = 0; s < columns.size(); ++s) results.append(step_result(columns[s], steps[s]));
  return results;
}

Prepared<ChainModel> prepare_chain(const Array& start, const Array& lower, const Array& upper,
                                   const IndexArray& columns, const Array& slopes,
                                   const Array& intercepts) {
  const Index d = start.size(), n_steps = columns.size();
  return {{to_vector(start, d, "start"), to_vector(lower, d, "lower"), to_vector(upper, d, "upper"),
           to_indices(columns, n_steps, d, "columns"),
           pad_rows(to_matrix(slopes, n_steps, d, "slopes")),
           to_vector(intercepts, n_steps, "intercepts")}};
}

}  // namespace

void bind_chained(py::module_& module) {
  module.def("fit_irmi", irmi_by_rows);
  model_class<IrmiModel>(module, "IrmiModel")
      .def(py::init(&prepare_irmi), py::kw_only(), "start"_a, "slopes"_a, "intercepts"_a,
           "n_extra"_a)
      .def("fill", fill_gaps<IrmiModel>);

  module.def("choose_predictors", mice_predictors);
  module.def("fit_mice", mice_by_rows, "standard"_a, "raw"_a, py::kw_only(), "predictors"_a,
             "sources"_a, "n_sweeps"_a, "n_donors"_a, "seed"_a, "context"_a);
  model_class<MiceModel>(module, "MiceModel")
      .def(py::init(&prepare_mice), py::kw_only(), "slopes"_a, "intercepts"_a, "n_observed"_a,
           "predictions"_a, "values"_a, "raw_values"_a, "n_sweeps"_a, "n_donors"_a, "sources"_a)
      .def("fill", draw_mice);

  py::class_<LinearEstimator>(module, "LinearEstimator", py::module_local())
      .def_static("ridge", [](double alpha) { return LinearEstimator{std::nullopt, alpha}; })
      .def_static("least_squares",
                  [](double cutoff) { return LinearEstimator{std::nullopt, 0, cutoff}; })
      .def_static("bayesian_ridge", bayesian_ridge, py::kw_only(), "alpha_1"_a, "alpha_2"_a,
                  "lambda_1"_a, "lambda_2"_a, "alpha_init"_a, "lambda_init"_a, "max_iter"_a,
                  "tol"_a);
  py::class_<ChainedTable>(module, "ChainedTable", py::module_local())
      .def(py::init(&start_chain), py::keep_alive<1, 2>())
      .def("run_round", chain_round, "columns"_a, "estimator"_a, py::kw_only(), "lower"_a,
           "upper"_a, "choose"_a, "draw"_a, "context"_a)
      .def("redraw", chain_redraw)
      .def("gap_values", [](const ChainedTable& table) { return to_numpy(table.gap_values()); });
  model_class<ChainModel>(module, "ChainModel")
      .def(py::init(&prepare_chain), py::kw_only(), "start"_a, "lower"_a, "upper"_a, "columns"_a,
           "slopes"_a, "intercepts"_a)
      .def("fill", fill_gaps<ChainModel>);
}

}  // namespace fastimpute
