#include "kernels/linear/kmeans.hpp"

namespace fastimpute {

IndexVector cluster_rows(const Table& table, const Vector& gap_values, const IndexVector& seeds,
                         Index n_rounds, Runner& runner) {
  const Index stride = table.stride(), n_clusters = seeds.size();
  Matrix centres = Matrix::Zero(n_clusters, stride);
  for (Index k = 0; k < n_clusters; ++k) {
    table.complete_row(seeds[k], gap_values, &centres(k, 0));
  }
  IndexVector labels = IndexVector::Zero(table.rows());
  for (Index round = 0; round < n_rounds; ++round) {
    const Vector half_norms = centres.rowwise().squaredNorm() / 2;
    const auto add_block = [&](Index begin, Index end, Matrix& sums) {
      Vector row = Vector::Zero(stride);
      for (Index i = begin; i < end; ++i) {
        table.complete_row(i, gap_values, row.data());
        double nearest = kInfinity;
        for (Index k = 0; k < n_clusters; ++k) {
          // The margin keeps rounding from choosing between centres that are equally near.
          const double distance = half_norms[k] - dot(row.data(), &centres(k, 0), stride);
          if (distance < nearest - 1e-9) nearest = distance, labels[i] = k;
        }
        add_scaled(1, row.data(), &sums(labels[i], 0), stride);
        sums(labels[i], stride) += 1;
      }
    };
    const Matrix sums = runner.sum_blocks(table.blocks(), n_clusters, stride + 1, add_block);
    for (Index k = 0; k < n_clusters; ++k) {
      if (sums(k, stride) > 0) centres.row(k) = sums.row(k).head(stride) / sums(k, stride);
    }
  }
  return labels;
}

}  // namespace fastimpute
