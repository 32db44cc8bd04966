#include "kernels/factors/soft_impute.hpp"

#include "kernels/algebra/dense.hpp"
#include "support/random.hpp"

namespace fastimpute {
namespace {

constexpr Index kSpareDirections = 8;  // beyond Z's rank: they show whether it should rise
constexpr Index kAlwaysExact = 48;     // columns, up to which truncating saves no time

// Keeps the first `count` rows, adding random ones if there are fewer, and makes them orthonormal.
void resize_basis(Matrix& axes, Index count, Random& random) {
  const Index before = axes.rows();
  axes.conservativeResize(count, Eigen::NoChange);
  for (Index k = 0; k < count; ++k) {
    if (k < before && !axes.row(k).isZero(0)) continue;
    for (double& value : axes.row(k)) value = random.uniform() - 0.5;
  }
  orthonormalise_rows(axes);
}

// Sets scores = X̂ axesᵀ for the completed table X̂, and returns scoresᵀ X̂.
Matrix project(const Table& table, const Vector& gap_values, const Matrix& axes, Matrix& scores,
               Runner& runner) {
  scores.resize(table.rows(), axes.rows());
  const Blocks blocks{table.rows(), std::max<Index>(table.blocks().size, 32)};
  return runner.sum_blocks(blocks, axes.rows(), table.cols(),
                           [&](Index begin, Index end, Matrix& sums) {
                             Matrix rows(end - begin, table.cols());
                             for (Index i = begin; i < end; ++i)
                               table.complete_row(i, gap_values, &rows(i - begin, 0));
                             auto block = scores.middleRows(begin, end - begin);
                             block.noalias() = rows * axes.transpose();
                             sums.noalias() += block.transpose() * rows;
                           });
}

Vector at_gaps(const Table& table, const Matrix& scores, const Matrix& axes, Runner& runner) {
  const Matrix left = pad_rows(scores), right = pad_rows(axes.transpose());
  const Index width = left.cols();
  Vector values(table.n_gaps());
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    for (Index i = begin, g = table.first_gap(begin); i < end; ++i) {
      for (const auto k : table.gaps(i))
        values[g++] = dot(left.data() + i * width, right.data() + k * width, width);
    }
  });
  return values;
}

}  // namespace

SoftImputeFit fit_soft_impute(const Table& table, double penalty, Vector gap_values, Matrix axes,
                              Stopping stopping, std::uint64_t seed, Runner& runner) {
  const Index d = table.cols(), shorter = std::min(table.rows(), d);
  const auto width_for = [&](Index rank) {
    return d <= kAlwaysExact ? d : std::min(rank + kSpareDirections, shorter);
  };
  const double observed_energy = table.sum_of_squares();
  Random random(seed);
  Matrix scores, left(table.rows(), 0), right(0, d);  // Z = left right
  const bool is_cold = axes.rows() == 0;
  resize_basis(axes, std::max(std::min(axes.rows(), shorter), width_for(kSpareDirections)), random);
  for (int round = 0; is_cold && round < 2 && axes.rows() < d; ++round) {
    axes = project(table, gap_values, axes, scores, runner);
    resize_basis(axes, axes.rows(), random);
  }

  SoftImputeFit fit;
  runner.expect(stopping.max_iter);
  for (double last_top = 0; !fit.trace.converged && fit.trace.size() < stopping.max_iter;) {
    const Matrix images = project(table, gap_values, axes, scores, runner);
    const Spectrum spectrum = eigendecompose(multiply_transposed(images, axes, runner));
    const Eigen::ArrayXd singular = spectrum.values.cwiseMax(0).cwiseSqrt();
    const Index rank =
        std::min((singular > std::max(penalty, 1e-7 * singular[0])).count(), shorter - 1);
    const Eigen::ArrayXd kept = singular.head(rank), sizes = kept - penalty;

    fit.axes = multiply(spectrum.vectors, axes, runner);
    const Matrix shrinker = (sizes / kept).matrix().asDiagonal() * spectrum.vectors.topRows(rank);
    const Matrix new_left = multiply_transposed(scores, shrinker, runner),
                 new_right = fit.axes.topRows(rank);
    const double overlap = multiply(new_left.transpose(), left, runner)
                               .cwiseProduct(multiply_transposed(new_right, right, runner))
                               .sum();
    const double last_energy = fit.sizes.squaredNorm(), energy = sizes.square().sum();
    left = new_left, right = new_right, fit.sizes = sizes;

    // ‖X̂ − Z‖², less its part in the gaps.
    const Vector next = at_gaps(table, left, right, runner);
    const double misfit = observed_energy + gap_values.squaredNorm() - 2 * (kept * sizes).sum() +
                          energy - (next - gap_values).squaredNorm();
    gap_values = next;
    const double objective = misfit / 2 + penalty * sizes.sum();
    runner.advance();

    // While the directions are still turning, one may yet rise above the penalty.
    const Index width = width_for(rank + (rank + kSpareDirections > axes.rows() ? rank / 2 : 0));
    const bool has_room = axes.rows() >= std::min(rank + kSpareDirections / 2, shorter);
    const bool is_awake = rank > 0 || std::abs(singular[0] - last_top) <= 1e-3 * last_top;
    const double change = last_energy + energy - 2 * overlap;
    const bool is_steady =
        fit.trace.settles_at(objective, stopping.tol * std::abs(objective)) || d <= kAlwaysExact;
    fit.trace.converged = has_room && is_awake && is_steady && change <= stopping.tol * last_energy;
    last_top = singular[0];
    if (d <= kAlwaysExact) continue;
    // The unwanted eigenvalues lie below the last one found; centring them speeds the power step.
    axes = multiply(spectrum.vectors, images, runner) - spectrum.values.minCoeff() / 2 * fit.axes;
    resize_basis(axes, width, random);
  }
  fit.gap_values = std::move(gap_values);
  return fit;
}

}  // namespace fastimpute
