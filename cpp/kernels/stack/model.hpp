// Fills and draws gaps with the stacks of column.hpp.
#pragma once

#include <optional>

#include "kernels/stack/uncertainty.hpp"

namespace fastimpute {

// The rows that were learnt from.
struct DonorRows {
  Eigen::Map<const FloatMatrix> values, places;  // with the gaps filled in the places alone
};

class StackModel {
 public:
  // `weights` has one row of kStages for each column. A row attends to at most `n_tiles` of donors.
  StackModel(std::vector<ColumnEncoding> encodings, std::vector<ColumnModel> models,
             const DonorRows& rows, Matrix weights, Index n_tiles, Runner& runner);

  Index cols() const { return std::ssize(models_); }

  // A category's gaps get their likeliest level, and those of a column without a model 0.
  Vector fill(const Table& table, Runner& runner) const;

  // For each gap, bounds that hold its number with this probability; or twice its likeliest level's
  // probability.
  Matrix intervals(const Table& table, double level, Runner& runner) const;

  // One row of gap values for each table. A row's gaps are drawn one after another, each given
  // those before it. Every table has its own error of each column's model, as in normal_draws.hpp,
  // for which `counts` has the columns' observed cells at the fit.
  Matrix draw(const Table& table, const Vector& counts, Index n_tables, std::uint64_t seed,
              Runner& runner) const;

 private:
  using SomeGaps = std::span<const GapsByColumn::Gap>;

  // The estimates of some gaps of one column.
  struct GapEstimates {
    GapEstimates(const StackModel& owner, const EncodedTable& table, Index column, SomeGaps gaps,
                 bool with_variance, Index n_tiles, Runner& runner);

    // A number, or each level's probability. It lasts until the next call.
    std::span<const float> blend(Index gap);

    const Index n_levels;
    const Eigen::RowVector3f weights;
    const std::vector<Index> rows;
    const Predictors predictors;
    const std::vector<float> start, boosted;
    StageEstimates stages;
    Eigen::RowVectorXf blended;
  };

  Index tiles_for(Index column) const {
    const auto& enough = models_[column].tiles;
    return enough.empty() ? n_tiles_ : std::min<Index>(n_tiles_, enough[0]);
  }

  // Calls visit(table, column, gaps) on runs of each modelled column's gaps.
  void for_gaps(const Table& table, Runner& runner,
                const std::function<void(const EncodedTable&, Index, SomeGaps)>& visit) const;

  // For each modelled column that has gaps.
  std::vector<std::optional<ColumnUncertainty>> uncertainties(const Table& table,
                                                              const Vector& counts,
                                                              Runner& runner) const;

  std::vector<ColumnEncoding> encodings_;
  std::vector<ColumnModel> models_;
  std::vector<QuadraticForm> forms_;
  std::vector<Donors> donors_;
  Matrix weights_;
  Index n_tiles_;
};

}  // namespace fastimpute
