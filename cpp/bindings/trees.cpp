// missForest, and the histogram trees of boosting.
#include <numeric>

#include "bindings/convert.hpp"
#include "kernels/trees/histogram_tree.hpp"
#include "kernels/trees/missforest.hpp"

namespace fastimpute {
namespace {

constexpr Index kMostClasses = 1024;  // a node keeps a tally of each, in each bin

ForestOptions forest_options(Index n_trees, Index n_candidates, bool extremely_random,
                             const IndexArray& n_classes, std::uint64_t seed) {
  require(n_trees >= 1, "n_trees must be positive");
  return {n_trees,
          {n_candidates, extremely_random},
          to_indices(n_classes, kAnySize, kMostClasses + 1, "n_classes"),
          seed};
}

void check_for_forests(const Table& table, const IndexVector& n_classes) {
  require(n_classes.size() == table.cols(), "n_classes must have the table's columns");
  require(table.rows() < (Index{1} << 30) && table.cols() < (Index{1} << (31 - kBinBits)),
          "forests take fewer than 2^30 rows and 2^19 columns");
  require((table.observed_counts().array() > 0).all(), "a column is empty");
  for (Index k = 0; k < table.cols(); ++k) {
    for (Index i = 0; n_classes[k] > 0 && i < table.rows(); ++i) {
      require(table.row(i)[k] >= 0 && table.row(i)[k] < n_classes[k], "a class is out of range");
    }
  }
}

py::object missforest_by_rows(const Table& table, const ForestOptions& options, Index max_sweeps,
                              const py::object& context) {
  check_for_forests(table, options.n_classes);
  auto fit = run(context, [&](Runner& runner) {
    return fit_missforest(table, Vector::Zero(table.n_gaps()), options, max_sweeps, runner);
  });
  return result("MissForestFit", {"gap_values"_a = to_numpy(std::move(fit.gap_values)),
                                  "trace"_a = to_python(fit.trace)});
}

py::object forests_by_rows(const Table& table, const Array& gap_values,
                           const ForestOptions& options, const py::object& context) {
  check_for_forests(table, options.n_classes);
  const Vector values = to_vector(gap_values, table.n_gaps(), "gap values");
  auto forests =
      run(context, [&](Runner& runner) { return grow_forests(table, values, options, runner); });
  const ArrayOf<std::int32_t> nodes({std::ssize(forests.nodes), Index{2}},
                                    reinterpret_cast<const std::int32_t*>(forests.nodes.data()));
  return result("Forests", {"edges"_a = to_numpy(std::move(forests.edges)), "nodes"_a = nodes,
                            "roots"_a = to_numpy(forests.roots)});
}

Prepared<ForestModel> prepare_forests(const Array& edges, const ArrayOf<std::int32_t>& nodes,
                                      const IndexArray& roots, const IndexArray& n_classes,
                                      const IndexArray& order, Index n_sweeps) {
  require_shape(nodes, {kAnySize, 2}, "nodes");
  const Index d = n_classes.size();
  const ForestModel model{to_view(edges, d, kAnySize, "edges"),
                          std::span(reinterpret_cast<const Node*>(nodes.data()), nodes.shape(0)),
                          to_indices(roots, kAnySize, nodes.shape(0), "roots"),
                          to_indices(n_classes, d, kMostClasses + 1, "n_classes"),
                          to_indices(order, d, d, "order"),
                          n_sweeps};
  require(d > 0 && roots.size() > 0 && roots.size() % d == 0 && model.edges.cols() < kMostBins &&
              are_sound(model.nodes, d),
          "the forests are damaged");
  return {model, {edges, nodes}};
}

// Gives the words of the splits and of the sets, and each row's leaf.
template <int kOutputs>
py::tuple grow_one(const CodeTable& table, const Matrix& tallies, GrowthOptions options) {
  std::vector<Tally<kOutputs>> sums(table.rows());
  for (Index i = 0; i < table.rows(); ++i) {
    sums[i].weight = static_cast<float>(tallies(i, 0));
    for (int k = 0; k < kOutputs; ++k) sums[i].sums[k] = static_cast<float>(tallies(i, k + 1));
  }
  std::vector<std::uint32_t> rows(table.rows());
  std::vector<Index> inputs(table.cols());
  std::iota(rows.begin(), rows.end(), 0), std::iota(inputs.begin(), inputs.end(), 0);
  std::vector<Split> splits;
  std::vector<CodeSet> sets;
  std::vector<double> gains(table.cols());
  HistogramGrower<kOutputs>(table, options).grow(rows, sums.data(), inputs, splits, sets, gains);
  std::vector<Code> leaves(table.stride());
  find_leaves(splits, sets.data(), table, table.rows(), leaves.data());
  const auto words = [](const auto& items) {
    return ArrayOf<std::int32_t>(items.size() * sizeof(items[0]) / sizeof(std::int32_t),
                                 reinterpret_cast<const std::int32_t*>(items.data()));
  };
  return py::make_tuple(words(splits), words(sets), ArrayOf<Code>(table.rows(), leaves.data()));
}

// For the tests, which cannot otherwise see a tree's rows and gradients.
py::tuple histogram_tree(const ArrayOf<Code>& codes, const std::vector<bool>& is_ordered,
                         const Array& tallies, Index most_leaves, float least_weight, float ridge) {
  require_shape(codes, {kAnySize, std::ssize(is_ordered)}, "codes");
  const Matrix sums = to_matrix(tallies, codes.shape(0), kAnySize, "tallies");
  require(codes.size() > 0 && (sums.cols() == 2 || sums.cols() == 4), "there is no tree to grow");
  require(most_leaves >= 2 && most_leaves <= kMostCodes, "most_leaves is out of range");
  std::vector<CodeKind> kinds;
  for (const bool kind : is_ordered) kinds.push_back({kMostCodes, kind});
  CodeTable table(codes.shape(0), kinds);
  for (Index at = 0; at < codes.size(); ++at) {
    table.column(at % table.cols())[at / table.cols()] = codes.data()[at];
  }
  return (sums.cols() == 2 ? grow_one<1> : grow_one<3>)(table, sums,
                                                        {most_leaves, least_weight, ridge});
}

}  // namespace

void bind_trees(py::module_& module) {
  py::class_<ForestOptions>(module, "ForestOptions", py::module_local())
      .def(py::init(&forest_options), py::kw_only(), "n_trees"_a, "n_candidates"_a,
           "extremely_random"_a, "n_classes"_a, "seed"_a);
  module.def("fit_missforest", missforest_by_rows);
  module.def("grow_histogram_tree", histogram_tree);
  module.def("grow_forests", forests_by_rows);
  model_class<ForestModel>(module, "ForestModel")
      .def(py::init(&prepare_forests), py::kw_only(), "edges"_a, "nodes"_a, "roots"_a,
           "n_classes"_a, "order"_a, "n_sweeps"_a)
      .def("fill", fill_gaps<ForestModel>);
}

}  // namespace fastimpute
