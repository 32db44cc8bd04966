// Leave-one-out errors and their similarity-weighted means.
#include "bindings/convert.hpp"
#include "kernels/leave_one_out.hpp"
#include "kernels/similarity.hpp"

namespace fastimpute {
namespace {

// Binds one of LeaveOneOut's methods as f(complete, tried, patterns, context, options...).
template <class... Options>
auto left_out(Matrix (LeaveOneOut::*method)(Options...) const) {
  return [method](const Table& complete, const IndexArray& tried, const Table& patterns,
                  const py::object& context, Options... options) {
    require(complete.rows() >= 2 && complete.n_gaps() == 0, "two complete rows are needed");
    require(patterns.cols() == complete.cols(), "patterns must have the rows' columns");
    const IndexVector rows = to_indices(tried, kAnySize, complete.rows(), "tried");
    return to_numpy(run(context, [&](Runner& runner) {
      return (LeaveOneOut(complete, rows, patterns, runner).*method)(options...);
    }));
  };
}

py::array measure(const Array& differences, const Table& patterns, const Array& axes,
                  const py::object& context) {
  const MatrixView view = to_view(differences, kAnySize, patterns.n_gaps(), "differences");
  const Matrix plane = to_matrix(axes, patterns.cols(), kAnySize, "axes");
  return to_numpy(
      run(context, [&](Runner& runner) { return measure_errors(view, patterns, plane, runner); }));
}

py::array mix(const Table& known, const Array& errors, const Table& patterns,
              const std::optional<Array>& own_errors, double gamma, const py::object& context) {
  require(known.rows() > 0 && patterns.cols() == known.cols(), "patterns do not match");
  const Matrix matrix = to_matrix(errors, known.rows(), kAnySize, "errors");
  std::optional<Matrix> own;
  if (own_errors) own = to_matrix(*own_errors, patterns.rows(), matrix.cols(), "own_errors");
  return to_numpy(run(context, [&](Runner& runner) {
    return mix_patterns(known, matrix, patterns, own, gamma, runner);
  }));
}

using CaseArrays = std::tuple<Array, IndexArray, IndexArray>;

Cases to_cases(const CaseArrays& arrays, const Matrix& reference, Index n_patterns,
               Index excluded_limit) {
  require(reference.rows() >= 2, "two reference rows are needed");
  const auto& [rows, patterns, excluded] = arrays;
  const MatrixView view = to_view(rows, kAnySize, reference.cols(), "cases");
  return {view, to_indices(patterns, view.rows(), n_patterns, "patterns"),
          to_indices(excluded, view.rows(), excluded_limit, "excluded")};
}

py::array weigh(const Array& reference, const std::vector<Array>& mixed, const CaseArrays& arrays,
                double delta, const py::object& context) {
  const Matrix rows = to_matrix(reference, kAnySize, kAnySize, "reference");
  std::vector<Matrix> matrices;
  for (const Array& one : mixed)
    matrices.push_back(to_matrix(one, mixed[0].shape(0), rows.rows(), "mixed"));
  const Cases cases = to_cases(arrays, rows, matrices.at(0).rows(), rows.rows() + 1);
  return to_numpy(run(
      context, [&](Runner& runner) { return weigh_rows(rows, matrices, cases, delta, runner); }));
}

py::array grid(const Array& reference, const Table& known, const Array& errors,
               const CaseArrays& arrays, double step, Index size, const py::object& context) {
  const Matrix rows = to_matrix(reference, kAnySize, known.cols(), "reference");
  const Matrix matrix = to_matrix(errors, known.rows(), rows.rows(), "errors");
  const Cases cases = to_cases(arrays, rows, known.rows(), rows.rows());
  require(size >= 1, "size must be positive");
  return to_numpy(run(context, [&](Runner& runner) {
    return search_grid(rows, known, matrix, cases, step, size, runner);
  }));
}

}  // namespace

void bind_reject(py::module_& module) {
  module.def("leave_out_mean", left_out(&LeaveOneOut::mean));
  module.def("leave_out_gaussian", left_out(&LeaveOneOut::gaussian));
  module.def("leave_out_ppca", left_out(&LeaveOneOut::ppca));
  module.def("leave_out_knn", left_out(&LeaveOneOut::knn));
  module.def("measure_errors", measure);
  module.def("mix_patterns", mix);
  module.def("weigh_rows", weigh);
  module.def("search_grid", grid);
}

}  // namespace fastimpute
