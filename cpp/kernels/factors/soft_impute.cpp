#include "kernels/factors/soft_impute.hpp"

#include "kernels/algebra/leading_spectrum.hpp"
#include "kernels/algebra/moments.hpp"
#include "support/random.hpp"

namespace fastimpute {
namespace {

constexpr Index kSpareDirections = 8;   // beyond Z's rank: they show whether it should rise
constexpr double kLongestStride = 1.9;  // from 2 on, the steps need not converge

// Of the objective, if it goes on shrinking as it last did.
double next_fall(const Trace& trace) {
  const auto fall = [&](Index back) {
    return std::abs(trace.history.end()[-back - 1] - trace.history.end()[-back]);
  };
  if (trace.size() < 2) return kInfinity;
  return trace.size() > 2 && fall(1) < fall(2) ? fall(1) * (fall(1) / fall(2)) : fall(1);
}

double share_missing(const Table& table) {
  return 1.0 * table.n_gaps() / table.rows() / table.cols();
}

// Zeros in random gaps act as noise, of about this squared largest singular value.
double noise_of_zeros(const Table& table, double observed_energy) {
  const double n = table.rows(), d = table.cols(), edge = std::sqrt(n) + std::sqrt(d);
  return share_missing(table) * observed_energy / (n * d) * edge * edge;
}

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

// X̂ axesᵀ alone.
Matrix scores_on(const Table& table, const Vector& gap_values, const Matrix& axes, Runner& runner) {
  const Matrix by_column = pad_rows(axes.transpose());
  Matrix scores(table.rows(), by_column.cols());
  runner.for_blocks({table.rows(), std::max<Index>(table.blocks().size / 4, 12)},
                    [&](Index begin, Index end) {
                      Matrix rows(end - begin, table.cols());
                      for (Index i = begin; i < end; ++i)
                        table.complete_row(i, gap_values, &rows(i - begin, 0));
                      multiply_padded(rows, by_column, scores.data() + begin * scores.cols());
                    });
  return scores;
}

// The low-rank matrix Z = left right, and the gaps as it fills them.
class Iterate {
 public:
  Iterate(const Table& table, double observed_energy, double penalty, Vector gap_values,
          bool accelerate, Runner& runner)
      : table_(table),
        runner_(runner),
        penalty_(penalty),
        observed_energy_(observed_energy),
        longest_stride_(accelerate ? kLongestStride : 1),
        gap_values_(std::move(gap_values)),
        left_(table.rows(), 0),
        right_(0, table.cols()) {}

  // To the completed table X̂ with its `singular` values shrunk. `left` may have padded rows.
  void move_to(Matrix left, Matrix right, const Eigen::ArrayXd& singular) {
    if (left.cols() % kLanes != 0) left = pad_rows(left);
    last_energy_ = sizes_.squaredNorm();
    sizes_ = singular - penalty_;
    const double energy = sizes_.squaredNorm();
    change_ = last_energy_ + energy - 2 * overlap_with(left, right);
    left_ = std::move(left), right_ = std::move(right);

    // ‖X̂ − Z‖², less its part in the gaps.
    fill_ = at_gaps();
    Vector step = fill_ - gap_values_;
    const double misfit = observed_energy_ + gap_values_.squaredNorm() -
                          2 * sizes_.dot(singular.matrix()) + energy - step.squaredNorm();
    objective_ = misfit / 2 + penalty_ * sizes_.sum();
    take(std::move(step));
  }

  const Vector& gap_values() const { return gap_values_; }  // of the next X̂
  const Vector& fill() const { return fill_; }              // Z in the gaps
  const Vector& sizes() const { return sizes_; }
  double objective() const { return objective_; }
  bool has_settled(double tol) const { return change_ <= tol * last_energy_; }

 private:
  // Filling from Z is a unit step of gradient descent on a convex function of the gap values, whose
  // curvature is at most 1. The last two steps show how far to go (Barzilai and Borwein 1988).
  void take(Vector step) {
    const double curvature = step_.size() == 0
                                 ? 1 - share_missing(table_)
                                 : step_.dot(step_ - step) / (stride_ * step_.squaredNorm());
    stride_ = curvature > 0 ? std::clamp(1 / curvature, 1.0, longest_stride_) : 1;
    step_ = std::move(step);
    gap_values_ = fill_ + (stride_ - 1) * step_;
  }

  // The inner product of Z and another such matrix.
  double overlap_with(const Matrix& left, const Matrix& right) const {
    const Matrix turn = pad_rows(multiply_transposed(right_, right, runner_));
    const auto add_block = [&](Index begin, Index end, Matrix& sum) {
      Matrix turned(end - begin, left.cols());
      multiply_padded(left_.block(begin, 0, end - begin, turn.rows()), turn, turned.data());
      sum(0, 0) += turned.cwiseProduct(left.middleRows(begin, end - begin)).sum();
    };
    return runner_.sum_blocks(row_blocks(left.rows(), 4 * left.cols()), 1, 1, add_block)(0, 0);
  }

  Vector at_gaps() const {
    const Matrix by_column = pad_rows(right_.transpose());
    const Index width = left_.cols();
    Vector values(table_.n_gaps());
    runner_.for_blocks(table_.blocks(), [&](Index begin, Index end) {
      for (Index i = begin, g = table_.first_gap(begin); i < end; ++i) {
        for (const auto k : table_.gaps(i)) {
          values[g++] = dot(left_.data() + i * width, by_column.data() + k * width, width);
        }
      }
    });
    return values;
  }

  const Table& table_;
  Runner& runner_;
  const double penalty_, observed_energy_, longest_stride_;
  Vector gap_values_, fill_, step_, sizes_;
  Matrix left_, right_;
  double objective_ = 0, change_ = 0, last_energy_ = 0, stride_ = 1;
};

}  // namespace

SoftImputeFit fit_soft_impute(const Table& table, double penalty, Vector gap_values, Matrix axes,
                              Stopping stopping, std::uint64_t seed, Runner& runner) {
  const Index d = table.cols(), shorter = std::min(table.rows(), d);
  const auto width_for = [&](Index rank) { return std::min(rank + kSpareDirections, shorter); };
  Iterate z(table, table.sum_of_squares(), penalty, std::move(gap_values), true, runner);
  Random random(seed);
  Matrix scores;
  const bool is_cold = axes.rows() == 0;
  resize_basis(axes, std::max(std::min(axes.rows(), shorter), width_for(kSpareDirections)), random);
  for (int round = 0; is_cold && round < 2 && axes.rows() < d; ++round) {
    axes = project(table, z.gap_values(), axes, scores, runner);
    resize_basis(axes, axes.rows(), random);
  }

  SoftImputeFit fit;
  runner.expect(stopping.max_iter);
  for (double last_top = 0; !fit.trace.converged && fit.trace.size() < stopping.max_iter;) {
    const Matrix images = project(table, z.gap_values(), axes, scores, runner);
    const Spectrum spectrum = eigendecompose(multiply_transposed(images, axes, runner));
    const Eigen::ArrayXd singular = spectrum.values.cwiseMax(0).cwiseSqrt();
    const Index rank =
        std::min((singular > std::max(penalty, 1e-7 * singular[0])).count(), shorter - 1);
    const Eigen::ArrayXd kept = singular.head(rank), sizes = kept - penalty;

    fit.axes = multiply(spectrum.vectors, axes, runner);
    const Matrix shrinker = (sizes / kept).matrix().asDiagonal() * spectrum.vectors.topRows(rank);
    z.move_to(multiply_transposed(scores, shrinker, runner), fit.axes.topRows(rank), kept);
    runner.advance();

    // While the directions are still turning, one may yet rise above the penalty.
    const Index width = width_for(rank + (rank + kSpareDirections > axes.rows() ? rank / 2 : 0));
    const bool has_room = axes.rows() >= std::min(rank + kSpareDirections / 2, shorter);
    const bool is_awake = rank > 0 || std::abs(singular[0] - last_top) <= 1e-3 * last_top;
    const bool is_steady =
        fit.trace.settles_at(z.objective(), stopping.tol * std::abs(z.objective()));
    fit.trace.converged = has_room && is_awake && is_steady && z.has_settled(stopping.tol);
    last_top = singular[0];
    // The unwanted eigenvalues lie below the last one found; centring them speeds the power step.
    axes = multiply(spectrum.vectors, images, runner) - spectrum.values.minCoeff() / 2 * fit.axes;
    resize_basis(axes, width, random);
  }
  fit.gap_values = z.fill(), fit.sizes = z.sizes();
  return fit;
}

SoftImputeFit fit_soft_impute_by_gram(const Table& table, const Matrix& observed_gram,
                                      double penalty, Vector gap_values, bool is_textbook,
                                      Stopping stopping, Runner& runner) {
  const Moments observed{0, Vector::Zero(table.cols()), observed_gram};
  const Index most = std::min(table.rows(), table.cols()) - 1;
  const double energy = observed_gram.trace();
  Iterate z(table, energy, penalty, std::move(gap_values), !is_textbook, runner);
  SoftImputeFit fit;
  runner.expect(stopping.max_iter);
  while (!fit.trace.converged && fit.trace.size() < stopping.max_iter) {
    const bool is_cold = fit.trace.size() == 0 && z.gap_values().isZero(0);
    const Matrix gram =
        is_cold ? observed_gram : completed_moments(table, observed, z.gap_values(), runner).cross;
    const double noise = is_cold && !is_textbook ? noise_of_zeros(table, energy) : 0;
    const Spectrum spectrum = leading_spectrum(gram, penalty * penalty + noise, most, runner);
    const Eigen::ArrayXd singular = spectrum.values.cwiseSqrt().cwiseMax(penalty);
    fit.axes = spectrum.vectors;
    const Matrix shrunk_axes = (1 - penalty / singular).matrix().asDiagonal() * fit.axes;
    z.move_to(scores_on(table, z.gap_values(), shrunk_axes, runner), fit.axes, singular);
    fit.trace.history.push_back(z.objective());
    fit.trace.converged = z.has_settled(stopping.tol) &&
                          (is_textbook || next_fall(fit.trace) <= stopping.tol * z.objective());
    runner.advance();
  }
  fit.gap_values = z.fill(), fit.sizes = z.sizes();
  return fit;
}

}  // namespace fastimpute
