// Fills gaps with the cascades of column.hpp.
#pragma once

#include "kernels/cascade/column.hpp"

namespace fastimpute {

// The rows that were learnt from.
struct DonorRows {
  Eigen::Map<const FloatMatrix> values, places;  // with the gaps filled in the places alone
};

class CascadeModel {
 public:
  // `weights` has one row of kStages for each column. A row attends to `n_tiles` of donors.
  CascadeModel(std::vector<ColumnEncoding> encodings, std::vector<ColumnModel> models,
               const DonorRows& rows, Matrix weights, Index n_tiles, Runner& runner);

  Index cols() const { return std::ssize(models_); }

  // A category's gaps get their likeliest level, and those of a column without a model 0.
  Vector fill(const Table& table, Runner& runner) const;

 private:
  void fill_gaps(const EncodedTable& table, Index column, std::span<const GapsByColumn::Gap> gaps,
                 Vector& values, Runner& runner) const;

  std::vector<ColumnEncoding> encodings_;
  std::vector<ColumnModel> models_;
  std::vector<QuadraticForm> forms_;
  std::vector<Donors> donors_;
  Matrix weights_;
  Index n_tiles_;
};

}  // namespace fastimpute
