#include "kernels/missforest.hpp"

#include <numeric>

namespace fastimpute {
namespace {

Task make_task(const Table& table, const BinnedTable& bins, Index column, Index n_classes) {
  Task task{bins, column, n_classes, table.rows_observing(column), {}};
  for (const Index i : task.rows) task.targets.push_back(table.row(i)[column]);
  return task;
}

// A row's ballot is one sum of predictions, or a count for each class.
void vote(double prediction, Index n_classes, double* ballot) {
  if (n_classes == 0) {
    *ballot += prediction;
  } else if (prediction >= 0 && prediction < n_classes) {
    ballot[static_cast<Index>(prediction)] += 1;
  }
}

double outcome(const double* ballot, Index n_classes, Index n_trees) {
  return n_classes == 0 ? *ballot / n_trees : std::max_element(ballot, ballot + n_classes) - ballot;
}

}  // namespace

MissForestFit fit_missforest(const Table& table, Vector gap_values, const ForestOptions& options,
                             Index max_sweeps, Runner& runner) {
  const GapsByColumn gaps(table);
  BinnedTable bins(table, gap_values, choose_edges(table, runner), runner);
  std::vector<Index> order(table.cols());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](Index k) { return gaps[k].size(); });
  std::erase_if(order, [&](Index k) { return gaps[k].empty(); });

  MissForestFit fit{gap_values, {{}, true}};
  runner.expect(max_sweeps * std::ssize(order) * options.n_trees);
  Index stream = 0;
  while (!order.empty() && fit.trace.size() < max_sweeps) {
    for (const Index column : order) {
      const Task task = make_task(table, bins, column, options.n_classes[column]);
      std::vector<Index> queries;
      for (const auto gap : gaps[column]) queries.push_back(gap.row);
      const auto add_tree = [&](Index t, Index, Matrix& ballots) {
        const auto tree =
            grow_tree(task, options.tree, &queries, Random(options.seed, stream + t), runner);
        for (Index q = 0; q < ballots.rows(); ++q) {
          vote(predict_tree(tree.data(), bins, queries[q]), task.n_classes, &ballots(q, 0));
        }
        runner.advance();
      };
      const Matrix ballots = runner.sum_blocks({options.n_trees, 1}, std::ssize(queries),
                                               std::max<Index>(task.n_classes, 1), add_tree);
      stream += options.n_trees;
      for (Index q = 0; const auto [row, position] : gaps[column]) {
        gap_values[position] = outcome(&ballots(q++, 0), task.n_classes, options.n_trees);
        bins.set(row, column, gap_values[position]);
      }
    }
    const double change = (gap_values - fit.gap_values).squaredNorm() /
                          (table.sum_of_squares() + gap_values.squaredNorm());
    const bool has_risen = fit.trace.size() > 0 && change >= fit.trace.history.back();
    fit.trace.history.push_back(change);
    if (has_risen && fit.trace.size() < max_sweeps) break;
    fit.gap_values = gap_values;
  }
  return fit;
}

Forests grow_forests(const Table& table, const Vector& gap_values, const ForestOptions& options,
                     Runner& runner) {
  const BinnedTable bins(table, gap_values, choose_edges(table, runner), runner);
  Forests forests{bins.edges(), {}, IndexVector(table.cols() * options.n_trees)};
  runner.expect(forests.roots.size());
  for (Index column = 0; column < table.cols(); ++column) {
    const Task task = make_task(table, bins, column, options.n_classes[column]);
    std::vector<std::vector<Node>> trees(options.n_trees);
    runner.for_each(options.n_trees, [&](Index t) {
      const Random random(options.seed, column * options.n_trees + t);
      trees[t] = grow_tree(task, options.tree, nullptr, random, runner);
      runner.advance();
    });
    for (Index t = 0; t < options.n_trees; ++t) {
      forests.roots[column * options.n_trees + t] = std::ssize(forests.nodes);
      forests.nodes.insert(forests.nodes.end(), trees[t].begin(), trees[t].end());
    }
  }
  return forests;
}

bool are_sound(std::span<const Node> nodes, Index cols) {
  for (Index left = std::ssize(nodes); const Node node : nodes) {
    const bool is_split =
        node.split >= 0 && node.column() < cols && node.payload > 0 && node.payload < left;
    if (!is_split && node.split != Node::kLeaf) return false;
    --left;
  }
  return true;
}

Vector fill_missforest(const Table& table, Vector gap_values, const ForestsView& forests,
                       Index n_sweeps, Runner& runner) {
  const GapsByColumn all_gaps(table);
  BinnedTable bins(table, gap_values, forests.edges, runner);
  const Index n_trees = forests.roots.size() / table.cols();
  runner.expect(n_sweeps * table.n_gaps());
  for (Index sweep = 0; sweep < n_sweeps; ++sweep) {
    for (const Index column : forests.order) {
      const Index n_classes = forests.n_classes[column];
      const auto gaps = all_gaps[column];
      Matrix ballots = Matrix::Zero(gaps.size(), std::max<Index>(n_classes, 1));
      runner.for_blocks({ballots.rows(), 256}, [&](Index begin, Index end) {
        for (const Index root : forests.roots.segment(column * n_trees, n_trees)) {
          for (Index g = begin; g < end; ++g) {
            vote(predict_tree(&forests.nodes[root], bins, gaps[g].row), n_classes, &ballots(g, 0));
          }
        }
        runner.advance(end - begin);
      });
      for (Index g = 0; const auto [row, position] : gaps) {
        gap_values[position] = outcome(&ballots(g++, 0), n_classes, n_trees);
        bins.set(row, column, gap_values[position]);
      }
    }
  }
  return gap_values;
}

}  // namespace fastimpute
