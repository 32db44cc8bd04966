// The passes over rows that prepare a table for a method.
#include "bindings/convert.hpp"
#include "kernels/preparing/group_means.hpp"
#include "kernels/preparing/rows.hpp"

namespace fastimpute {
namespace {

py::array taken_rows(const py::array& array, const IndexArray& rows, const py::object& context) {
  const StridedArray source = to_strided(array);
  const IndexVector chosen = to_indices(rows, kAnySize, source.rows, "rows");
  return to_numpy(run(context, [&](Runner& runner) { return take_rows(source, chosen, runner); }));
}

py::array gappy_rows(const py::array& array, const IndexArray& columns, const py::object& context) {
  const StridedArray source = to_strided(array);
  const IndexVector some = to_indices(columns, kAnySize, source.cols, "columns");
  return to_numpy(
      run(context, [&](Runner& runner) { return rows_with_gaps(source, some, runner); }));
}

py::array row_hashes(const py::array& array, const IndexArray& columns, Index first_place,
                     const py::object& context) {
  const StridedArray source = to_strided(array);
  const IndexVector some = to_indices(columns, kAnySize, source.cols, "columns");
  return to_numpy(
      run(context, [&](Runner& runner) { return hash_rows(source, some, first_place, runner); }));
}

using NumberParts = std::tuple<py::array, IndexArray, IndexArray, Array, Array, Array>;

// It views the first.
StandardNumbers to_numbers(const NumberParts& parts, Index n_groups) {
  const auto& [array, columns, codes, centre, scale, groups] = parts;
  const StridedArray cells = to_strided(array);
  const IndexVector sources = to_indices(columns, kAnySize, cells.cols, "sources");
  const Index d = sources.size();
  const Vector labels = to_vector(groups, cells.rows, "groups");
  require(!(labels.array() >= n_groups).any(), "a group is out of range");
  return {cells,
          sources,
          to_indices(codes, d, Index{1} << 31, "codes"),
          to_vector(centre, d, "centre"),
          to_vector(scale, d, "scale"),
          labels.unaryExpr([](double label) { return label >= 0 ? Index(label) : -1; })};
}

py::tuple group_totals(const NumberParts& parts, Index n_groups, const py::object& context) {
  require(n_groups >= 0, "n_groups must not be negative");
  const StandardNumbers numbers = to_numbers(parts, n_groups);
  auto totals = run(context, [&](Runner& runner) { return sum_groups(numbers, n_groups, runner); });
  return py::make_tuple(to_numpy(std::move(totals.counts)), to_numpy(std::move(totals.sums)),
                        to_numpy(std::move(totals.squares)));
}

py::array means_of_others(const NumberParts& parts, const Array& counts, const Array& sums,
                          const Array& priors, const py::object& context) {
  const Vector prior = to_vector(priors, kAnySize, "priors");
  const MatrixView sizes = to_view(counts, kAnySize, prior.size(), "counts");
  const MatrixView totals = to_view(sums, sizes.rows(), prior.size(), "sums");
  const StandardNumbers numbers = to_numbers(parts, sizes.rows());
  require(numbers.size() == prior.size(), "each number needs a prior");
  return to_numpy(run(context, [&](Runner& runner) {
    return means_without_rows(numbers, sizes, totals, prior, runner);
  }));
}

}  // namespace

void bind_preparing(py::module_& module) {
  module.def("take_rows", taken_rows);
  module.def("rows_with_gaps", gappy_rows);
  module.def("hash_rows", row_hashes);
  module.def("sum_groups", group_totals);
  module.def("means_without_rows", means_of_others);
}

}  // namespace fastimpute
