// Normal distributions between bounds.
#include "bindings/convert.hpp"
#include "kernels/limits/censored_rows.hpp"
#include "kernels/limits/truncated.hpp"

namespace fastimpute {
namespace {

// Calls write(cell, result) for each cell of the bounds.
template <class Write>
py::array for_bounds(const Array& lower, const Array& upper, Index n_results,
                     const py::object& context, const Write& write) {
  require_shape(lower, {kAnySize}, "lower");
  require_shape(upper, {lower.size()}, "upper");
  Matrix results(n_results, lower.size());
  run(context, [&](Runner& runner) {
    runner.for_blocks({results.cols(), 4096}, [&](Index begin, Index end) {
      for (Index k = begin; k < end; ++k) write(k, results);
    });
  });
  return to_numpy(std::move(results));
}

}  // namespace

void bind_limits(py::module_& module) {
  module.def("truncated_moments",
             [](const Array& lower, const Array& upper, const py::object& context) {
               const double *low = lower.data(), *high = upper.data();
               return for_bounds(lower, upper, 3, context, [&](Index k, Matrix& results) {
                 const TruncatedNormal found = truncated_moments(low[k], high[k]);
                 results.col(k) << found.log_mass, found.mean, found.variance;
               });
             });

  module.def("truncated_quantiles", [](const Array& lower, const Array& upper, const Array& scores,
                                       const py::object& context) {
    require_shape(scores, {lower.size()}, "scores");
    const double *low = lower.data(), *high = upper.data(), *score = scores.data();
    return for_bounds(lower, upper, 1, context, [&](Index k, Matrix& results) {
      results(0, k) = truncated_quantile(low[k], high[k], score[k]);
    });
  });

  module.def("condition_on_bounds", [](const Array& lower, const Array& upper,
                                       const Array& precision, const Array& normals,
                                       const py::object& context) {
    const MatrixView low = to_view(lower, kAnySize, kAnySize, "lower");
    const MatrixView high = to_view(upper, low.rows(), low.cols(), "upper");
    const Matrix links = to_matrix(precision, low.cols(), low.cols(), "precision");
    const MatrixView noise =
        to_view(normals, normals.size() ? low.rows() : 0, low.cols(), "normals");
    CensoredRows found = run(context, [&](Runner& runner) {
      return condition_on_bounds(low, high, links, noise, runner);
    });
    return py::make_tuple(to_numpy(std::move(found.centres)), to_numpy(std::move(found.deviations)),
                          to_numpy(std::move(found.scores)), to_numpy(std::move(found.sums)));
  });
}

}  // namespace fastimpute
