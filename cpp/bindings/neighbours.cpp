// Methods that fill from other rows: the neighbour search, Gower's medians and attention.
#include <numeric>

#include "bindings/convert.hpp"
#include "kernels/neighbours/attention.hpp"
#include "kernels/neighbours/gower.hpp"
#include "kernels/neighbours/search.hpp"

namespace fastimpute {
namespace {

using IndexMatrix = Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

Prepared<KnnModel> prepare_knn(const Array& reference, Index n_neighbours, bool rescale,
                               bool by_distance, const py::object& context) {
  require(n_neighbours >= 1, "n_neighbours must be positive");
  const MatrixView rows = to_view(reference, kAnySize, kAnySize, "reference");
  auto index = run(context, [&](Runner& runner) { return NeighbourIndex(rows, rescale, runner); });
  return {{std::move(index), n_neighbours, by_distance}, {reference}};
}

py::array fill_by_knn(const Prepared<KnnModel>& self, const Array& targets,
                      const py::object& context) {
  const MatrixView rows = to_view(targets, kAnySize, self.model.cols(), "targets");
  return to_numpy(run(context, [&](Runner& runner) { return self.model.fill(rows, runner); }));
}

py::object nearest(const Prepared<KnnModel>& self, const Array& targets, bool per_column,
                   const py::object& context, SearchRoute route) {
  const KnnModel& model = self.model;
  const MatrixView to = to_view(targets, kAnySize, model.cols(), "targets");
  MarkedGaps gaps(to);
  if (!per_column) {  // each target then has one row of results, as if it had one gap
    std::iota(gaps.first.begin(), gaps.first.end(), 0);
    gaps.incomplete_rows.assign(gaps.first.begin(), gaps.first.end() - 1);
  }
  IndexMatrix rows = IndexMatrix::Constant(gaps.first.back(), model.n_neighbours, -1);
  Matrix distances = Matrix::Constant(gaps.first.back(), model.n_neighbours, kNaN);
  const auto use = [&](std::span<SearchResult> block) {
    for (auto& [target, lists] : block) {
      for (Index at = gaps.first[target] * model.n_neighbours; TopK& list : lists) {
        for (Index k = at; const Neighbour one : list.sorted())
          rows.data()[k] = one.row, distances.data()[k++] = one.distance;
        at += model.n_neighbours;
      }
    }
  };
  run(context, [&](Runner& runner) {
    model.index.search(to, gaps.incomplete_rows, {model.n_neighbours, per_column}, use, runner,
                       route);
  });
  return result("Neighbours", {"rows"_a = to_numpy(std::move(rows)),
                               "squared_distances"_a = to_numpy(std::move(distances))});
}

py::array gower_medians(const Table& table, const IndexArray& counts, const py::object& context) {
  const IndexVector wanted = to_indices(counts, kAnySize, Index{1} << 31, "counts");
  require(wanted.size() > 0, "counts must not be empty");
  return to_numpy(
      run(context, [&](Runner& runner) { return GowerModel::fill_donors(table, wanted, runner); }));
}

Prepared<GowerModel> prepare_gower(const Array& donors, const Array& gap_values,
                                   Index n_neighbours) {
  require(n_neighbours >= 1, "n_neighbours must be positive");
  const MatrixView rows = to_view(donors, kAnySize, kAnySize, "donors");
  const Vector values = to_vector(gap_values, MarkedGaps(rows).first.back(), "gap_values");
  return {GowerModel(rows, values, n_neighbours), {donors}};
}

AttentionDonors to_donors(const Array& values, const Array& warped, const Array& baselines) {
  const MatrixView rows = to_view(values, kAnySize, kAnySize, "values");
  return {rows, to_view(warped, rows.rows(), rows.cols(), "warped"),
          to_view(baselines, rows.rows(), rows.cols(), "baselines")};
}

Prepared<AttentionModel> prepare_attention(const Array& values, const Array& warped,
                                           const Array& baselines, const Array& parameters,
                                           const Array& knots) {
  const AttentionDonors donors = to_donors(values, warped, baselines);
  const Index d = donors.values.cols();
  require_shape(knots, {d, 2, kAnySize}, "knots");
  require(knots.shape(2) > 0, "a column has no knots");
  return {AttentionModel(donors, to_matrix(parameters, d, attention_width(d), "parameters"),
                         MatrixView(knots.data(), 2 * d, knots.shape(2)))};
}

py::array fill_by_attention(const Prepared<AttentionModel>& self, const Table& table,
                            const Array& baselines, const py::object& context) {
  const AttentionModel& model = self.for_table(table);
  Vector values = to_vector(baselines, table.n_gaps(), "baselines");
  return to_numpy(
      run(context, [&](Runner& runner) { return model.fill(table, std::move(values), runner); }));
}

}  // namespace

void bind_neighbours(py::module_& module) {
  py::enum_<SearchRoute>(module, "SearchRoute", py::module_local())
      .value("QUICKEST", SearchRoute::kQuickest)
      .value("SCAN", SearchRoute::kScan)
      .value("PAIRS", SearchRoute::kPairs)
      .value("TREE", SearchRoute::kTree);
  model_class<KnnModel>(module, "KnnModel")
      .def(py::init(&prepare_knn), py::kw_only(), "reference"_a, "n_neighbours"_a, "rescale"_a,
           "by_distance"_a, "context"_a)
      .def("fill", fill_by_knn)
      .def("nearest", nearest, "targets"_a, "per_column"_a, "context"_a,
           "route"_a = SearchRoute::kQuickest);

  module.def("gower_medians", gower_medians);
  model_class<GowerModel>(module, "GowerModel")
      .def(py::init(&prepare_gower), py::kw_only(), "donors"_a, "gap_values"_a, "n_neighbours"_a)
      .def("fill", fill_gaps<GowerModel>);

  model_class<AttentionModel>(module, "AttentionModel")
      .def(py::init(&prepare_attention), py::kw_only(), "values"_a, "warped"_a, "baselines"_a,
           "parameters"_a, "knots"_a)
      .def("fill", fill_by_attention);
}

}  // namespace fastimpute
