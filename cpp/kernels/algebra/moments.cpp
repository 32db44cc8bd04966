#include "kernels/algebra/moments.hpp"

#include "kernels/algebra/dense.hpp"

namespace fastimpute {

Matrix Moments::covariance() const {
  const Vector centre = mean();
  Matrix result = cross / count;
  for (Index a = 0; a < centre.size(); ++a) result.row(a) -= centre[a] * centre.transpose();
  return result;
}

Moments observed_moments(const Table& table, Runner& runner) {
  const Index d = table.cols(), stride = table.stride();
  const Blocks blocks{table.rows(), std::max<Index>(table.blocks().size, 64)};
  const Matrix sums =
      runner.sum_blocks(blocks, stride + 1, stride, [&](Index begin, Index end, Matrix& part) {
        add_gram(table.row(begin), end - begin, stride, part.data());
        for (Index i = begin; i < end; ++i) add_scaled(1, table.row(i), &part(stride, 0), stride);
      });
  Moments moments{static_cast<double>(table.rows()), sums.row(stride).head(d),
                  sums.topLeftCorner(d, d)};
  mirror_lower(moments.cross);
  return moments;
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
