// Gower neighbours, MICE and soft-impute.
#include "bindings/convert.hpp"
#include "kernels/gower.hpp"
#include "kernels/mice.hpp"
#include "kernels/soft_impute.hpp"

namespace fastimpute {
namespace {

py::array gower(const Table& donors, const std::optional<Array>& donor_gap_values,
                const Array& minimum, const Array& maximum, const Table& targets,
                const IndexArray& counts, const py::object& context) {
  const Index d = donors.cols();
  require(targets.cols() == d && (donor_gap_values || &donors == &targets), "tables do not match");
  const Vector values =
      donor_gap_values ? to_vector(*donor_gap_values, donors.n_gaps(), "gap values") : Vector();
  const GowerDonors source{donors, donor_gap_values ? &values : nullptr,
                           to_vector(minimum, d, "minimum"), to_vector(maximum, d, "maximum")};
  const IndexVector wanted = to_indices(counts, kAnySize, Index{1} << 31, "counts");
  require(wanted.size() > 0, "counts must not be empty");
  return to_numpy(
      run(context, [&](Runner& runner) { return gower_medians(source, targets, wanted, runner); }));
}

py::tuple soft_impute(const Table& table, double penalty, const Array& gap_values,
                      const Array& axes, Index max_iter, double tol, std::uint64_t seed,
                      const py::object& context) {
  require(table.rows() > 0 && table.cols() > 0, "the table must not be empty");
  const Vector start = to_vector(gap_values, table.n_gaps(), "gap values");
  const Matrix basis = to_matrix(axes, kAnySize, table.cols(), "axes");
  auto fit = run(context, [&](Runner& runner) {
    return fit_soft_impute(table, penalty, start, basis, {max_iter, tol}, seed, runner);
  });
  return py::make_tuple(to_numpy(std::move(fit.gap_values)), to_numpy(std::move(fit.axes)),
                        to_numpy(fit.sizes), to_python(fit.trace));
}

py::array predictors(const Table& standard, double min_correlation, const py::object& context) {
  return to_numpy(run(context, [&](Runner& runner) {
    return choose_predictors(standard, min_correlation, runner);
  }));
}

MiceOptions to_options(Index n_sweeps, Index n_donors, std::uint64_t seed) {
  require(n_sweeps >= 1 && n_donors >= 1, "sweeps and donors must be positive");
  return {n_sweeps, n_donors, seed};
}

py::tuple mice(const Table& standard, const Table& raw, const Array& allowed, Index n_sweeps,
               Index n_donors, std::uint64_t seed, const py::object& context) {
  require(raw.rows() == standard.rows() && raw.cols() == standard.cols(), "tables do not match");
  require((standard.observed_counts().array() > 0).all(), "a column is empty");
  const Matrix chosen = to_matrix(allowed, raw.cols(), raw.cols(), "predictors");
  const MiceOptions options = to_options(n_sweeps, n_donors, seed);
  auto [model, values] = run(
      context, [&](Runner& runner) { return fit_mice(standard, raw, chosen, options, runner); });
  const auto arrays =
      py::make_tuple(to_numpy(std::move(model.slopes)), to_numpy(model.intercepts),
                     to_numpy(model.n_observed), to_numpy(std::move(model.predictions)),
                     to_numpy(std::move(model.values)), to_numpy(std::move(model.raw_values)));
  return py::make_tuple(arrays, to_numpy(std::move(values)));
}

using MiceArrays = std::tuple<Array, Array, IndexArray, Array, Array, Array>;

py::array apply_mice(const Table& standard, const MiceArrays& arrays, Index n_sweeps,
                     Index n_donors, std::uint64_t seed, const py::object& context) {
  const auto& [slopes, intercepts, n_observed, predictions, values, raw_values] = arrays;
  const Index d = standard.cols(), n = to_view(predictions, d, kAnySize, "predictions").cols();
  const MiceModel model{to_matrix(slopes, d, d, "slopes"),
                        to_vector(intercepts, d, "intercepts"),
                        to_indices(n_observed, d, n + 1, "n_observed"),
                        to_matrix(predictions, d, n, "predictions"),
                        to_matrix(values, d, n, "values"),
                        to_matrix(raw_values, d, n, "raw_values")};
  require((model.n_observed.array() > 0).all(), "a column has no donors");
  const MiceOptions options = to_options(n_sweeps, n_donors, seed);
  return to_numpy(
      run(context, [&](Runner& runner) { return fill_mice(standard, model, options, runner); }));
}

}  // namespace

void bind_imputebench(py::module_& module) {
  module.def("gower_medians", gower);
  module.def("fit_soft_impute", soft_impute);
  module.def("choose_predictors", predictors);
  module.def("fit_mice", mice);
  module.def("fill_mice", apply_mice);
}

}  // namespace fastimpute
