// The stacks of `auto` and `boosting`.
#include "bindings/parts.hpp"
#include "kernels/stack/fit.hpp"
#include "kernels/stack/model.hpp"

namespace fastimpute {
namespace {

constexpr Index kMostInputs = 1 << 15;  // a split names its input in 16 bits

// The names of the parts are in saved files.
#define PART(name, path) visit(name, [](auto& column) -> auto& { return column.path; })

template <class Visit>
void for_parts(const std::vector<ColumnEncoding>&, const Visit& visit) {
  PART("knots", knots), PART("places", places), PART("scores", scores);
}

template <class Visit>
void for_parts(const std::vector<ColumnModel>&, const Visit& visit) {
  PART("inputs", inputs), PART("limits", limits);
  PART("linear", linear), PART("mean", mean), PART("precision", precision);
  PART("discriminant", discriminant), PART("ranges", ranges);
  PART("tree_sizes", trees.sizes), PART("splits", trees.splits);
  PART("sets", trees.sets), PART("leaves", trees.leaves);
  PART("features", features), PART("parameters", parameters);
  PART("donor_rows", donor_rows), PART("donor_estimates", donor_estimates), PART("tiles", tiles);
  PART("reach", reach);
  PART("held", held), PART("held_errors", held_errors), PART("level_tallies", level_tallies);
}

#undef PART

template <class Column>
py::dict to_parts(std::vector<Column> columns) {
  py::dict parts;
  for_parts(columns,
            [&](const char* name, auto member) { parts[name] = to_part(columns, member); });
  return parts;
}

// A part that is absent is empty.
template <class Column>
std::vector<Column> from_parts(const py::dict& parts, Index n_columns) {
  std::vector<Column> columns(n_columns);
  for_parts(columns, [&](const char* name, auto member) {
    if (parts.contains(name)) from_part(parts[name], name, columns, member);
  });
  return columns;
}

std::vector<ColumnEncoding> to_encodings(const py::dict& parts, Index n_columns) {
  auto encodings = from_parts<ColumnEncoding>(parts, n_columns);
  require(std::ranges::all_of(encodings, &ColumnEncoding::is_sound), "an encoding is damaged");
  return encodings;
}

Table table_of_scores(const Table& table, const py::dict& encodings, const py::object& context) {
  const auto columns = to_encodings(encodings, table.cols());
  return run(context, [&](Runner& runner) { return embed_levels(table, columns, runner); });
}

StackSettings stack_settings(const py::object& settings, std::uint64_t seed) {
  const auto count = [&](const char* name, Index least, Index most = Index{1} << 30) {
    const auto value = settings.attr(name).cast<Index>();
    if (value < least || value > most)
      throw py::value_error(std::string(name) + " is out of range");
    return value;
  };
  const auto number = [&](const char* name) { return settings.attr(name).cast<double>(); };
  const auto single = [&](const char* name) { return static_cast<float>(number(name)); };
  const Index n_folds = count("n_folds", 1);
  return {.most_knots = count("most_knots", 2, kMostCodes - 2),
          .most_scores = count("most_scores", 0),
          .most_features = count("most_features", 0),
          .n_folds = n_folds,
          .n_parts = count("n_parts", std::max<Index>(n_folds, 2)),
          .most_held = count("most_held", 0),
          .most_measured = count("most_measured", 0),
          .most_leverage = single("most_leverage"),
          .tile_price = number("tile_price"),
          .shift = {.future_share = number("future_share"),
                    .least_excess = number("least_excess"),
                    .most_hidden = number("most_hidden"),
                    .least_shift = number("least_shift"),
                    .most_odds = single("most_odds")},
          .boosting = {.most_rounds = count("most_rounds", 0),
                       .most_leaves = count("most_leaves", 2, kMostCodes),
                       .n_inputs = count("tree_inputs", 1),
                       .most_rows = count("tree_rows", 1),
                       .row_share = std::min(number("row_share"), 1.0),
                       .input_share = std::min(number("input_share"), 1.0),
                       .rate = number("rate"),
                       .l2_penalty = single("l2_penalty"),
                       .patience = count("patience", 1),
                       .least_progress = number("least_progress")},
          .correction = {.n_steps = count("n_steps", 1),
                         .batch_size = count("batch_size", 1),
                         .n_tiles = count("learning_tiles", 1, kTileDonors),
                         .start_weights =
                             settings.attr("start_weights").cast<std::array<double, kScales>>(),
                         .start_slope = single("start_slope"),
                         .least_weight = single("least_weight"),
                         .adam_rate = single("adam_rate"),
                         .weight_decay = single("weight_decay"),
                         .huber_delta = single("huber_delta")},
          .seed = seed};
}

// A negative input is none.
std::vector<StackTarget> to_targets(const IndexArray& columns, const IndexArray& inputs,
                                    const Array& importance, Index n_columns) {
  IndexVector wanted = to_indices(columns, kAnySize, n_columns, "targets");
  require_shape(inputs, {wanted.size(), kAnySize}, "inputs");
  require_shape(importance, {wanted.size(), inputs.shape(1)}, "importance");
  require(inputs.shape(1) < kMostInputs, "there are too many inputs");
  std::vector<StackTarget> targets;
  for (Index t = 0; t < wanted.size(); ++t) {
    require(t == 0 || wanted[t - 1] < wanted[t], "targets must ascend");
    StackTarget& target = targets.emplace_back(StackTarget{wanted[t], {}, {}});
    for (Index at = t * inputs.shape(1); at < (t + 1) * inputs.shape(1); ++at) {
      require(inputs.data()[at] < n_columns, "inputs holds an index out of range");
      if (inputs.data()[at] < 0) continue;
      target.inputs.push_back(static_cast<std::int32_t>(inputs.data()[at]));
      target.importance.push_back(importance.data()[at]);
    }
  }
  return targets;
}

py::object stacks_by_rows(const Table& table, const py::dict& encodings, const IndexArray& targets,
                          const IndexArray& inputs, const Array& importance,
                          const std::vector<bool>& is_linear_only, const Array& mean,
                          const Array& factor, const Array& noise, const Array& gap_values,
                          const Array& limits, const py::object& settings, std::uint64_t seed,
                          const py::object& context) {
  const Index d = table.cols();
  const StackSettings options = stack_settings(settings, seed);
  auto columns = to_encodings(encodings, d);
  Index n_scores = 0;
  for (const ColumnEncoding& column : columns) n_scores += column.n_scores();
  require(std::ssize(is_linear_only) == d, "is_linear_only must have the table's columns");
  require(table.rows() < (Index{1} << 31), "stacks take fewer than 2^31 rows");
  StackProblem problem{.table = table,
                       .encodings = std::move(columns),
                       .targets = to_targets(targets, inputs, importance, d),
                       .is_linear_only = is_linear_only,
                       .mean = to_vector(mean, n_scores, "mean"),
                       .noise = to_vector(noise, n_scores, "noise"),
                       .factor = to_matrix(factor, n_scores, kAnySize, "factor"),
                       .gap_values = to_vector(gap_values, table.n_gaps(), "gap_values"),
                       .limits = to_matrix(limits, 2, d, "limits")};
  auto fit =
      run(context, [&](Runner& runner) { return fit_stacks(std::move(problem), options, runner); });
  return result("StackFit", {"encodings"_a = to_parts(std::move(fit.encodings)),
                             "models"_a = to_parts(std::move(fit.models)),
                             "donor_places"_a = to_numpy(std::move(fit.donor_places)),
                             "products"_a = to_numpy(std::move(fit.products)),
                             "counts"_a = to_numpy(std::move(fit.counts)),
                             "absent"_a = to_numpy(std::move(fit.absent))});
}

Prepared<StackModel> prepare_stacks(const py::dict& encodings, const py::dict& models,
                                    const ArrayOf<float>& donor_values,
                                    const ArrayOf<float>& donor_places, const Array& weights,
                                    Index n_tiles, const py::object& context) {
  Matrix blend = to_matrix(weights, kAnySize, kStages, "weights");
  const Index d = blend.rows();
  require_shape(donor_values, {kAnySize, d}, "donor_values");
  const Index n = donor_values.shape(0);
  require_shape(donor_places, {n, d}, "donor_places");
  require(n_tiles >= 1 && n_tiles <= kTileDonors, "n_tiles is out of range");
  auto columns = to_encodings(encodings, d);
  auto stacks = from_parts<ColumnModel>(models, d);
  for (Index k = 0; k < d; ++k) {
    require(!columns[k].places.empty() && stacks[k].is_sound(k, columns, n),
            "a column's model is damaged");
  }
  const DonorRows rows{{donor_values.data(), n, d}, {donor_places.data(), n, d}};
  return {run(context, [&](Runner& runner) {
    return StackModel(std::move(columns), std::move(stacks), rows, std::move(blend), n_tiles,
                      runner);
  })};
}

py::array stack_intervals(const Prepared<StackModel>& self, const Table& table, double level,
                          const py::object& context) {
  const StackModel& model = self.for_table(table);
  require(level > 0 && level < 1, "level must lie between 0 and 1");
  return to_numpy(
      run(context, [&](Runner& runner) { return model.intervals(table, level, runner); }));
}

py::array stack_draws(const Prepared<StackModel>& self, const Table& table, const Array& counts,
                      Index n_tables, std::uint64_t seed, const py::object& context) {
  const StackModel& model = self.for_table(table);
  const Vector n_observed = to_counts(counts, table.cols());
  require(n_tables >= 0, "n_tables must not be negative");
  return to_numpy(run(context, [&](Runner& runner) {
    return model.draw(table, n_observed, n_tables, seed, runner);
  }));
}

// For the tests: the gradient of the loss of one donor's own value, with every donor attended to.
std::vector<float> correction_gradient(const std::vector<float>& parameters, const Array& points,
                                       const std::vector<float>& row, Index donor,
                                       const Array& values, const Array& estimates,
                                       bool is_category, float huber_delta) {
  const Matrix places = to_matrix(points, kAnySize, std::ssize(row), "points");
  const Vector own = to_vector(values, places.rows(), "values");
  const Vector guesses = to_vector(estimates, places.rows(), "estimates");
  require(std::ssize(parameters) == n_parameters(places.cols()), "parameters has the wrong size");
  require(donor >= 0 && donor < places.rows(), "donor is out of range");
  Donors donors;
  Runner runner;
  donors.index = {places.rows(), places.cols(),
                  [&](Index r, Index f) { return float(places(r, f)); }, runner};
  donors.values = donors.tiled([&](Index r) { return float(own[r]); });
  donors.estimates = donors.tiled([&](Index r) { return float(guesses[r]); });
  Attention attention(donors, parameters, donors.index.n_tiles());
  attention.attend(row.data(), donor);
  std::vector<float> gradient(parameters.size());
  const float guess = float(guesses[donor]), truth = float(own[donor]);
  is_category ? attention.learn_level(guess, truth, gradient.data())
              : attention.learn_number(guess, truth, 1, huber_delta, gradient.data());
  return gradient;
}

}  // namespace

void bind_stack(py::module_& module) {
  module.def("correction_gradient", correction_gradient);
  module.def("embed_levels", table_of_scores);
  module.def("fit_stacks", stacks_by_rows, "table"_a, py::kw_only(), "encodings"_a, "targets"_a,
             "inputs"_a, "importance"_a, "is_linear_only"_a, "mean"_a, "factor"_a, "noise"_a,
             "gap_values"_a, "limits"_a, "settings"_a, "seed"_a, "context"_a);
  model_class<StackModel>(module, "StackModel")
      .def(py::init(&prepare_stacks), py::kw_only(), "encodings"_a, "models"_a, "donor_values"_a,
           "donor_places"_a, "weights"_a, "n_tiles"_a, "context"_a)
      .def("fill", fill_gaps<StackModel>)
      .def("intervals", stack_intervals)
      .def("draw", stack_draws);
}

}  // namespace fastimpute
