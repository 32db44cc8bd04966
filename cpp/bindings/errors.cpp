// Leave-one-out errors and their similarity-weighted means.
#include "bindings/convert.hpp"
#include "kernels/errors/leave_one_out.hpp"
#include "kernels/errors/similarity.hpp"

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

py::array measured_errors(const Array& differences, const Table& patterns, const Array& axes,
                          const py::object& context) {
  const MatrixView cells = to_view(differences, kAnySize, patterns.n_gaps(), "differences");
  const Matrix plane = to_matrix(axes, patterns.cols(), kAnySize, "axes");
  return to_numpy(
      run(context, [&](Runner& runner) { return measure_errors(cells, patterns, plane, runner); }));
}

py::array mixed_errors(const Table& known, const Array& errors, const Table& patterns,
                       const std::optional<Array>& own_errors, double gamma,
                       const py::object& context) {
  require(known.rows() > 0 && patterns.cols() == known.cols(), "patterns do not match");
  const Matrix matrix = to_matrix(errors, known.rows(), kAnySize, "errors");
  std::optional<Matrix> own;
  if (own_errors) own = to_matrix(*own_errors, patterns.rows(), matrix.cols(), "own_errors");
  return to_numpy(run(context, [&](Runner& runner) {
    return mix_patterns(known, matrix, patterns, own, gamma, runner);
  }));
}

// The arrays of a Python `Cases`, kept alive while a kernel views them.
struct CaseArrays {
  explicit CaseArrays(const py::object& cases)
      : rows(cases.attr("rows")),
        patterns(cases.attr("patterns")),
        excluded(cases.attr("excluded")) {}

  Array rows;
  IndexArray patterns, excluded;
};

ErrorCases to_cases(const CaseArrays& arrays, const Matrix& reference, Index n_patterns,
                    Index excluded_limit) {
  require(reference.rows() >= 2, "two reference rows are needed");
  const auto& [rows, patterns, excluded] = arrays;
  const MatrixView cells = to_view(rows, kAnySize, reference.cols(), "cases");
  return {cells, to_indices(patterns, cells.rows(), n_patterns, "patterns"),
          to_indices(excluded, cells.rows(), excluded_limit, "excluded")};
}

py::array weighed_rows(const Array& reference, const std::vector<Array>& mixed,
                       const py::object& given, double delta, const py::object& context) {
  const Matrix rows = to_matrix(reference, kAnySize, kAnySize, "reference");
  std::vector<Matrix> matrices;
  for (const Array& one : mixed)
    matrices.push_back(to_matrix(one, mixed[0].shape(0), rows.rows(), "mixed"));
  const CaseArrays arrays(given);
  const ErrorCases cases = to_cases(arrays, rows, matrices.at(0).rows(), rows.rows() + 1);
  return to_numpy(run(
      context, [&](Runner& runner) { return weigh_rows(rows, matrices, cases, delta, runner); }));
}

py::array grid_misses(const Array& reference, const Table& known, const Array& errors,
                      const py::object& given, double step, Index size, const py::object& context) {
  const Matrix rows = to_matrix(reference, kAnySize, known.cols(), "reference");
  const Matrix matrix = to_matrix(errors, known.rows(), rows.rows(), "errors");
  const CaseArrays arrays(given);
  const ErrorCases cases = to_cases(arrays, rows, known.rows(), rows.rows());
  require(size >= 1, "size must be positive");
  return to_numpy(run(context, [&](Runner& runner) {
    return search_grid(rows, known, matrix, cases, step, size, runner);
  }));
}

}  // namespace

void bind_errors(py::module_& module) {
  module.def("leave_out_mean", left_out(&LeaveOneOut::mean));
  module.def("leave_out_gaussian", left_out(&LeaveOneOut::gaussian));
  module.def("leave_out_ppca", left_out(&LeaveOneOut::ppca));
  module.def("leave_out_knn", left_out(&LeaveOneOut::knn));
  module.def("measure_errors", measured_errors);
  module.def("mix_patterns", mixed_errors);
  module.def("weigh_rows", weighed_rows);
  module.def("search_grid", grid_misses);
}

}  // namespace fastimpute
