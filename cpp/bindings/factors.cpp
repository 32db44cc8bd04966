// Low-rank models: PPCA, soft-impute, and the global and local least-squares methods.
#include "bindings/convert.hpp"
#include "kernels/factors/least_squares.hpp"
#include "kernels/factors/ppca.hpp"
#include "kernels/factors/soft_impute.hpp"
#include "kernels/factors/subspace.hpp"

namespace fastimpute {
namespace {

py::object principal_axes(const Table& table, Index count, std::uint64_t seed,
                          const py::object& context) {
  require(count >= 0 && count <= table.cols(), "count must not exceed the number of columns");
  auto found =
      run(context, [&](Runner& runner) { return leading_axes(table, count, seed, runner); });
  return result("Axes", {"variances"_a = to_numpy(found.values),
                         "directions"_a = to_numpy(std::move(found.vectors))});
}

PpcaParameters to_ppca(const Array& mean, const Array& loadings, double noise) {
  return {to_vector(mean, kAnySize, "mean"), to_matrix(loadings, mean.size(), kAnySize, "loadings"),
          noise};
}

py::object ppca_by_rows(const Table& table, const Array& mean, const Array& loadings, double noise,
                        bool by_covariance, Stopping stopping, const py::object& context) {
  require_shape(mean, {table.cols()}, "mean");
  const PpcaParameters start = to_ppca(mean, loadings, noise);
  require(start.loadings.cols() < table.cols(), "there must be fewer components than columns");
  const auto fit = by_covariance ? fit_ppca_by_covariance : fit_ppca;
  auto [fitted, trace] =
      run(context, [&](Runner& runner) { return fit(table, start, stopping, runner); });
  return result("PpcaFit", {"mean"_a = to_numpy(fitted.mean),
                            "loadings"_a = to_numpy(std::move(fitted.loadings)),
                            "noise"_a = fitted.noise, "trace"_a = to_python(trace)});
}

Prepared<PpcaModel> prepare_ppca(const Array& mean, const Array& loadings, double noise,
                                 const py::object& context) {
  const PpcaParameters parameters = to_ppca(mean, loadings, noise);
  return {run(context, [&](Runner& runner) { return PpcaModel(parameters, runner); })};
}

py::object soft_impute_by_rows(const Table& table, double penalty, const Array& gap_values,
                               const Array& axes, const std::optional<Array>& gram,
                               bool is_textbook, Stopping stopping, std::uint64_t seed,
                               const py::object& context) {
  require(table.rows() > 0 && table.cols() > 0, "the table must not be empty");
  const Vector start = to_vector(gap_values, table.n_gaps(), "gap values");
  const Matrix basis = to_matrix(axes, kAnySize, table.cols(), "axes");
  const Matrix observed = gram ? to_matrix(*gram, table.cols(), table.cols(), "gram") : Matrix();
  auto fit = run(context, [&](Runner& runner) {
    if (!gram) return fit_soft_impute(table, penalty, start, basis, stopping, seed, runner);
    return fit_soft_impute_by_gram(table, observed, penalty, start, is_textbook, stopping, runner);
  });
  return result("SoftImputeFit",
                {"gap_values"_a = to_numpy(std::move(fit.gap_values)),
                 "axes"_a = to_numpy(std::move(fit.axes)),
                 "singular_values"_a = to_numpy(fit.sizes), "trace"_a = to_python(fit.trace)});
}

FactorOptions factor_options(Index n_factors, bool use_ils, bool gabriel_zamir, Stopping stopping) {
  require(n_factors >= 0, "n_factors must not be negative");
  return {n_factors, use_ils, gabriel_zamir, stopping};
}

py::object factors_by_rows(const Table& table, const FactorOptions& options,
                           const py::object& context) {
  auto [factors, trace] =
      run(context, [&](Runner& runner) { return fit_factors(table, options, runner); });
  return result("FactorFit",
                {"loadings"_a = to_numpy(std::move(factors.loadings)),
                 "n_steps"_a = to_numpy(factors.n_steps),
                 "score_limits"_a = to_numpy(factors.score_limits), "trace"_a = to_python(trace)});
}

Prepared<FactorModel> prepare_factors(const Array& loadings, const Array& n_steps,
                                      const Array& score_limits) {
  const Matrix rows = to_matrix(loadings, n_steps.size(), kAnySize, "loadings");
  return {{{pad_rows(rows), to_vector(n_steps, kAnySize, "n_steps"),
            to_vector(score_limits, n_steps.size(), "score_limits")},
           rows.cols()}};
}

py::object estimates_result(GapEstimates estimates) {
  return result("Estimates", {"values"_a = to_numpy(std::move(estimates.values)),
                              "is_fallback"_a = to_numpy(std::move(estimates.is_fallback))});
}

py::object fill_by_factors(const Prepared<FactorModel>& self, const Table& table,
                           const py::object& context) {
  const FactorModel& model = self.for_table(table);
  return estimates_result(run(context, [&](Runner& runner) { return model.fill(table, runner); }));
}

Prepared<LocalModel> prepare_local(const Array& reference, const Array& searched,
                                   Index n_neighbours, bool rescale, const FactorOptions& options,
                                   const py::object& context) {
  require(n_neighbours >= 1 && n_neighbours < (Index{1} << 31), "n_neighbours is out of range");
  const MatrixView rows = to_view(reference, kAnySize, kAnySize, "reference");
  const MatrixView seen = to_view(searched, rows.rows(), rows.cols(), "searched");
  auto index = run(context, [&](Runner& runner) { return NeighbourIndex(seen, rescale, runner); });
  return {{rows, std::move(index), n_neighbours, options}, {reference, searched}};
}

py::object fill_locally(const Prepared<LocalModel>& self, const Array& targets,
                        const Array& searched, const py::object& context) {
  const MatrixView rows = to_view(targets, kAnySize, self.model.cols(), "targets");
  const MatrixView seen = to_view(searched, rows.rows(), rows.cols(), "searched");
  return estimates_result(
      run(context, [&](Runner& runner) { return self.model.fill(rows, seen, runner); }));
}

}  // namespace

void bind_factors(py::module_& module) {
  module.def("leading_axes", principal_axes);
  module.def("fit_ppca", ppca_by_rows, "table"_a, py::kw_only(), "mean"_a, "loadings"_a, "noise"_a,
             "by_covariance"_a, "stopping"_a, "context"_a);
  model_class<PpcaModel>(module, "PpcaModel")
      .def(py::init(&prepare_ppca), py::kw_only(), "mean"_a, "loadings"_a, "noise"_a, "context"_a)
      .def("fill", fill_gaps<PpcaModel>);
  module.def("fit_soft_impute", soft_impute_by_rows, "table"_a, py::kw_only(), "penalty"_a,
             "gap_values"_a, "axes"_a, "gram"_a, "is_textbook"_a, "stopping"_a, "seed"_a,
             "context"_a);

  py::class_<FactorOptions>(module, "FactorOptions", py::module_local())
      .def(py::init(&factor_options), py::kw_only(), "n_factors"_a, "use_ils"_a, "gabriel_zamir"_a,
           "stopping"_a);
  module.def("fit_factors", factors_by_rows);
  model_class<FactorModel>(module, "FactorModel")
      .def(py::init(&prepare_factors), py::kw_only(), "loadings"_a, "n_steps"_a, "score_limits"_a)
      .def("fill", fill_by_factors);
  model_class<LocalModel>(module, "LocalModel")
      .def(py::init(&prepare_local), py::kw_only(), "reference"_a, "searched"_a, "n_neighbours"_a,
           "rescale"_a, "options"_a, "context"_a)
      .def("fill", fill_locally);
}

}  // namespace fastimpute
