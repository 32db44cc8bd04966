#include "kernels/algebra/moments.hpp"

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
  return from_sums(table.rows(), table.cols(), runner.sum_blocks(blocks, stride + 1, stride, add_block));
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

void GapMoments::add_row(Index i, const double* values) {
  const Gaps gaps = table_.gaps(i);
  const Index m = std::ssize(gaps), stride = table_.stride();
  add_to_rows(table_.row(i), stride, gaps, [&](Index a) { return values[a]; }, sums_.data());
  for (Index a = 0; a < m; ++a) {
    double* half = &sums_(gaps[a], 0);
    half[gaps[a]] += values[a] * values[a] / 2;
    for (Index b = a + 1; b < m; ++b) half[gaps[b]] += values[a] * values[b];
    sums_(table_.cols(), gaps[a]) += values[a];
  }
}

Moments GapMoments::complete(const Moments& observed, const Matrix& sums) {
  const Index d = observed.sum.size();
  const auto half = sums.topLeftCorner(d, d);
  return {observed.count, observed.sum + sums.row(d).head(d).transpose(),
          observed.cross + (half + half.transpose())};
}

Moments completed_moments(const Table& table, const Moments& observed, const Vector& gap_values,
                          Runner& runner) {
  const auto add_block = [&](Index begin, Index end, Matrix& sums) {
    GapMoments moments(table, sums);
    for (Index i = begin; i < end; ++i) moments.add_row(i, gap_values.data() + table.first_gap(i));
  };
  return GapMoments::complete(observed, runner.sum_blocks(table.blocks(), GapMoments::rows(table),
                                                          table.stride(), add_block));
}

}  // namespace fastimpute
