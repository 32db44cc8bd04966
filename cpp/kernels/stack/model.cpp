#include "kernels/stack/model.hpp"

namespace fastimpute {

StackModel::StackModel(std::vector<ColumnEncoding> encodings, std::vector<ColumnModel> models,
                       const DonorRows& rows, Matrix weights, Index n_tiles, Runner& runner)
    : encodings_(std::move(encodings)),
      models_(std::move(models)),
      donors_(models_.size()),
      weights_(std::move(weights)),
      n_tiles_(n_tiles) {
  for (const ColumnModel& model : models_) forms_.push_back(model.form());
  runner.for_each(cols(), [&](Index column) {
    const ColumnModel& model = models_[column];
    if (model.features.empty()) return;
    const ColumnEncoding& encoding = encodings_[column];
    const auto& order = model.donor_rows;
    Donors& donors = donors_[column];
    donors.index = {
        std::ssize(order), std::ssize(model.features),
        [&](Index r, Index f) { return rows.places(order[r], model.inputs[model.features[f]]); },
        runner};
    donors.values = donors.tiled([&](Index r) {
      const float value = rows.values(order[r], column);
      return encoding.is_category() ? static_cast<float>(encoding.level(value)) : value;
    });
    if (encoding.is_category()) return;
    donors.estimates = donors.tiled([&](Index r) { return model.donor_estimates[r]; });
  });
}

StackModel::GapEstimates::GapEstimates(const StackModel& owner, const EncodedTable& table,
                                       Index column, SomeGaps gaps, bool with_variance,
                                       Index n_tiles, Runner& runner)
    : n_levels(owner.encodings_[column].n_levels()),
      weights(owner.weights_.row(column).cast<float>()),
      rows([&] {
        std::vector<Index> found;
        for (const auto gap : gaps) found.push_back(gap.row);
        return found;
      }()),
      predictors([&] {
        Predictors some(table, column, owner.models_[column], rows);
        some.solve(owner.forms_[column], with_variance ? some.size() : 0, runner);
        some.encode_estimates();
        return some;
      }()),
      start(owner.models_[column].start_scores(
          n_levels, predictors.estimates(), n_levels > kMostBoostedLevels ? 1 : predictors.size())),
      boosted([&] {
        std::vector<float> scores = start;
        const bool limits_donors = weights[2] != 0 && !owner.models_[column].reach.empty();
        if (weights[1] == 0 && !with_variance && !limits_donors) return scores;
        owner.models_[column].trees.add_scores(predictors.codes(), score_width(n_levels), scores);
        return scores;
      }()),
      stages(owner.models_[column], n_levels, predictors, start, boosted, owner.donors_[column],
             weights[2] != 0 || with_variance ? n_tiles : 0) {}

std::span<const float> StackModel::GapEstimates::blend(Index gap) {
  const FloatMatrix& each = stages.of(gap);
  blended = weights[0] * each.row(0) + weights[1] * each.row(1) + weights[2] * each.row(2);
  return {blended.data(), static_cast<std::size_t>(std::max<Index>(n_levels, 1))};
}

void StackModel::for_gaps(
    const Table& table, Runner& runner,
    const std::function<void(const EncodedTable&, Index, SomeGaps)>& visit) const {
  constexpr std::size_t kGapsAtOnce = 512;
  constexpr Index kFewGaps = 64;  // which take less time than starting a thread
  const EncodedTable encoded(table, encodings_, runner);
  const GapsByColumn gaps(table);
  std::vector<std::pair<Index, SomeGaps>> tasks;
  for (Index column = 0; column < cols(); ++column) {
    if (!models_[column].is_modelled()) continue;
    for (std::size_t first = 0; first < gaps[column].size(); first += kGapsAtOnce) {
      const auto rest = gaps[column].subspan(first);
      tasks.emplace_back(column, rest.first(std::min(kGapsAtOnce, rest.size())));
    }
  }
  runner.expect(table.n_gaps());
  const Blocks blocks{std::ssize(tasks), table.n_gaps() < kFewGaps ? kFewGaps : 1};
  runner.for_blocks(blocks, [&](Index begin, Index end) {
    for (const auto& [column, some] : std::span(tasks).subspan(begin, end - begin)) {
      visit(encoded, column, some);
      runner.advance(std::ssize(some));
    }
  });
}

Vector StackModel::fill(const Table& table, Runner& runner) const {
  Vector values = Vector::Zero(table.n_gaps());
  for_gaps(table, runner, [&](const EncodedTable& encoded, Index column, SomeGaps gaps) {
    GapEstimates cells(*this, encoded, column, gaps, false, tiles_for(column), runner);
    for (Index g = 0; g < std::ssize(gaps); ++g) {
      const auto blend = cells.blend(g);
      const Index likeliest = std::ranges::max_element(blend) - blend.begin();
      values[gaps[g].position] = cells.n_levels == 0 ? blend[0] : static_cast<double>(likeliest);
    }
  });
  return values;
}

}  // namespace fastimpute
