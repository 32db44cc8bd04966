// The search for rules, and the book that holds rows to them.
#include "bindings/convert.hpp"
#include "kernels/rules/rule_book.hpp"
#include "kernels/rules/search.hpp"

namespace fastimpute {
namespace {

template <class Kind>
Kind to_kind(Index number, Kind last) {
  require(number >= 0 && number <= static_cast<Index>(last), "there is no such kind");
  return static_cast<Kind>(number);
}

// `places` says where each column lies in the two arrays, side by side.
py::tuple find_rules(const py::array& values, const py::array& more, const IndexArray& places,
                     const IndexArray& roles, const IndexArray& rows, const py::object& context) {
  const StridedArray arrays[] = {to_strided(values), to_strided(more)};
  require(arrays[0].rows == arrays[1].rows, "the arrays differ in their rows");
  require_shape(roles, {places.size()}, "roles");
  RuleTable table{{}, to_indices(rows, kAnySize, arrays[0].rows, "rows")};
  for (const Index place :
       to_indices(places, kAnySize, arrays[0].cols + arrays[1].cols, "places")) {
    StridedArray cells = arrays[place >= arrays[0].cols];
    cells.data += (place < arrays[0].cols ? place : place - arrays[0].cols) * cells.col_stride;
    table.columns.push_back({cells, to_kind(roles.at(table.n_columns()), RuleColumn::Role::kTime)});
  }
  const auto found = run(context, [&](Runner& runner) {
    return std::pair(find_linear_rules(table, runner), find_lookups(table, runner));
  });
  py::list linear, lookups;
  for (const LinearRule& rule : found.first) {
    linear.append(py::make_tuple(int(rule.kind), rule.columns, rule.signs, rule.constant));
  }
  for (const Lookup& rule : found.second) {
    Matrix entries(rule.keys.size(), 3);
    for (Index k = 0; k < entries.rows(); ++k) {
      entries.row(k) << rule.keys[k], rule.ranges[k].low, rule.ranges[k].high;
    }
    lookups.append(py::make_tuple(int(rule.kind), rule.key, rule.target, to_numpy(entries)));
  }
  return py::make_tuple(linear, lookups);
}

Prepared<RuleBook> make_rule_book(const py::list& linear_parts, const py::list& lookup_parts,
                                  Index n_categories, const Array& weights, bool chains) {
  const Index width = weights.size();
  std::vector<LinearRule> linear;
  for (const py::handle parts : linear_parts) {
    const auto [kind, columns, signs, constant] =
        parts.cast<std::tuple<Index, IndexArray, Array, double>>();
    const IndexVector own = to_indices(columns, kAnySize, width, "columns");
    const Vector each = to_vector(signs, own.size(), "signs");
    linear.push_back({to_kind(kind, LinearRule::Kind::kOrder),
                      {own.begin(), own.end()},
                      {each.begin(), each.end()},
                      constant});
  }
  std::vector<Lookup> lookups;
  for (const py::handle parts : lookup_parts) {
    const auto [kind, key, target, array] = parts.cast<std::tuple<Index, Index, Index, Array>>();
    const MatrixView entries = to_view(array, kAnySize, 3, "entries");
    require(std::min(key, target) >= 0 && std::max(key, target) < width && entries.rows() > 0 &&
                (kind != Index(Lookup::Kind::kBand) || entries.rows() <= kMostKeyLevels),
            "a lookup is not sound");
    lookups.push_back({to_kind(kind, Lookup::Kind::kImplied), key, target, {}, {}});
    for (const auto entry : entries.rowwise()) {
      lookups.back().keys.push_back(entry[0]),
          lookups.back().ranges.push_back({entry[1], entry[2]});
    }
  }
  return {{std::move(linear), std::move(lookups), n_categories,
           to_vector(weights, width, "weights"), chains}};
}

py::array apply_rules(const Prepared<RuleBook>& self, const Array& cells, const Array& estimates,
                      const Array& limits, Index task, bool joins_rows, const py::object& context) {
  const RuleBook& book = self.model;
  const MatrixView known = to_view(cells, kAnySize, book.cols(), "cells");
  const MatrixView guessed = to_view(estimates, known.rows(), book.cols(), "estimates");
  const MatrixView each = to_view(limits, 3, book.cols(), "limits");
  const RuleDomain domain{each.row(0), each.row(1), each.row(2)};
  const auto chosen = to_kind(task, RuleBook::Task::kDraw);
  return to_numpy(run(context, [&](Runner& runner) {
    return book.apply(known, guessed, domain, chosen, joins_rows, runner);
  }));
}

}  // namespace

void bind_rules(py::module_& module) {
  module.def("find_rules", &find_rules);
  model_class<RuleBook>(module, "RuleBook")
      .def(py::init(&make_rule_book))
      .def("apply", &apply_rules);
}

}  // namespace fastimpute
