// The members of StackModel that give intervals and draws.
#include "kernels/stack/model.hpp"
#include "support/row_keys.hpp"

namespace fastimpute {

std::vector<std::optional<ColumnUncertainty>> StackModel::uncertainties(const Table& table,
                                                                        const Vector& counts,
                                                                        Runner& runner) const {
  const Vector n_observed = table.observed_counts();
  std::vector<std::optional<ColumnUncertainty>> all(cols());
  runner.for_each(cols(), [&](Index k) {
    if (!models_[k].is_modelled() || n_observed[k] == table.rows()) return;
    const std::array weights{float(weights_(k, 0)), float(weights_(k, 1)), float(weights_(k, 2))};
    all[k].emplace(models_[k], encodings_[k], weights, counts[k]);
  });
  return all;
}

Matrix StackModel::intervals(const Table& table, double level, Runner& runner) const {
  const auto columns = uncertainties(table, Vector::Ones(cols()), runner);
  Matrix bounds = Matrix::Constant(table.n_gaps(), 2, kNaN);
  for_gaps(table, runner, [&](const EncodedTable& encoded, Index column, SomeGaps gaps) {
    GapEstimates cells(*this, encoded, column, gaps, true, tiles_for(column), runner);
    for (Index g = 0; g < std::ssize(gaps); ++g) {
      const auto blend = cells.blend(g);
      if (cells.n_levels > 0) {
        bounds.row(gaps[g].position).setConstant(*std::ranges::max_element(blend));
      } else {
        const auto ends = columns[column]->residuals.interval(cells.stages.assess(g), level);
        bounds.row(gaps[g].position) << ends.first, ends.second;
      }
    }
  });
  return bounds;
}

Matrix StackModel::draw(const Table& table, const Vector& counts, Index n_tables,
                        std::uint64_t seed, Runner& runner) const {
  constexpr Index kRowsAtOnce = 4096;
  // A shorter list of donors costs a draw little, as its noise hides the loss. The larger the
  // table, the more of the time goes on gaps and not on the fit.
  constexpr double kManyCells = 80'000;
  const Index fifths = counts.sum() < kManyCells ? 2 : 1;
  const auto columns = uncertainties(table, counts, runner);
  const auto keys = row_keys(table, runner.table_block);
  const Blocks blocks{table.rows(), kRowsAtOnce};
  Matrix values = Matrix::Zero(n_tables, table.n_gaps());
  runner.expect(n_tables * table.rows());
  runner.for_each(n_tables * blocks.count(), [&](Index task) {
    const Index t = task / blocks.count(), block = task % blocks.count();
    const Index begin = blocks.begin(block), end = blocks.end(block);
    const Table rows(table, IndexVector::LinSpaced(end - begin, begin, end - 1), runner);
    const GapsByColumn gaps(rows);
    EncodedTable encoded(rows, encodings_, runner);
    double* const drawn = values.row(t).data() + table.first_gap(begin);

    // Each table takes the columns in an order of its own.
    const std::uint64_t own_seed = Random(seed, t).bits();
    std::vector<Index> order;
    for (Index k = 0; k < cols(); ++k) {
      if (columns[k] && !gaps[k].empty()) order.push_back(k);
    }
    std::ranges::sort(order, {}, [&](Index k) { return Random(~own_seed, k).bits(); });
    for (const Index column : order) {
      runner.checkpoint();
      const DrawnColumn model(*columns[column], Random(own_seed, column));
      const Index most = tiles_for(column);
      const Index n_tiles = std::min(most, std::max<Index>(most * fifths / 5, 3));
      GapEstimates cells(*this, encoded, column, gaps[column], true, n_tiles, runner);
      for (Index g = 0; const auto [row, position] : gaps[column]) {
        Random random(own_seed + column + 1, keys[begin + row]);
        const auto blend = cells.blend(g);
        const Assessment cell = cells.stages.assess(g);
        const double* const scores = cells.predictors.centred_scores(g++);
        drawn[position] = cells.n_levels == 0
                              ? model.number(cell, scores, random)
                              : static_cast<double>(model.level(blend, cell, scores, random));
        encoded.set(row, column, drawn[position]);
      }
    }
    runner.advance(end - begin);
  });
  return values;
}

}  // namespace fastimpute
