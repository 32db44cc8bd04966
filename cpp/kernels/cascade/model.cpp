#include "kernels/cascade/model.hpp"

namespace fastimpute {

CascadeModel::CascadeModel(std::vector<ColumnEncoding> encodings, std::vector<ColumnModel> models,
                           const DonorRows& rows, Matrix weights, Index n_tiles, Runner& runner)
    : encodings_(std::move(encodings)),
      models_(std::move(models)),
      donors_(models_.size()),
      weights_(std::move(weights)),
      n_tiles_(n_tiles) {
  for (const ColumnModel& model : models_) forms_.push_back(model.form());
  runner.for_each(cols(), [&](Index column) {
    const ColumnModel& model = models_[column];
    if (model.features.empty() || weights_(column, 2) == 0) return;
    const ColumnEncoding& encoding = encodings_[column];
    const auto& order = model.donor_rows;
    Donors& donors = donors_[column];
    donors.index = {std::ssize(order), std::ssize(model.features), [&](Index r, Index f) {
                      return rows.places(order[r], model.inputs[model.features[f]]);
                    }};
    donors.values = donors.tiled([&](Index r) {
      const float value = rows.values(order[r], column);
      return encoding.is_category() ? static_cast<float>(encoding.level(value)) : value;
    });
    if (encoding.is_category()) return;
    donors.estimates = donors.tiled([&](Index r) { return model.donor_estimates[r]; });
  });
}

void CascadeModel::fill_gaps(const EncodedTable& table, Index column,
                             std::span<const GapsByColumn::Gap> gaps, Vector& values,
                             Runner& runner) const {
  const ColumnModel& model = models_[column];
  const Index n_levels = encodings_[column].n_levels();
  std::vector<Index> rows;
  for (const auto gap : gaps) rows.push_back(gap.row);
  Predictors predictors(table, column, model, rows);
  predictors.solve(forms_[column], runner);
  predictors.encode_estimates();
  const Index n_scored = n_levels > kMostBoostedLevels ? 1 : predictors.size();
  const auto start = model.start_scores(n_levels, predictors.estimates(), n_scored);
  auto boosted = start;
  if (weights_(column, 1) != 0) {
    model.trees.add_scores(predictors.codes(), score_width(n_levels), boosted);
  }

  StageEstimates stages(model, n_levels, predictors, start, boosted, donors_[column], n_tiles_);
  const Eigen::RowVector3f weights = weights_.row(column).cast<float>();
  Eigen::RowVectorXf blend(score_width(n_levels));
  for (Index g = 0; g < std::ssize(gaps); ++g) {
    const FloatMatrix& each = stages.of(g);
    blend = weights[0] * each.row(0) + weights[1] * each.row(1) + weights[2] * each.row(2);
    const Index likeliest = std::max_element(blend.data(), blend.data() + n_levels) - blend.data();
    values[gaps[g].position] = n_levels == 0 ? blend[0] : static_cast<double>(likeliest);
  }
}

Vector CascadeModel::fill(const Table& table, Runner& runner) const {
  constexpr std::size_t kGapsAtOnce = 512;
  constexpr Index kFewGaps = 64;  // which take less time than starting a thread
  const EncodedTable encoded(table, encodings_, runner);
  const GapsByColumn gaps(table);
  std::vector<std::pair<Index, std::span<const GapsByColumn::Gap>>> tasks;
  for (Index column = 0; column < cols(); ++column) {
    if (!models_[column].is_modelled()) continue;
    for (std::size_t first = 0; first < gaps[column].size(); first += kGapsAtOnce) {
      const auto rest = gaps[column].subspan(first);
      tasks.emplace_back(column, rest.first(std::min(kGapsAtOnce, rest.size())));
    }
  }
  Vector values = Vector::Zero(table.n_gaps());
  runner.expect(table.n_gaps());
  const Blocks blocks{std::ssize(tasks), table.n_gaps() < kFewGaps ? kFewGaps : 1};
  runner.for_blocks(blocks, [&](Index begin, Index end) {
    for (const auto& [column, some] : std::span(tasks).subspan(begin, end - begin)) {
      fill_gaps(encoded, column, some, values, runner);
      runner.advance(std::ssize(some));
    }
  });
  return values;
}

}  // namespace fastimpute
