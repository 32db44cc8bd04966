// missForest.
#include "bindings/convert.hpp"
#include "kernels/missforest.hpp"

namespace fastimpute {
namespace {

constexpr Index kMostClasses = 1024;

ForestOptions make_options(const Table& table, Index n_trees, Index n_candidates,
                           bool extremely_random, const IndexArray& n_classes, std::uint64_t seed) {
  require(n_trees >= 1, "n_trees must be positive");
  require(table.rows() < (Index{1} << 30) && table.cols() < (Index{1} << (31 - kBinBits)),
          "forests take fewer than 2^30 rows and 2^19 columns");
  require((table.observed_counts().array() > 0).all(), "a column is empty");
  const IndexVector classes = to_indices(n_classes, table.cols(), kMostClasses + 1, "n_classes");
  for (Index k = 0; k < table.cols(); ++k) {
    for (Index i = 0; classes[k] > 0 && i < table.rows(); ++i) {
      require(table.row(i)[k] >= 0 && table.row(i)[k] < classes[k], "a class is out of range");
    }
  }
  return {n_trees, {n_candidates, extremely_random}, classes, seed};
}

// The number of trees, candidates a split, whether extremely randomised, classes, and the seed.
using Settings = std::tuple<Index, Index, bool, IndexArray, std::uint64_t>;

ForestOptions to_options(const Table& table, const Settings& settings) {
  return std::apply([&](const auto&... values) { return make_options(table, values...); },
                    settings);
}

py::tuple learn_forests(const Table& table, const Array& start, const Settings& settings,
                        Index max_sweeps, const py::object& context) {
  const ForestOptions options = to_options(table, settings);
  const Vector values = to_vector(start, table.n_gaps(), "start");
  auto result = run(context, [&](Runner& runner) {
    return fit_missforest(table, values, options, max_sweeps, runner);
  });
  return py::make_tuple(to_numpy(std::move(result.gap_values)), to_python(result.trace));
}

py::tuple grow(const Table& table, const Array& gap_values, const Settings& settings,
               const py::object& context) {
  const ForestOptions options = to_options(table, settings);
  const Vector values = to_vector(gap_values, table.n_gaps(), "gap values");
  auto forests =
      run(context, [&](Runner& runner) { return grow_forests(table, values, options, runner); });
  const ArrayOf<std::int32_t> nodes({std::ssize(forests.nodes), Index{2}},
                                    reinterpret_cast<const std::int32_t*>(forests.nodes.data()));
  return py::make_tuple(to_numpy(std::move(forests.edges)), nodes, to_numpy(forests.roots));
}

py::array apply_forests(const Table& table, const Array& start,
                        const std::tuple<Array, ArrayOf<std::int32_t>, IndexArray>& arrays,
                        const IndexArray& n_classes, const IndexArray& order, Index n_sweeps,
                        const py::object& context) {
  const auto& [edge_array, node_array, root_array] = arrays;
  const Index d = table.cols();
  require_shape(node_array, {kAnySize, 2}, "nodes");
  const std::span nodes(reinterpret_cast<const Node*>(node_array.data()), node_array.shape(0));
  const Matrix edges = to_matrix(edge_array, d, kAnySize, "edges");
  const IndexVector roots = to_indices(root_array, kAnySize, std::ssize(nodes), "roots");
  require(d > 0 && roots.size() > 0 && roots.size() % d == 0 && edges.cols() < kMostBins &&
              are_sound(nodes, d),
          "the forests are damaged");
  const IndexVector classes = to_indices(n_classes, d, kMostClasses + 1, "n_classes");
  const IndexVector columns = to_indices(order, d, d, "order");
  const Vector values = to_vector(start, table.n_gaps(), "start");
  return to_numpy(run(context, [&](Runner& runner) {
    return fill_missforest(table, values, {edges, nodes, roots, classes, columns}, n_sweeps,
                           runner);
  }));
}

}  // namespace

void bind_forest(py::module_& module) {
  module.def("fit_missforest", learn_forests);
  module.def("grow_forests", grow);
  module.def("fill_missforest", apply_forests);
}

}  // namespace fastimpute
