// Neighbour search, and the least-squares methods.
#include "kernels/neighbours.hpp"

#include <numeric>

#include "bindings/convert.hpp"
#include "kernels/factors.hpp"

namespace fastimpute {
namespace {

using IndexMatrix = Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

py::tuple with_fallbacks(Filled filled) {
  return py::make_tuple(to_numpy(std::move(filled.values)),
                        to_numpy(std::move(filled.is_fallback)));
}

// One row of results for each target, or for each of its gaps. Unused places hold −1 and NaN.
py::tuple nearest(const Array& reference, const Array& targets, Index n_neighbours, bool rescale,
                  bool per_column, const py::object& context) {
  const MatrixView from = to_view(reference, kAnySize, kAnySize, "reference");
  const MatrixView to = to_view(targets, kAnySize, from.cols(), "targets");
  require(n_neighbours >= 1, "n_neighbours must be positive");
  MarkedGaps gaps(to);
  if (!per_column) {
    std::iota(gaps.first.begin(), gaps.first.end(), 0);
    gaps.incomplete_rows.assign(gaps.first.begin(), gaps.first.end() - 1);
  }
  IndexMatrix rows = IndexMatrix::Constant(gaps.first.back(), n_neighbours, -1);
  Matrix distances = Matrix::Constant(gaps.first.back(), n_neighbours, kNaN);
  const auto use = [&](std::span<Found> block) {
    for (const auto& [target, lists] : block) {
      for (Index l = 0, place = gaps.first[target]; l < std::ssize(lists); ++l, ++place) {
        for (Index k = 0; k < std::ssize(lists[l]); ++k) {
          rows(place, k) = lists[l][k].row;
          distances(place, k) = lists[l][k].distance;
        }
      }
    }
  };
  run(context, [&](Runner& runner) {
    search_neighbours(from, to, gaps.incomplete_rows, {n_neighbours, rescale, per_column}, use,
                      runner);
  });
  return py::make_tuple(to_numpy(std::move(rows)), to_numpy(std::move(distances)));
}

py::array averages(const Array& reference, const Array& targets, Index n_neighbours, bool rescale,
                   bool by_distance, const py::object& context) {
  const MatrixView from = to_view(reference, kAnySize, kAnySize, "reference");
  const MatrixView to = to_view(targets, kAnySize, from.cols(), "targets");
  return to_numpy(run(context, [&](Runner& runner) {
    return average_donors(from, to, n_neighbours, rescale, by_distance, runner);
  }));
}

py::tuple learn_factors(const Table& table, const FactorOptions& options,
                        const py::object& context) {
  auto [factors, trace] =
      run(context, [&](Runner& runner) { return fit_factors(table, options, runner); });
  return py::make_tuple(to_numpy(std::move(factors.loadings)), to_numpy(factors.n_steps),
                        to_numpy(factors.reach), to_python(trace));
}

py::tuple apply_factors(const Table& table, const Array& loadings, const Array& n_steps,
                        const Array& reach, const py::object& context) {
  const Factors factors{to_matrix(loadings, n_steps.size(), table.cols(), "loadings"),
                        to_vector(n_steps, kAnySize, "n_steps"),
                        to_vector(reach, n_steps.size(), "reach")};
  return with_fallbacks(
      run(context, [&](Runner& runner) { return fill_factors(table, factors, runner); }));
}

using Pair = std::pair<Array, Array>;  // reference rows and targets

py::tuple fill_local(const Pair& fitted, const Pair& searched, Index n_neighbours, bool rescale,
                     const FactorOptions& options, const py::object& context) {
  const MatrixView from = to_view(fitted.first, kAnySize, kAnySize, "reference");
  const MatrixView to = to_view(fitted.second, kAnySize, from.cols(), "targets");
  require(n_neighbours >= 1 && n_neighbours < (Index{1} << 31), "n_neighbours is out of range");
  const Neighbourhoods rows{from,
                            to,
                            to_view(searched.first, from.rows(), from.cols(), "reference"),
                            to_view(searched.second, to.rows(), to.cols(), "targets"),
                            n_neighbours,
                            rescale};
  return with_fallbacks(
      run(context, [&](Runner& runner) { return fill_locally(rows, options, runner); }));
}

}  // namespace

void bind_neighbours(py::module_& module) {
  module.def("nearest", nearest);
  module.def("average_donors", averages);
  py::class_<FactorOptions>(module, "FactorOptions", py::module_local())
      .def(py::init(
               [](Index n_factors, bool use_ils, bool gabriel_zamir, Index max_iter, double tol) {
                 require(n_factors >= 0, "n_factors must not be negative");
                 return FactorOptions{n_factors, use_ils, gabriel_zamir, {max_iter, tol}};
               }),
           py::kw_only(), "n_factors"_a, "use_ils"_a, "gabriel_zamir"_a, "max_iter"_a, "tol"_a);
  module.def("fit_factors", learn_factors);
  module.def("fill_factors", apply_factors);
  module.def("fill_locally", fill_local);
}

}  // namespace fastimpute
