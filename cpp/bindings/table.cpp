// The Table class and column statistics.
#include "bindings/convert.hpp"
#include "kernels/columns.hpp"

namespace fastimpute {
namespace {

Source to_source(const py::array& array) {
  require_shape(array, {kAnySize, kAnySize}, "the table");
  const bool is_float32 = py::isinstance<py::array_t<float>>(array);
  require(is_float32 || py::isinstance<py::array_t<double>>(array),
          "the table must be float32 or float64");
  require(array.attr("flags").attr("aligned").cast<bool>(), "the table must be aligned");
  require(array.shape(1) < (1 << 24), "the table must have fewer than 16,777,216 columns");
  return {static_cast<const std::byte*>(array.data()),
          array.shape(0),
          array.shape(1),
          array.strides(0),
          array.strides(1),
          is_float32};
}

Table scaled_table(const py::array& array, const IndexArray& selected, const Array& centre,
                   const Array& scale, const py::object& context) {
  const Source source = to_source(array);
  const IndexVector columns = to_indices(selected, kAnySize, source.cols, "selected");
  const Vector centres = to_vector(centre, columns.size(), "centre");
  const Vector scales = to_vector(scale, columns.size(), "scale");
  return run(context,
             [&](Runner& runner) { return Table(source, columns, centres, scales, runner); });
}

Table plain_table(const py::array& array, const py::object& context) {
  const Source source = to_source(array);
  return run(context, [&](Runner& runner) { return Table(source, runner); });
}

py::array gap_rows(const Table& table) {
  IndexVector rows(table.n_gaps());
  for (Index i = 0; i < table.rows(); ++i) {
    std::fill_n(rows.data() + table.first_gap(i), table.n_gaps(i), i);
  }
  return to_numpy(std::move(rows));
}

py::array gap_columns(const Table& table) {
  const Eigen::Map<const Eigen::VectorXi> columns(table.all_gaps().data(), table.n_gaps());
  return to_numpy(IndexVector(columns.cast<Index>()));
}

py::array marked_rows(const Table& table, const std::optional<IndexArray>& rows) {
  const IndexVector chosen = rows ? to_indices(*rows, kAnySize, table.rows(), "rows")
                                  : IndexVector::LinSpaced(table.rows(), 0, table.rows() - 1);
  Array result({chosen.size(), table.cols()});
  double* to = result.mutable_data();
  for (Index r = 0; r < chosen.size(); ++r) table.marked_row(chosen[r], to + r * table.cols());
  return result;
}

py::dict summarise(const py::array& array, const py::object& context) {
  const Source source = to_source(array);
  auto summary = run(context, [&](Runner& runner) { return summarise_columns(source, runner); });
  return py::dict("count"_a = to_numpy(summary.count), "minimum"_a = to_numpy(summary.minimum),
                  "maximum"_a = to_numpy(summary.maximum), "mean"_a = to_numpy(summary.mean),
                  "deviation"_a = to_numpy(summary.deviation),
                  "fractional"_a = to_numpy(summary.fractional));
}

py::array medians(const Table& table, const py::object& context) {
  return to_numpy(run(context, [&](Runner& runner) { return column_medians(table, runner); }));
}

}  // namespace

void bind_table(py::module_& module) {
  py::class_<Table>(module, "Table", py::module_local())
      .def(py::init(&plain_table))
      .def(py::init(&scaled_table))
      .def_property_readonly("n_rows", &Table::rows)
      .def_property_readonly("n_columns", &Table::cols)
      .def_property_readonly("n_gaps", [](const Table& table) { return table.n_gaps(); })
      .def("gap_rows", gap_rows)
      .def("gap_columns", gap_columns)
      .def("observed_counts", [](const Table& table) { return to_numpy(table.observed_counts()); })
      .def("extremes", [](const Table& table) { return to_numpy(table.extremes()); })
      .def("sum_of_squares", &Table::sum_of_squares)
      .def("to_numpy", marked_rows, "rows"_a = py::none());
  module.def("summarise_columns", summarise);
  module.def("column_medians", medians);
}

}  // namespace fastimpute
