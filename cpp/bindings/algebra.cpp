// The Table class, column statistics and dense algebra.
#include "bindings/convert.hpp"
#include "kernels/algebra/columns.hpp"
#include "kernels/algebra/dense.hpp"
#include "kernels/algebra/leading_spectrum.hpp"
#include "kernels/algebra/overlap.hpp"
#include "kernels/algebra/pattern_order.hpp"

namespace fastimpute {
namespace {

Table scaled_table(const py::array& array, const IndexArray& selected, const Array& centre,
                   const Array& scale, const py::object& context) {
  const StridedArray source = to_strided(array);
  const IndexVector columns = to_indices(selected, kAnySize, source.cols, "selected");
  const Vector centres = to_vector(centre, columns.size(), "centre");
  const Vector scales = to_vector(scale, columns.size(), "scale");
  return run(context,
             [&](Runner& runner) { return Table(source, columns, centres, scales, runner); });
}

Table plain_table(const py::array& array, const py::object& context) {
  const StridedArray source = to_strided(array);
  return run(context, [&](Runner& runner) { return Table(source, runner); });
}

py::array marked_rows(const Table& table, const std::optional<IndexArray>& rows) {
  if (!rows) return to_numpy(table.marked_rows());
  return to_numpy(table.marked_rows(to_indices(*rows, kAnySize, table.rows(), "rows")));
}

Table table_of_rows(const Table& table, const IndexArray& rows, const py::object& context) {
  const IndexVector chosen = to_indices(rows, kAnySize, table.rows(), "rows");
  return run(context, [&](Runner& runner) { return Table(table, chosen, runner); });
}

py::array marked_floats(const Table& table) {
  py::array_t<float> floats({table.rows(), table.cols()});
  float* to = floats.mutable_data();
  for (Index i = 0; i < table.rows(); ++i, to += table.cols()) {
    std::transform(table.row(i), table.row(i) + table.cols(), to,
                   [](double x) { return float(x); });
    for (const auto k : table.gaps(i)) to[k] = static_cast<float>(kNaN);
  }
  return floats;
}

py::dict summarise(const py::array& array, const py::object& context) {
  const StridedArray source = to_strided(array);
  auto summary = run(context, [&](Runner& runner) { return summarise_columns(source, runner); });
  return py::dict("count"_a = to_numpy(summary.count), "minimum"_a = to_numpy(summary.minimum),
                  "maximum"_a = to_numpy(summary.maximum), "mean"_a = to_numpy(summary.mean),
                  "deviation"_a = to_numpy(summary.deviation),
                  "fractional"_a = to_numpy(summary.fractional));
}

py::object overlap_of(const py::array& array, const IndexArray& inputs, const IndexArray& targets,
                      const py::object& context) {
  const StridedArray source = to_strided(array);
  const IndexVector some = to_indices(inputs, kAnySize, source.cols, "inputs");
  const IndexVector gappy = to_indices(targets, kAnySize, source.cols, "targets");
  auto overlap =
      run(context, [&](Runner& runner) { return measure_overlap(source, some, gappy, runner); });
  return result("Overlap", {"counts"_a = to_numpy(std::move(overlap.counts)),
                            "evidence"_a = to_numpy(std::move(overlap.evidence))});
}

py::array outer_rows(const py::array& array, const Array& lower, const Array& upper,
                     const py::object& context) {
  const StridedArray source = to_strided(array);
  const Vector low = to_vector(lower, source.cols, "lower");
  const Vector high = to_vector(upper, source.cols, "upper");
  return to_numpy(
      run(context, [&](Runner& runner) { return rows_outside(source, low, high, runner); }));
}

py::array medians(const Table& table, const py::object& context) {
  return to_numpy(run(context, [&](Runner& runner) { return column_medians(table, runner); }));
}

py::array inverse_of(const Array& array, const py::object& context) {
  const Matrix matrix = to_matrix(array, kAnySize, kAnySize, "matrix");
  require(matrix.rows() == matrix.cols(), "the matrix must be square");
  return to_numpy(run(context, [&](Runner& runner) { return invert(matrix, runner).matrix; }));
}

py::array eigenvectors_of(const Array& array, Index most, const py::object& context) {
  const Matrix matrix = to_matrix(array, kAnySize, kAnySize, "matrix");
  require(matrix.rows() == matrix.cols(), "the matrix must be square");
  require(most >= 0 && matrix.allFinite(), "most must not be negative, and the matrix be finite");
  return to_numpy(run(
      context, [&](Runner& runner) { return leading_spectrum(matrix, 0, most, runner).vectors; }));
}

py::array cholesky_of(const Array& array) {
  const Matrix matrix = to_matrix(array, kAnySize, kAnySize, "matrix");
  require(matrix.rows() == matrix.cols(), "the matrix must be square");
  return to_numpy(cholesky(matrix));
}

py::array product_of(const Array& left, const Array& right, const py::object& context) {
  const Matrix a = to_matrix(left, kAnySize, kAnySize, "a");
  const Matrix b = to_matrix(right, kAnySize, a.cols(), "b");
  return to_numpy(run(context, [&](Runner& runner) { return multiply_transposed(a, b, runner); }));
}

}  // namespace

void bind_algebra(py::module_& module) {
  py::class_<Stopping>(module, "Stopping", py::module_local())
      .def(py::init<Index, double>(), "max_iter"_a, "tol"_a);
  py::class_<Table>(module, "Table", py::module_local())
      .def(py::init(&plain_table))
      .def(py::init(&scaled_table))
      .def_property_readonly("n_rows", &Table::rows)
      .def_property_readonly("n_columns", &Table::cols)
      .def_property_readonly("n_gaps", [](const Table& table) { return table.n_gaps(); })
      .def("gap_rows", [](const Table& table) { return to_numpy(table.gap_rows()); })
      .def("gap_columns", [](const Table& table) { return to_numpy(table.gap_columns()); })
      .def("observed_counts", [](const Table& table) { return to_numpy(table.observed_counts()); })
      .def("extremes", [](const Table& table) { return to_numpy(table.extremes()); })
      .def("sum_of_squares", &Table::sum_of_squares)
      .def("take", table_of_rows)
      .def("to_float32", marked_floats)
      .def("to_numpy", marked_rows, "rows"_a = py::none());
  module.def("summarise_columns", summarise);
  module.def("measure_overlap", overlap_of);
  module.def("rows_outside", outer_rows);
  module.def("column_medians", medians);
  module.def("expectation_cost", expectation_cost);
  module.def("invert", inverse_of);
  module.def("leading_eigenvectors", eigenvectors_of);
  module.def("cholesky", cholesky_of);
  module.def("multiply_transposed", product_of);
}

}  // namespace fastimpute
