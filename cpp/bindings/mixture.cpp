// Gaussian mixtures.
#include "kernels/mixture.hpp"

#include "bindings/convert.hpp"

namespace fastimpute {
namespace {

py::tuple learn_mixtures(const Table& table, const Array& start,
                         const std::vector<IndexArray>& seed_rows, const Array& prior_covariance,
                         double prior_rows, Index max_iter, double tol, const py::object& context) {
  const Index d = table.cols();
  const Vector values = to_vector(start, table.n_gaps(), "start");
  const MixtureOptions options{
      to_matrix(prior_covariance, d, d, "prior"), prior_rows, {max_iter, tol}};
  std::vector<IndexVector> seeds;
  for (const auto& rows : seed_rows) {
    require(d > 0 && rows.size() > 0, "a run needs a column and a seed row");
    seeds.push_back(to_indices(rows, kAnySize, table.rows(), "seeds"));
  }
  auto fits = run(
      context, [&](Runner& runner) { return fit_mixtures(table, values, seeds, options, runner); });
  py::list mixtures, traces;
  for (auto& [mixture, trace] : fits) {
    mixtures.append(py::make_tuple(to_numpy(mixture.log_weights), to_numpy(mixture.means),
                                   to_numpy(std::move(mixture.precisions))));
    traces.append(to_python(trace));
  }
  return py::make_tuple(py::tuple(mixtures), traces);
}

py::array apply_mixtures(const Table& table,
                         const std::vector<std::tuple<Array, Array, Array>>& arrays,
                         const py::object& context) {
  const Index d = table.cols();
  std::vector<Mixture> mixtures;
  for (const auto& [log_weights, means, precisions] : arrays) {
    const Index size = log_weights.size();
    mixtures.push_back({to_vector(log_weights, size, "log_weights"),
                        to_matrix(means, size, d, "means"),
                        to_matrix(precisions, size * d, d, "precisions")});
  }
  return to_numpy(
      run(context, [&](Runner& runner) { return fill_mixtures(table, mixtures, runner); }));
}

}  // namespace

void bind_mixture(py::module_& module) {
  module.def("fit_mixtures", learn_mixtures);
  module.def("fill_mixtures", apply_mixtures);
}

}  // namespace fastimpute
