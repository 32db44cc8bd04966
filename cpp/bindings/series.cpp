// The smoother of one column in time order. A process is its parts' variances, then its noise.
#include "bindings/convert.hpp"
#include "kernels/series/smoother.hpp"
#include "kernels/series/surroundings.hpp"

namespace fastimpute {
namespace {

Process to_process(const Array& array) {
  const Vector given = to_vector(array, kParts + 1, "process");
  require(given.allFinite() && given.minCoeff() >= 0 && given[kParts] > 0,
          "a process needs finite variances, and some noise");
  return {given.head<kParts>(), given[kParts]};
}

Timeline to_timeline(const Array& times, const IndexArray& series) {
  require_shape(times, {kAnySize}, "times");
  require_shape(series, {times.size()}, "series");
  return {times.data(), series.data(), times.size()};
}

const double* to_cells(const Array& values, const Timeline& timeline) {
  require_shape(values, {timeline.rows}, "values");
  return values.data();
}

}  // namespace

void bind_series(py::module_& module) {
  module.def(
      "smooth",
      [](const Array& process, const Array& times, const IndexArray& series, const Array& values,
         bool with_variances, const py::object& context) {
        const Process own = to_process(process);
        const Timeline timeline = to_timeline(times, series);
        const double* cells = to_cells(values, timeline);
        Smoothed found = run(context, [&](Runner& runner) {
          return smooth(own, timeline, cells, with_variances, runner);
        });
        return py::make_tuple(to_numpy(std::move(found.means)),
                              to_numpy(std::move(found.variances)));
      },
      "process"_a, "times"_a, "series"_a, "values"_a, "with_variances"_a, "context"_a);

  module.def(
      "whitened_products",
      [](const Array& process, const Array& times, const IndexArray& series, const Array& columns,
         double most_leverage, const py::object& context) {
        const Process own = to_process(process);
        const Timeline timeline = to_timeline(times, series);
        const MatrixView cells = to_view(columns, timeline.rows, kAnySize, "columns");
        return to_numpy(run(context, [&](Runner& runner) {
          return whitened_products(own, timeline, cells, most_leverage, runner);
        }));
      },
      "process"_a, "times"_a, "series"_a, "columns"_a, "most_leverage"_a, "context"_a);

  module.def(
      "fit_process",
      [](const Array& start, const Array& times, const IndexArray& series, const Array& values,
         Index n_steps, const py::object& context) {
        const Process own = to_process(start);
        const Timeline timeline = to_timeline(times, series);
        const double* cells = to_cells(values, timeline);
        const Process fit = run(context, [&](Runner& runner) {
          return fit_process(own, timeline, cells, n_steps, runner);
        });
        Vector process(kParts + 1);
        process << fit.variances.matrix(), fit.noise;
        return to_numpy(std::move(process));
      },
      "start"_a, "times"_a, "series"_a, "values"_a, "n_steps"_a, "context"_a);

  module.def(
      "draw_path",
      [](const Array& process, const Array& times, const IndexArray& series, const Array& normals,
         const py::object& context) {
        const Process own = to_process(process);
        const Timeline timeline = to_timeline(times, series);
        const double* cells = to_cells(normals, timeline);
        return to_numpy(
            run(context, [&](Runner& runner) { return draw_path(own, timeline, cells, runner); }));
      },
      "process"_a, "times"_a, "series"_a, "normals"_a, "context"_a);

  module.def(
      "find_neighbours",
      [](const Array& values, const IndexArray& series, const py::object& context) {
        const Timeline timeline = to_timeline(values, series);
        return to_numpy(run(context, [&](Runner& runner) {
          return find_neighbours(values.data(), timeline.series, timeline.rows, runner);
        }));
      },
      "values"_a, "series"_a, "context"_a);

  module.def(
      "linked_means",
      [](const Array& values, const IndexArray& links, double decay, double prior,
         const py::object& context) {
        const Index rows = values.size();
        require_shape(links, {2, rows}, "links");
        return to_numpy(run(context, [&](Runner& runner) {
          return linked_means(values.data(), links.data(), links.data() + rows, rows, decay, prior,
                              runner);
        }));
      },
      "values"_a, "links"_a, "decay"_a, "prior"_a, "context"_a);

  module.def(
      "lagged_sum",
      [](const Array& columns, const IndexArray& inputs, const Array& slopes,
         const IndexArray& series, const py::object& context) {
        const MatrixView cells = to_view(columns, kAnySize, series.size(), "columns");
        const IndexVector chosen = to_indices(inputs, kAnySize, cells.rows(), "inputs");
        const Matrix own = to_matrix(slopes, chosen.size(), 3, "slopes");
        return to_numpy(run(context, [&](Runner& runner) {
          return lagged_sum(cells, chosen, own, series.data(), runner);
        }));
      },
      "columns"_a, "inputs"_a, "slopes"_a, "series"_a, "context"_a);
}

}  // namespace fastimpute
