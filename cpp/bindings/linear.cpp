// Gaussian models, their mixtures and OLI. Fits by sums leave the passes over the rows to Python.
#include "bindings/convert.hpp"
#include "kernels/linear/gaussian.hpp"
#include "kernels/linear/mixture.hpp"
#include "kernels/linear/normal_draws.hpp"
#include "kernels/linear/ridge_search.hpp"

namespace fastimpute {
namespace {

py::object sums_result(Expectation total) {
  return result(
      "Sums", {"n_rows"_a = total.moments.count, "total"_a = to_numpy(std::move(total.moments.sum)),
               "cross"_a = to_numpy(std::move(total.moments.cross)),
               "log_determinant"_a = total.log_determinant});
}

Expectation to_expectation(const py::object& sums) {
  const Vector total = to_vector(sums.attr("total").cast<Array>(), kAnySize, "total");
  const Matrix cross =
      to_matrix(sums.attr("cross").cast<Array>(), total.size(), total.size(), "cross");
  return {{sums.attr("n_rows").cast<double>(), total, cross},
          sums.attr("log_determinant").cast<double>()};
}

QuadraticForm to_form(const Array& centre, const Array& matrix) {
  const Index d = centre.size();
  return {to_vector(centre, d, "the centre"), to_matrix(matrix, d, d, "the matrix")};
}

py::object sum_observed(const Table& table, const py::object& context) {
  return sums_result(Expectation{
      run(context, [&](Runner& runner) { return observed_moments(table, runner); }), 0});
}

py::object sum_solved(const Table& table, const Array& centre, const Array& matrix,
                      bool with_covariance, const py::object& context) {
  require_shape(centre, {table.cols()}, "the centre");
  const QuadraticForm form = to_form(centre, matrix);
  return sums_result(run(context, [&](Runner& runner) {
    const MaskedSolver solver(table, runner);
    return with_covariance ? solver.expect(form) : Expectation{solver.minimise(form), 0};
  }));
}

// Has Python make one pass over every block.
Expectation sum_in_python(const py::function& sum_blocks, const Vector& centre,
                          const Matrix& matrix) {
  const py::gil_scoped_acquire held;
  Expectation total = to_expectation(sum_blocks(to_numpy(centre), to_numpy(matrix)));
  require(total.moments.sum.size() == centre.size(), "the sums do not have the table's columns");
  return total;
}

py::object gaussian_result(GaussianFit fit) {
  return result("GaussianFit",
                {"mean"_a = to_numpy(fit.mean), "precision"_a = to_numpy(std::move(fit.precision)),
                 "shrinkage"_a = fit.shrinkage, "trace"_a = to_python(fit.trace)});
}

py::object gaussian_by_rows(const Table& table, std::optional<double> shrinkage, Stopping stopping,
                            const py::object& context) {
  return gaussian_result(run(
      context, [&](Runner& runner) { return fit_gaussian(table, shrinkage, stopping, runner); }));
}

py::object gaussian_by_sums(const py::object& sums, const Array& observed_counts,
                            const py::function& sum_blocks, std::optional<double> shrinkage,
                            Stopping stopping, const py::object& context) {
  const Moments observed = to_expectation(sums).moments;
  const Vector counts = to_vector(observed_counts, observed.sum.size(), "counts");
  const auto expect = [&](const Vector& mean, const Matrix& precision) {
    return sum_in_python(sum_blocks, mean, precision);
  };
  return gaussian_result(run(context, [&](Runner& runner) {
    return fit_gaussian(observed, counts, expect, shrinkage, stopping, runner);
  }));
}

Prepared<GaussianModel> prepare_gaussian(const Array& mean, const Array& precision) {
  return {{to_form(mean, precision)}};
}

py::list mixtures_by_rows(const Table& table, const Array& start,
                          const std::vector<IndexArray>& seed_rows, const Array& prior_covariance,
                          double prior_rows, Stopping stopping, const py::object& context) {
  const Index d = table.cols();
  const Vector values = to_vector(start, table.n_gaps(), "start");
  const MixtureOptions options{to_matrix(prior_covariance, d, d, "prior"), prior_rows, stopping};
  std::vector<IndexVector> seeds;
  for (const auto& rows : seed_rows) {
    require(d > 0 && rows.size() > 0, "a run needs a column and a seed row");
    seeds.push_back(to_indices(rows, kAnySize, table.rows(), "seeds"));
  }
  auto fits = run(
      context, [&](Runner& runner) { return fit_mixtures(table, values, seeds, options, runner); });
  py::list results;
  for (auto& [mixture, trace] : fits) {
    results.append(result(
        "MixtureFit",
        {"log_weights"_a = to_numpy(mixture.log_weights), "means"_a = to_numpy(mixture.means),
         "precisions"_a = to_numpy(std::move(mixture.precisions)), "trace"_a = to_python(trace)}));
  }
  return results;
}

// Each run has the fields of a MixtureFit.
Prepared<MixtureModel> prepare_mixtures(const std::vector<py::object>& runs) {
  require(!runs.empty(), "a model needs a mixture");
  std::vector<Mixture> mixtures;
  for (const py::object& one : runs) {
    const Index width = mixtures.empty() ? kAnySize : mixtures[0].means.cols();
    const Matrix means = to_matrix(one.attr("means").cast<Array>(), kAnySize, width, "means");
    mixtures.push_back(
        {to_vector(one.attr("log_weights").cast<Array>(), means.rows(), "log_weights"), means,
         to_matrix(one.attr("precisions").cast<Array>(), means.size(), means.cols(),
                   "precisions")});
  }
  return {MixtureModel(std::move(mixtures))};
}

py::object oli_result(OliFit fit) {
  return result("OliFit", {"mean"_a = to_numpy(fit.mean),
                           "residual_weights"_a = to_numpy(std::move(fit.residual_weights)),
                           "trace"_a = to_python(fit.trace)});
}

py::object oli_by_rows(const Table& table, const Array& start, const OliOptions& options,
                       const py::object& context) {
  Vector values = to_vector(start, table.n_gaps(), "start");
  return oli_result(run(
      context, [&](Runner& runner) { return fit_oli(table, std::move(values), options, runner); }));
}

py::object oli_by_sums(const py::object& sums, const std::optional<py::function>& sum_blocks,
                       const OliOptions& options, const py::object& context) {
  const Moments observed = to_expectation(sums).moments;
  const MStep minimise = [&](const Vector& mean, const Matrix& form) {
    return sum_in_python(*sum_blocks, mean, form).moments;
  };
  return oli_result(run(context, [&](Runner& runner) {
    return fit_oli(observed, observed, sum_blocks ? minimise : nullptr, options, runner);
  }));
}

// Each fold has the fields of a Fold.
Index best_ridge(const std::vector<py::object>& given, const Array& ridges,
                 const OliOptions& options, bool regress, const py::object& context) {
  std::vector<HeldOutFold> folds;
  std::vector<py::object> tables;  // kept alive
  for (const py::object& fold : given) {
    const auto& table = tables.emplace_back(fold.attr("table")).cast<const Table&>();
    const Vector truth = to_vector(fold.attr("truth").cast<Array>(), kAnySize, "truth");
    const auto positions = fold.attr("positions").cast<IndexArray>();
    folds.push_back(
        {table, to_indices(positions, truth.size(), table.n_gaps(), "positions"), truth});
  }
  const Vector tried = to_vector(ridges, kAnySize, "ridges");
  return run(context,
             [&](Runner& runner) { return search_ridge(folds, tried, options, regress, runner); });
}

Prepared<OliModel> prepare_oli(const Array& mean, const Array& residual_weights, bool regress,
                               const py::object& context) {
  const Vector centre = to_vector(mean, kAnySize, "mean");
  const Matrix weights =
      to_matrix(residual_weights, centre.size(), centre.size(), "residual_weights");
  return {run(context, [&](Runner& runner) { return OliModel(centre, weights, regress, runner); })};
}

py::array normal_draws(const Table& table, const Array& mean, const Array& precision,
                       const Array& counts, Index n_tables, std::uint64_t seed,
                       const py::object& context) {
  const Index d = table.cols();
  const Vector centre = to_vector(mean, d, "mean"), n_observed = to_counts(counts, d);
  const Matrix matrix = to_matrix(precision, d, d, "precision");
  require(n_tables >= 0, "n_tables must not be negative");
  return to_numpy(run(context, [&](Runner& runner) {
    return draw_normal(table, centre, matrix, n_observed, n_tables, seed, runner);
  }));
}

}  // namespace

void bind_linear(py::module_& module) {
  module.def("draw_normal", normal_draws);
  module.def("sum_observed", sum_observed);
  module.def("sum_solved", sum_solved);
  module.def("fit_gaussian", gaussian_by_rows);
  module.def("fit_gaussian_by_sums", gaussian_by_sums);
  model_class<GaussianModel>(module, "GaussianModel")
      .def(py::init(&prepare_gaussian), py::kw_only(), "mean"_a, "precision"_a)
      .def("fill", fill_gaps<GaussianModel>);

  module.def("fit_mixtures", mixtures_by_rows, "table"_a, py::kw_only(), "start"_a, "seed_rows"_a,
             "prior_covariance"_a, "prior_rows"_a, "stopping"_a, "context"_a);
  model_class<MixtureModel>(module, "MixtureModel")
      .def(py::init(&prepare_mixtures))
      .def("fill", fill_gaps<MixtureModel>);

  py::class_<OliOptions>(module, "OliOptions", py::module_local())
      .def(py::init<double, double, bool, Stopping>(), py::kw_only(), "ridge"_a, "lasso"_a,
           "use_gradient"_a, "stopping"_a);
  module.def("search_ridge", best_ridge);
  module.def("fit_oli", oli_by_rows);
  module.def("fit_oli_by_sums", oli_by_sums);
  model_class<OliModel>(module, "OliModel")
      .def(py::init(&prepare_oli), py::kw_only(), "mean"_a, "residual_weights"_a, "regress"_a,
           "context"_a)
      .def("fill", fill_gaps<OliModel>);
}

}  // namespace fastimpute
