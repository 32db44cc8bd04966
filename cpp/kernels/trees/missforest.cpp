#include "kernels/trees/missforest.hpp"

#include <numeric>

namespace fastimpute {
namespace {

TreeProblem make_problem(const Table& table, const BinnedTable& bins, Index column,
                         Index n_classes) {
  TreeProblem problem{bins, column, n_classes, table.rows_observing(column), {}};
  for (const Index i : problem.rows) problem.targets.push_back(table.row(i)[column]);
  return problem;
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

// Finds several trees' leaves for one row. Walking them in step overlaps their cache misses, which
// are nearly the whole cost of a deep tree.
void vote_in_step(const Node* nodes, std::span<const Index> roots, const BinnedTable& bins,
                  Index row, Index n_classes, double* ballot) {
  constexpr std::size_t kInStep = 16;  // about as many misses as a core can wait for at once
  for (std::size_t first = 0; first < roots.size(); first += kInStep) {
    const std::size_t count = std::min(kInStep, roots.size() - first);
    const Node* at[kInStep];
    for (std::size_t t = 0; t < count; ++t) at[t] = nodes + roots[first + t];
    for (bool moved = true; std::exchange(moved, false);) {
      for (std::size_t t = 0; t < count; ++t) {
        if (at[t]->split == Node::kLeaf) continue;
        at[t] = at[t]->child(bins, row), moved = true;
      }
    }
    for (std::size_t t = 0; t < count; ++t) vote(at[t]->value(), n_classes, ballot);
  }
}

}  // namespace

MissForestFit fit_missforest(const Table& table, Vector gap_values, const ForestOptions& options,
                             Index max_sweeps, Runner& runner) {
  const GapsByColumn gaps(table);
  const Matrix edges = choose_edges(table, runner);
  BinnedTable bins(table, gap_values, view(edges), runner);
  std::vector<Index> order(table.cols());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](Index k) { return gaps[k].size(); });
  std::erase_if(order, [&](Index k) { return gaps[k].empty(); });

  MissForestFit fit{gap_values, {{}, true}};
  runner.expect(max_sweeps * std::ssize(order) * options.n_trees);
  Index stream = 0;
  while (!order.empty() && fit.trace.size() < max_sweeps) {
    for (const Index column : order) {
      const TreeProblem problem = make_problem(table, bins, column, options.n_classes[column]);
      std::vector<Index> queries;
      for (const auto gap : gaps[column]) queries.push_back(gap.row);
      const auto add_tree = [&](Index t, Index, Matrix& ballots) {
        const auto tree =
            grow_tree(problem, options.tree, &queries, Random(options.seed, stream + t), runner);
        for (Index q = 0; q < ballots.rows(); ++q) {
          vote(predict_tree(tree.data(), bins, queries[q]), problem.n_classes, &ballots(q, 0));
        }
        runner.advance();
      };
      const Matrix ballots = runner.sum_blocks({options.n_trees, 1}, std::ssize(queries),
                                               std::max<Index>(problem.n_classes, 1), add_tree);
      stream += options.n_trees;
      for (Index q = 0; const auto [row, position] : gaps[column]) {
        gap_values[position] = outcome(&ballots(q++, 0), problem.n_classes, options.n_trees);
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
  Forests forests{choose_edges(table, runner), {}, IndexVector(table.cols() * options.n_trees)};
  const BinnedTable bins(table, gap_values, view(forests.edges), runner);
  runner.expect(forests.roots.size());
  for (Index column = 0; column < table.cols(); ++column) {
    const TreeProblem problem = make_problem(table, bins, column, options.n_classes[column]);
    std::vector<std::vector<Node>> trees(options.n_trees);
    runner.for_each(options.n_trees, [&](Index t) {
      const Random random(options.seed, column * options.n_trees + t);
      trees[t] = grow_tree(problem, options.tree, nullptr, random, runner);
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

Vector ForestModel::fill(const Table& table, Runner& runner) const {
  constexpr Index kBlockRows = 256;  // which walk one tree while its top is in the cache
  constexpr Index kFewRows = 16;     // too few for that to help
  const GapsByColumn all_gaps(table);
  Vector gap_values = Vector::Zero(table.n_gaps());
  BinnedTable bins(table, gap_values, edges, runner);
  const Index n_trees = roots.size() / cols();
  runner.expect(n_sweeps * table.n_gaps());
  bool has_moved = true;  // once no bin changes, a further sweep would repeat the last
  for (Index sweep = 0; sweep < n_sweeps && std::exchange(has_moved, false); ++sweep) {
    for (const Index column : order) {
      const Index classes = n_classes[column];
      const auto gaps = all_gaps[column];
      const std::span<const Index> trees(&roots[column * n_trees], n_trees);
      Matrix ballots = Matrix::Zero(gaps.size(), std::max<Index>(classes, 1));
      runner.for_blocks({ballots.rows(), kBlockRows}, [&](Index begin, Index end) {
        for (Index g = begin; g < end && end - begin < kFewRows; ++g) {
          vote_in_step(nodes.data(), trees, bins, gaps[g].row, classes, &ballots(g, 0));
        }
        for (Index t = 0; t < n_trees && end - begin >= kFewRows; ++t) {
          for (Index g = begin; g < end; ++g) {
            vote(predict_tree(&nodes[trees[t]], bins, gaps[g].row), classes, &ballots(g, 0));
          }
        }
        runner.advance(end - begin);
      });
      for (Index g = 0; const auto [row, position] : gaps) {
        gap_values[position] = outcome(&ballots(g++, 0), classes, n_trees);
        has_moved |= bins.set(row, column, gap_values[position]);
      }
    }
  }
  return gap_values;
}

}  // namespace fastimpute
