#include "kernels/factors/subspace.hpp"

#include "kernels/algebra/moments.hpp"
#include "support/random.hpp"

namespace fastimpute {
namespace {

constexpr Index kSpareAxes = 8;  // oversampling, which speeds the last wanted axis
constexpr int kRounds = 3;       // EM refines the result, so a rough one will do

// axes · Xᵀ X / n, without forming Xᵀ X.
Matrix apply_covariance(const Table& table, const Matrix& axes, Runner& runner) {
  const Blocks blocks{table.rows(), std::max<Index>(table.blocks().size, 32)};
  const auto add_block = [&](Index begin, Index end, Matrix& sums) {
    const MatrixView rows(table.row(begin), end - begin, table.stride());
    const Matrix scores = rows * axes.transpose();
    sums.noalias() += scores.transpose() * rows;
  };
  return runner.sum_blocks(blocks, axes.rows(), axes.cols(), add_block) / table.rows();
}

Spectrum iterate_subspace(const Table& table, Index width, std::uint64_t seed, Runner& runner) {
  Random random(seed);
  Matrix images = Matrix::Zero(width, table.stride()), axes;
  for (Index k = 0; k < width; ++k) {
    for (Index j = 0; j < table.cols(); ++j) images(k, j) = random.uniform() - 0.5;
  }
  for (int round = 0; round < kRounds; ++round) {
    axes = std::move(images);
    orthonormalise_rows(axes);
    images = apply_covariance(table, axes, runner);
  }
  Spectrum spectrum = eigendecompose(multiply_transposed(images, axes, runner));
  spectrum.vectors = multiply(spectrum.vectors, axes, runner);
  return spectrum;
}

}  // namespace

Spectrum leading_axes(const Table& table, Index count, std::uint64_t seed, Runner& runner) {
  const Index width = count + kSpareAxes;
  const Spectrum all = table.cols() <= 4 * width
                           ? eigendecompose(observed_moments(table, runner).cross / table.rows())
                           : iterate_subspace(table, width, seed, runner);
  return {all.values.head(count).cwiseMax(0), all.vectors.topLeftCorner(count, table.cols())};
}

}  // namespace fastimpute
