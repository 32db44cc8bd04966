#include "kernels/algebra/moments.hpp"

#include <numeric>

#include "kernels/algebra/dense.hpp"

namespace fastimpute {
namespace {

// The sums hold the lower triangle of Σ z zᵀ, then a row of Σ z.
void add_rows(const double* rows, Index count, Matrix& sums) {
  const Index stride = sums.cols();
  add_gram(rows, count, stride, sums.data());
  for (Index r = 0; r < count; ++r) add_scaled(1, rows + r * stride, &sums(stride, 0), stride);
}

Moments from_sums(Index count, Index cols, const Matrix& sums) {
  Moments moments{static_cast<double>(count), sums.row(sums.cols()).head(cols),
                  sums.topLeftCorner(cols, cols)};
  mirror_lower(moments.cross);
  return moments;
}

// Takes the gaps column by column, and the rows in strips that the first-level cache holds.
void gather_gap_sums(const Table& table, const Vector& gap_values, Index begin, Index end,
                     Matrix& sums) {
  const Index d = table.cols(), stride = table.stride(), first_gap = table.first_gap(begin);
  const Gaps columns = table.all_gaps().subspan(first_gap, table.first_gap(end) - first_gap);
  if (columns.empty()) return;
  std::vector<Index> starts(d + 2, 0);
  for (const auto k : columns) ++starts[k + 2];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<WeightedRow> terms(columns.size());
  Matrix halfway(end - begin, stride | kLanes);  // an odd number of lanes spreads over the cache
  for (Index i = begin, g = first_gap; i < end; ++i) {
    double* const row = &halfway(i - begin, 0);
    std::copy_n(table.row(i), stride, row);
    for (const auto k : table.gaps(i)) {
      const double value = gap_values[g++];
      row[k] = value / 2;
      sums(d, k) += value;
      terms[starts[k + 1]++] = {row, value};
    }
  }
  for_lane_runs(stride, [&]<int Width>(Index left) {
    for (Index k = 0; k < d; ++k) {
      const Index count = starts[k + 1] - starts[k];
      const auto term = [own = terms.data() + starts[k]](Index a) { return own[a]; };
      if (count > 0) add_terms<Width>(count, term, left, &sums(k, 0));
    }
  });
}

}  // namespace

Matrix Moments::covariance() const {
  const Vector centre = mean();
  Matrix result = cross / count;
  for (Index a = 0; a < centre.size(); ++a) result.row(a) -= centre[a] * centre.transpose();
  return result;
}

Moments observed_moments(const Table& table, Runner& runner) {
  const Index stride = table.stride();
  const Blocks blocks{table.rows(), std::max<Index>(table.blocks().size, 64)};
  const auto add_block = [&](Index begin, Index end, Matrix& sums) {
    add_rows(table.row(begin), end - begin, sums);
  };
  return from_sums(table.rows(), table.cols(),
                   runner.sum_blocks(blocks, stride + 1, stride, add_block));
}

Moments moments_of(Index count, Index cols, const std::function<void(Index, double*)>& write,
                   Runner& runner) {
  const Index stride = padded(cols);
  const Blocks blocks{count, std::max<Index>(row_blocks(count, stride).size / 2, 64)};
  const auto add_block = [&](Index begin, Index end, Matrix& sums) {
    Matrix rows = Matrix::Zero(std::min<Index>(end - begin, 64), stride);
    for (Index first = begin; first < end; first += rows.rows()) {
      const Index n = std::min(rows.rows(), end - first);
      for (Index r = 0; r < n; ++r) write(first + r, &rows(r, 0));
      add_rows(rows.data(), n, sums);
    }
  };
  return from_sums(count, cols, runner.sum_blocks(blocks, stride + 1, stride, add_block));
}

Moments add_gap_sums(const Moments& observed, const Matrix& sums) {
  const Index d = observed.sum.size();
  const auto half = sums.topLeftCorner(d, d);
  return {observed.count, observed.sum + sums.row(d).head(d).transpose(),
          observed.cross + (half + half.transpose())};
}

Moments completed_moments(const Table& table, const Moments& observed, const Vector& gap_values,
                          Runner& runner) {
  const Index run = std::max<Index>(4096 / (table.stride() + 1), 96);
  const auto add_block = [&](Index begin, Index end, Matrix& sums) {
    for (Index first = begin; first < end; first += run) {
      runner.checkpoint();
      gather_gap_sums(table, gap_values, first, std::min(first + run, end), sums);
    }
  };
  // Enough rows for each column to have some dozens of gaps, which repay its row of the sums.
  const Index worthwhile = 64 * table.rows() * table.cols() / (table.n_gaps() + 1);
  const Blocks blocks{table.rows(), std::max(worthwhile, table.blocks().size)};
  return add_gap_sums(observed,
                      runner.sum_blocks(blocks, table.cols() + 1, table.stride(), add_block));
}

}  // namespace fastimpute
