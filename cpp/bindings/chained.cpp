// Chained regressions that Python steers one step at a time.
#include "bindings/convert.hpp"
#include "kernels/regression.hpp"

namespace fastimpute {
namespace {

// Refits one column and overwrites its gaps with the predictions, clipped.
py::dict step(ChainedTable& table, Index column, const IndexArray& predictors,
              const Estimator& estimator, double lower, double upper, const py::object& context) {
  const IndexVector chosen = to_indices(predictors, kAnySize, table.cols(), "predictors");
  require(column >= 0 && column < table.cols(), "column is out of range");
  require(table.has_observed(column), "the column is empty");
  Regression regression{Vector::Zero(table.cols()), 0};
  Estimate estimate = run(context, [&](Runner& runner) {
    Estimate fit = fit_estimator(table, column, chosen, estimator, runner);
    regression.slopes(chosen) = fit.weights;
    regression.intercept =
        fit.means[chosen.size()] - fit.weights.dot(fit.means.head(chosen.size()));
    const Vector values = table.predict(column, regression, runner);
    table.overwrite(column, values.cwiseMax(lower).cwiseMin(upper), runner);
    return fit;
  });
  return py::dict("slopes"_a = to_numpy(regression.slopes), "intercept"_a = regression.intercept,
                  "means"_a = to_numpy(estimate.means), "is_from_rows"_a = estimate.is_from_rows,
                  "singular_values"_a = to_numpy(estimate.singular_values),
                  "covariance"_a = to_numpy(std::move(estimate.covariance)),
                  "rank"_a = estimate.rank, "alpha"_a = estimate.alpha,
                  "lambda"_a = estimate.lambda, "n_iter"_a = estimate.n_iter);
}

py::array replay(const Table& table, const Array& start, const IndexArray& columns,
                 const Array& slopes, const Array& intercepts, const Array& lower,
                 const Array& upper, const py::object& context) {
  const Index d = table.cols(), n_steps = columns.size();
  const Steps steps{to_indices(columns, n_steps, d, "columns"),
                    to_matrix(slopes, n_steps, d, "slopes"),
                    to_vector(intercepts, n_steps, "intercepts"), to_vector(lower, d, "lower"),
                    to_vector(upper, d, "upper")};
  const Vector first = to_vector(start, d, "start");
  return to_numpy(
      run(context, [&](Runner& runner) { return replay_steps(table, first, steps, runner); }));
}

}  // namespace

void bind_chained(py::module_& module) {
  py::class_<Estimator>(module, "Estimator", py::module_local())
      .def_static("ridge", [](double alpha) { return Estimator{std::nullopt, alpha}; })
      .def_static("least_squares", [](double cutoff) { return Estimator{std::nullopt, 0, cutoff}; })
      .def_static(
          "bayesian_ridge",
          [](double alpha_1, double alpha_2, double lambda_1, double lambda_2,
             std::optional<double> alpha_init, std::optional<double> lambda_init, Index max_iter,
             double tol) {
            return Estimator{Evidence{alpha_1, alpha_2, lambda_1, lambda_2, alpha_init, lambda_init,
                                      max_iter, tol}};
          },
          py::kw_only(), "alpha_1"_a, "alpha_2"_a, "lambda_1"_a, "lambda_2"_a, "alpha_init"_a,
          "lambda_init"_a, "max_iter"_a, "tol"_a);
  py::class_<ChainedTable>(module, "ChainedTable", py::module_local())
      .def(py::init([](const Table& table, const Array& start, const py::object& context) {
             const Vector first = to_vector(start, table.cols(), "start");
             return run(context, [&](Runner& runner) {
               return std::make_unique<ChainedTable>(table, table.spread(first), runner);
             });
           }),
           py::keep_alive<1, 2>())
      .def("step", step)
      .def("gap_values", [](const ChainedTable& table) { return to_numpy(table.gap_values()); });
  module.def("replay_steps", replay);
}

}  // namespace fastimpute
