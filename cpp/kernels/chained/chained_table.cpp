#include "kernels/chained/chained_table.hpp"

#include <numeric>

#include "kernels/algebra/dense.hpp"

namespace fastimpute {
namespace {

constexpr Index kMostTrackedColumns = 128;  // whose moments take 16 MB

// A step that tracks them updates a row of moments for every gap in the rows it rewrites, where one
// that does not takes those rows' whole Gram matrix, at about twice the speed.
bool tracking_repays(const Table& table) {
  double pairs = 0;
  for (Index i = 0; i < table.rows(); ++i) pairs += table.n_gaps(i) * table.n_gaps(i);
  return table.cols() <= kMostTrackedColumns && 4 * pairs < 1.0 * table.n_gaps() * table.cols();
}

// A change δ in column j of a row z adds δ z to row and column j of Σ z zᵀ, taking z_j halfway.
void add_change(Index column, const double* products, double total, Moments& moments) {
  const Eigen::Map<const Vector> added(products, moments.sum.size());
  moments.cross.row(column) += added.transpose();
  moments.cross.col(column) += added;
  moments.sum[column] += total;
}

}  // namespace

ChainedTable::ChainedTable(const Table& table, Vector gap_values, Runner& runner)
    : table_(table),
      gaps_(table),
      gap_values_(std::move(gap_values)),
      moments_(completed_moments(table, observed_moments(table, runner), gap_values_, runner)),
      largest_squares_(moments_.cross.diagonal()),
      lacking_(tracking_repays(table) ? table.cols() : 0) {
  runner.for_each(std::ssize(lacking_), [&](Index k) { lacking_[k] = lacking_moments(k, runner); });
}

Blocks ChainedTable::gap_blocks(Index column) const {
  return {std::ssize(gaps_[column]), std::max<Index>(table_.blocks().size / 2, 64)};
}

Moments ChainedTable::lacking_moments(Index column, Runner& runner) const {
  const auto gaps = gaps_[column];
  const auto copy = [&](Index g, double* to) { table_.complete_row(gaps[g].row, gap_values_, to); };
  return moments_of(std::ssize(gaps), cols(), copy, runner);
}

Moments ChainedTable::training_moments(Index column, Runner& runner) const {
  return lacking_.empty() ? moments_ - lacking_moments(column, runner)
                          : moments_ - lacking_[column];
}

Vector ChainedTable::quadratic_forms(Index column, const Vector& centre, const Matrix& matrix,
                                     Runner& runner) const {
  const auto gaps = gaps_[column];
  Vector forms(gaps.size());
  runner.for_blocks(gap_blocks(column), [&](Index begin, Index end) {
    Matrix rows(end - begin, cols());
    for (Index g = begin; g < end; ++g) {
      table_.complete_row(gaps[g].row, gap_values_, &rows(g - begin, 0));
    }
    rows.rowwise() -= centre.transpose();
    forms.segment(begin, end - begin) =
        multiply(rows, matrix, runner).cwiseProduct(rows).rowwise().sum();
  });
  return forms;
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

// The sums hold Σ δ z over the rewritten rows that lack each tracked column, then a row of Σ δ.
template <class NewValue>
void ChainedTable::rewrite(Index column, const NewValue& new_value, Runner& runner) {
  const Index stride = table_.stride(), height = std::max<Index>(std::ssize(lacking_), 1);
  const auto gaps = gaps_[column];
  const std::int32_t first_row[] = {0};
  const auto add_block = [&](Index begin, Index end, Matrix& sums) {
    // Rows are fetched in runs, one run ahead, so that their cache misses overlap.
    Matrix rows = Matrix::Zero(std::min<Index>(end - begin, 16), stride);
    for (Index first = begin; first < end; first += rows.rows()) {
      const Index count = std::min(rows.rows(), end - first);
      for (Index r = 0; r < count; ++r) {
        table_.complete_row(gaps[first + r].row, gap_values_, &rows(r, 0));
      }
      for (Index r = 0; r < count; ++r) {
        if (const Index ahead = first + count + r; ahead < end) {
          prefetch(table_.row(gaps[ahead].row), stride * sizeof(double) + 32);
          prefetch(&gap_values_[gaps[ahead].position]);
          prefetch(table_.gaps(gaps[ahead].row).data());
        }
        const auto [i, position] = gaps[first + r];
        double* const row = &rows(r, 0);
        gap_values_[position] = new_value(first + r, row);
        const double change = gap_values_[position] - row[column];
        const Gaps sets = lacking_.empty() ? first_row : table_.gaps(i);
        add_to_rows(row, stride, sets, [&](Index) { return change; }, sums.data());
        for (const auto k : sets) sums(k, column) += change * change / 2, sums(height, k) += change;
      }
    }
  };
  const Matrix sums = runner.sum_blocks(gap_blocks(column), height + 1, stride, add_block);
  for (Index k = 0; k < std::ssize(lacking_); ++k) {
    add_change(column, &sums(k, 0), sums(height, k), lacking_[k]);
  }
  const Index all = lacking_.empty() ? 0 : column;
  add_change(column, &sums(all, 0), sums(height, all), moments_);
  largest_squares_ = largest_squares_.cwiseMax(moments_.cross.diagonal());
}

void ChainedTable::overwrite(Index column, const Vector& values, Runner& runner) {
  rewrite(column, [&](Index g, const double*) { return values[g]; }, runner);
}

void ChainedTable::overwrite(Index column, const Regression& regression, double lower, double upper,
                             Runner& runner) {
  const Vector slopes = pad(regression.slopes);
  const auto prediction = [&](Index, const double* row) {
    const double value = regression.intercept + dot(slopes.data(), row, slopes.size());
    return std::min(std::max(value, lower), upper);
  };
  rewrite(column, prediction, runner);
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
