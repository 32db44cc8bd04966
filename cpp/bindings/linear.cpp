// The linear models: Gaussian, PPCA, OLI and IRMI.
#include "bindings/convert.hpp"
#include "kernels/dense.hpp"
#include "kernels/gaussian.hpp"
#include "kernels/irmi.hpp"
#include "kernels/masked_solve.hpp"
#include "kernels/oli.hpp"
#include "kernels/ppca.hpp"
#include "kernels/subspace.hpp"

namespace fastimpute {
namespace {

Vector per_column(const Table& table, const Array& array, const char* name) {
  return to_vector(array, table.cols(), name);
}

Matrix square(const Table& table, const Array& array, const char* name) {
  return to_matrix(array, table.cols(), table.cols(), name);
}

void bind_gaussian(py::module_& module) {
  module.def("fit_gaussian", [](const Table& table, std::optional<double> shrinkage, Index max_iter,
                                double tol, const py::object& context) {
    auto fit = run(context, [&](Runner& runner) {
      return fit_gaussian(table, shrinkage, {max_iter, tol}, runner);
    });
    return py::make_tuple(to_numpy(fit.mean), to_numpy(std::move(fit.precision)), fit.shrinkage,
                          to_python(fit.trace));
  });
  module.def("solve_gaps", [](const Table& table, const Array& centre, const Array& matrix,
                              const py::object& context) {
    const Quadratic form(per_column(table, centre, "centre"), square(table, matrix, "matrix"));
    return to_numpy(run(context, [&](Runner& runner) { return solve_gaps(table, form, runner); }));
  });
  module.def("invert", [](const Array& array, const py::object& context) {
    const Matrix matrix = to_matrix(array, kAnySize, kAnySize, "matrix");
    require(matrix.rows() == matrix.cols(), "the matrix must be square");
    return to_numpy(run(context, [&](Runner& runner) { return invert(matrix, runner).matrix; }));
  });
  module.def("estimate_cells", [](const Table& table, const Array& centre, const Array& matrix,
                                  const py::object& context) {
    const Quadratic form(per_column(table, centre, "centre"), square(table, matrix, "matrix"));
    return to_numpy(
        run(context, [&](Runner& runner) { return estimate_cells(table, form, runner); }));
  });
}

PpcaModel to_ppca(const Table& table, const Array& mean, const Array& loadings, double noise) {
  return {per_column(table, mean, "mean"), to_matrix(loadings, table.cols(), kAnySize, "loadings"),
          noise};
}

void bind_ppca(py::module_& module) {
  module.def("leading_axes", [](const Table& table, Index count, std::uint64_t seed,
                                const py::object& context) {
    require(count >= 0 && count <= table.cols(), "count must not exceed the number of columns");
    auto axes =
        run(context, [&](Runner& runner) { return leading_axes(table, count, seed, runner); });
    return py::make_tuple(to_numpy(axes.values), to_numpy(std::move(axes.vectors)));
  });
  module.def("fit_ppca", [](const Table& table, const Array& mean, const Array& loadings,
                            double noise, Index max_iter, double tol, const py::object& context) {
    const PpcaModel start = to_ppca(table, mean, loadings, noise);
    auto [model, trace] = run(
        context, [&](Runner& runner) { return fit_ppca(table, start, {max_iter, tol}, runner); });
    return py::make_tuple(to_numpy(model.mean), to_numpy(std::move(model.loadings)), model.noise,
                          to_python(trace));
  });
  module.def("fill_ppca", [](const Table& table, const Array& mean, const Array& loadings,
                             double noise, const py::object& context) {
    const PpcaModel model = to_ppca(table, mean, loadings, noise);
    return to_numpy(run(context, [&](Runner& runner) { return fill_ppca(table, model, runner); }));
  });
}

void bind_oli(py::module_& module) {
  module.def(
      "fit_oli",
      [](const Table& table, const Array& start, double ridge, double lasso, bool use_gradient,
         Index max_iter, double tol, const py::object& context) {
        Vector values = to_vector(start, table.n_gaps(), "start");
        const OliOptions options{ridge, lasso, use_gradient, {max_iter, tol}};
        auto fit = run(context, [&](Runner& runner) {
          return fit_oli(table, std::move(values), options, runner);
        });
        return py::make_tuple(to_numpy(fit.mean), to_numpy(std::move(fit.residual_weights)),
                              to_python(fit.trace));
      },
      "table"_a, "start"_a, py::kw_only(), "ridge"_a, "lasso"_a, "use_gradient"_a, "max_iter"_a,
      "tol"_a, "context"_a);
  module.def("fill_oli", [](const Table& table, const Array& mean, const Array& residual_weights,
                            bool regress, const py::object& context) {
    const Vector centre = per_column(table, mean, "mean");
    const Matrix weights = square(table, residual_weights, "residual_weights");
    return to_numpy(run(context, [&](Runner& runner) {
      Vector values = solve_oli(table, centre, weights, runner);
      if (regress) values = regress_gaps(table, centre, weights, values, runner);
      return values;
    }));
  });
}

void bind_irmi(py::module_& module) {
  module.def(
      "fit_irmi", [](const Table& table, Index max_iter, double tol, const py::object& context) {
        auto fit =
            run(context, [&](Runner& runner) { return fit_irmi(table, {max_iter, tol}, runner); });
        return py::make_tuple(to_numpy(fit.model.start), to_numpy(std::move(fit.model.slopes)),
                              to_numpy(fit.model.intercepts), fit.diverged, to_python(fit.trace));
      });
  module.def("fill_irmi", [](const Table& table, const Array& start, const Array& slopes,
                             const Array& intercepts, Index n_extra, const py::object& context) {
    const IrmiModel model{per_column(table, start, "start"),
                          to_matrix(slopes, intercepts.size(), table.cols(), "slopes"),
                          to_vector(intercepts, kAnySize, "intercepts")};
    return to_numpy(
        run(context, [&](Runner& runner) { return fill_irmi(table, model, n_extra, runner); }));
  });
}

}  // namespace

void bind_linear(py::module_& module) {
  bind_gaussian(module);
  bind_ppca(module);
  bind_oli(module);
  bind_irmi(module);
}

}  // namespace fastimpute
