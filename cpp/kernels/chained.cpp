#include "kernels/chained.hpp"

#include "kernels/dense.hpp"

namespace fastimpute {

ChainedTable::ChainedTable(const Table& table, Vector gap_values, Runner& runner)
    : table_(table),
      runner_(runner),
      gaps_(table),
      gap_values_(std::move(gap_values)),
      moments_(completed_moments(table, observed_moments(table, runner), gap_values_, runner)) {}

Blocks ChainedTable::gap_blocks(Index column) const {
  return {std::ssize(gaps_[column]), std::max<Index>(table_.blocks().size / 2, 64)};
}

Moments ChainedTable::training_moments(Index column) const {
  const Index d = table_.cols(), stride = table_.stride();
  const auto gaps = gaps_[column];
  const auto add_block = [&](Index begin, Index end, Matrix& sums) {
    Matrix rows = Matrix::Zero(std::min<Index>(end - begin, 64), stride);
    for (Index first = begin; first < end; first += rows.rows()) {
      const Index count = std::min(rows.rows(), end - first);
      for (Index r = 0; r < count; ++r) {
        table_.complete_row(gaps[first + r].row, gap_values_, &rows(r, 0));
      }
      add_gram(rows.data(), count, stride, sums.data());
      for (Index r = 0; r < count; ++r) add_scaled(1, &rows(r, 0), &sums(stride, 0), stride);
    }
  };
  const Matrix sums = runner_.sum_blocks(gap_blocks(column), stride + 1, stride, add_block);
  Moments training{moments_.count - std::ssize(gaps),
                   moments_.sum - sums.row(stride).head(d).transpose(),
                   moments_.cross - sums.topLeftCorner(d, d)};
  mirror_lower(training.cross);
  return training;
}

Vector ChainedTable::predict(Index column, const Regression& regression) const {
  const auto gaps = gaps_[column];
  const Vector slopes = pad(regression.slopes);
  Vector predictions(gaps.size());
  runner_.for_blocks(gap_blocks(column), [&](Index begin, Index end) {
    for (Index g = begin; g < end; ++g) {
      const Index i = gaps[g].row;
      double sum = regression.intercept + dot(slopes.data(), table_.row(i), table_.stride());
      const double* value = &gap_values_[table_.first_gap(i)];
      for (const auto k : table_.gaps(i)) sum += slopes[k] * *value++;
      predictions[g] = sum;
    }
  });
  return predictions;
}

// A change δ in column j of a row z adds δ z to row and column j of Σ z zᵀ, taking z_j halfway.
void ChainedTable::overwrite(Index column, const Vector& values) {
  const Index d = table_.cols(), stride = table_.stride();
  const auto gaps = gaps_[column];
  const auto add_block = [&](Index begin, Index end, Matrix& sums) {
    for (Index g = begin; g < end; ++g) {
      const auto [i, position] = gaps[g];
      const double change = values[g] - gap_values_[position];
      add_scaled(change, table_.row(i), sums.data(), stride);
      const double* value = &gap_values_[table_.first_gap(i)];
      for (const auto k : table_.gaps(i)) sums(1, k) += change * *value++;
      sums(1, column) += change * change / 2;
      sums(2, 0) += change;
      gap_values_[position] = values[g];
    }
  };
  const Matrix sums = runner_.sum_blocks(gap_blocks(column), 3, stride, add_block);
  const Vector added = (sums.row(0) + sums.row(1)).head(d);
  moments_.cross.row(column) += added.transpose();
  moments_.cross.col(column) += added;
  moments_.sum[column] += sums(2, 0);
}

Regression regress(const Moments& moments, Index column, double ridge) {
  Matrix system = moments.covariance();
  Vector right = system.row(column);
  right[column] = 0;
  system.diagonal().array() += ridge;
  system.row(column).setZero();
  system.col(column).setZero();
  system(column, column) = 1;
  Vector slopes = solve(system, right);
  const Vector mean = moments.mean();
  const double intercept = mean[column] - slopes.dot(mean);
  return {std::move(slopes), intercept};
}

}  // namespace fastimpute
