// The Gaussian and OLI fits on rows that are elsewhere. Python adds up each block's sums.
#include "bindings/convert.hpp"
#include "kernels/gaussian.hpp"
#include "kernels/masked_solve.hpp"
#include "kernels/oli.hpp"

namespace fastimpute {
namespace {

// The number of rows, Σ z, Σ z zᵀ and Σ log det P_mm.
using Sums = std::tuple<double, Array, Array, double>;

py::tuple to_sums(Expectation total) {
  return py::make_tuple(total.moments.count, to_numpy(std::move(total.moments.sum)),
                        to_numpy(std::move(total.moments.cross)), total.log_determinant);
}

Expectation from_sums(const Sums& sums, Index d) {
  const auto& [count, sum, cross, log_determinant] = sums;
  return {{count, to_vector(sum, d, "sum"), to_matrix(cross, d, d, "cross")}, log_determinant};
}

py::tuple sum_observed(const Table& table, const py::object& context) {
  return to_sums(
      {run(context, [&](Runner& runner) { return observed_moments(table, runner); }), 0});
}

py::tuple sum_solved(const Table& table, const Array& centre, const Array& matrix,
                     bool with_covariance, const py::object& context) {
  const Index d = table.cols();
  const Quadratic form(to_vector(centre, d, "centre"), to_matrix(matrix, d, d, "matrix"));
  return to_sums(run(context, [&](Runner& runner) {
    const MaskedSolver solver(table, runner);
    if (with_covariance) return solver.expect(form);
    Vector values(table.n_gaps());
    return Expectation{solver.minimise(form, values), 0};
  }));
}

// Has Python make one pass over every block.
Expectation call(const py::function& sum_blocks, const Vector& centre, const Matrix& matrix) {
  const py::gil_scoped_acquire held;
  return from_sums(sum_blocks(to_numpy(centre), to_numpy(matrix)).cast<Sums>(), centre.size());
}

py::tuple gaussian(const Sums& sums, const Array& observed_counts, const py::function& sum_blocks,
                   std::optional<double> shrinkage, Index max_iter, double tol,
                   const py::object& context) {
  const Vector counts = to_vector(observed_counts, kAnySize, "counts");
  const Moments observed = from_sums(sums, counts.size()).moments;
  const auto expect = [&](const Vector& mean, const Matrix& precision) {
    return call(sum_blocks, mean, precision);
  };
  auto fit = run(context, [&](Runner& runner) {
    return fit_gaussian(observed, counts, expect, shrinkage, {max_iter, tol}, runner);
  });
  return py::make_tuple(to_numpy(fit.mean), to_numpy(std::move(fit.precision)), fit.shrinkage,
                        to_python(fit.trace));
}

py::tuple oli(const Sums& sums, const std::optional<py::function>& sum_blocks, double ridge,
              double lasso, Index max_iter, double tol, const py::object& context) {
  const Moments observed = from_sums(sums, std::get<1>(sums).size()).moments;
  const MStep minimise = [&](const Vector& mean, const Matrix& form) {
    return call(*sum_blocks, mean, form).moments;
  };
  const OliOptions options{ridge, lasso, false, {max_iter, tol}};
  auto fit = run(context, [&](Runner& runner) {
    return fit_oli(observed, observed, sum_blocks ? minimise : nullptr, options, runner);
  });
  return py::make_tuple(to_numpy(fit.mean), to_numpy(std::move(fit.residual_weights)),
                        to_python(fit.trace));
}

}  // namespace

void bind_sums(py::module_& module) {
  module.def("sum_observed", sum_observed);
  module.def("sum_solved", sum_solved);
  module.def("fit_gaussian_by_sums", gaussian);
  module.def("fit_oli_by_sums", oli);
}

}  // namespace fastimpute
