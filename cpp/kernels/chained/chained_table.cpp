#include "kernels/chained/chained_table.hpp"

#include <numeric>

#include "kernels/algebra/dense.hpp"

namespace fastimpute {

ChainedTable::ChainedTable(const Table& table, Vector gap_values, Runner& runner)
    : table_(table),

      gaps_(table),
      gap_values_(std::move(gap_values)),
      moments_(completed_moments(table, observed_moments(table, runner), gap_values_, runner)),
      largest_squares_(moments_.cross.diagonal()) {}

Blocks ChainedTable::gap_blocks(Index column) const {
  return {std::ssize(gaps_[column]), std::max<Index>(table_.blocks().size / 2, 64)};
}

Moments ChainedTable::training_moments(Index column, Runner& runner) const {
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
  const Matrix sums = runner.sum_blocks(gap_blocks(column), stride + 1, stride, add_block);
  Moments training{moments_.count - std::ssize(gaps),
                   moments_.sum - sums.row(stride).head(d).transpose(),
                   moments_.cross - sums.topLeftCorner(d, d)};
  mirror_lower(training.cross);
  return training;
}

Vector ChainedTable::predict(Index column, const Regression& regression, Runner& runner) const {
  const auto gaps = gaps_[column];
  const Vector slopes = pad(regression.slopes);
  Vector predictions(gaps.size());
  runner.for_blocks(gap_blocks(column), [&](Index begin, Index end) {
    for (Index g = begin; g < end; ++g) {
      predictions[g] = regression.intercept + weighted_sum(gaps[g].row, slopes);
    }
  });
  return predictions;
}

double ChainedTable::weighted_sum(Index row, const Vector& padded_slopes) const {
  double sum = dot(padded_slopes.data(), table_.row(row), table_.stride());
  const double* value = gap_values_.data() + table_.first_gap(row);
  for (const auto k : table_.gaps(row)) sum += padded_slopes[k] * *value++;
  return sum;
}

std::vector<std::pair<double, Index>> ChainedTable::ranked_predictions(
    const std::vector<Index>& rows, const Regression& regression, Runner& runner) const {
  const Vector slopes = pad(regression.slopes);
  const Index n = std::ssize(rows);
  Vector predictions(n);
  runner.for_blocks({n, 4 * table_.blocks().size}, [&](Index begin, Index end) {
    for (Index r = begin; r < end; ++r)
      predictions[r] = regression.intercept + weighted_sum(rows[r], slopes);
  });

  // Deal them into n even buckets, most of which then hold too few to need sorting.
  const double least = predictions.minCoeff(), range = predictions.maxCoeff() - least;
  const auto bucket = [&](Index r) {
    return range > 0 ? static_cast<Index>((predictions[r] - least) / range * (n - 1)) : 0;
  };
  std::vector<Index> starts(rows.size() + 1, 0);
  for (Index r = 0; r < n; ++r) ++starts[bucket(r)];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<std::pair<double, Index>> ranked(rows.size());
  for (Index r = n - 1; r >= 0; --r) ranked[--starts[bucket(r)]] = {predictions[r], rows[r]};
  for (Index b = 0; b < n; ++b) {
    if (starts[b + 1] - starts[b] > 1)
      std::sort(ranked.begin() + starts[b], ranked.begin() + starts[b + 1]);
  }
  return ranked;
}

// A change δ in column j of a row z adds δ z to row and column j of Σ z zᵀ, taking z_j halfway.
void ChainedTable::overwrite(Index column, const Vector& values, Runner& runner) {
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
  const Matrix sums = runner.sum_blocks(gap_blocks(column), 3, stride, add_block);
  const Vector added = (sums.row(0) + sums.row(1)).head(d);
  moments_.cross.row(column) += added.transpose();
  moments_.cross.col(column) += added;
  moments_.sum[column] += sums(2, 0);
  largest_squares_ = largest_squares_.cwiseMax(moments_.cross.diagonal());
}

// Each part's rows are reduced to a triangle by QR updates, then the triangles to one. A leading
// column of ones takes out whatever the given means miss.
Matrix ChainedTable::training_root(Index column, const IndexVector& columns, Vector& means,
                                   Runner& runner) const {
  const Index n = table_.rows(), width = columns.size() + 1;
  const Index block_rows = std::max<Index>(256, 2 * width);
  const Index n_parts = std::clamp<Index>(n / (8 * block_rows), 1, 16);
  std::vector<Matrix> roots(n_parts, Matrix(0, width));
  runner.for_each(n_parts, [&](Index part) {
    Matrix block(block_rows, width);
    Vector row(table_.cols());
    Index count = 0;
    for (Index i = part * n / n_parts; i < (part + 1) * n / n_parts; ++i) {
      if (std::ranges::binary_search(table_.gaps(i), column)) continue;
      table_.complete_row(i, gap_values_, row.data());
      block(count, 0) = 1;
      block.row(count++).tail(width - 1) = row(columns) - means;
      if (count == block_rows) qr_update(roots[part], block, runner), count = 0;
    }
    qr_update(roots[part], block.topRows(count), runner);
  });
  Matrix& root = roots[0];
  for (Index part = 1; part < n_parts; ++part) qr_update(root, roots[part], runner);
  means += root.row(0).tail(width - 1).transpose() / root(0, 0);
  if (root.rows() == 1) return Matrix::Zero(1, width - 1);
  return root.bottomRightCorner(root.rows() - 1, width - 1);
}

Vector ChainModel::fill(const Table& table, Runner& runner) const {
  Vector values = table.spread(start);
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    // Step by step through a block, so that each step's slopes are read once.
    Matrix rows = Matrix::Zero(end - begin, table.stride());
    std::vector<std::vector<Index>> lacking(table.cols());
    for (Index i = begin; i < end; ++i) {
      table.complete_row(i, values, &rows(i - begin, 0));
      for (const auto k : table.gaps(i)) lacking[k].push_back(i - begin);
    }
    for (Index s = 0; s < columns.size(); ++s) {
      const Index k = columns[s];
      for (const Index r : lacking[k]) {
        const double value = intercepts[s] + dot(&slopes(s, 0), &rows(r, 0), rows.cols());
        rows(r, k) = std::min(std::max(value, lower[k]), upper[k]);
      }
    }
    for (Index i = begin, g = table.first_gap(begin); i < end; ++i) {
      for (const auto k : table.gaps(i)) values[g++] = rows(i - begin, k);
    }
  });
  return values;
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
