#include "kernels/errors/similarity.hpp"

#include "kernels/algebra/dense.hpp"

namespace fastimpute {
namespace {

constexpr double kNegligibleExponent = -200;  // keeps products of weights clear of subnormals

Matrix gap_indicators(const Table& patterns) {
  Matrix indicators = Matrix::Zero(patterns.rows(), patterns.cols());
  for (Index p = 0; p < patterns.rows(); ++p) {
    for (const auto k : patterns.gaps(p)) indicators(p, k) = 1;
  }
  return indicators;
}

Matrix pattern_distances(const Table& patterns, const Table& known, Runner& runner) {
  const Matrix a = gap_indicators(patterns), b = gap_indicators(known);
  Matrix squares = -2 * multiply_transposed(a, b, runner);
  squares.colwise() += a.rowwise().sum();
  squares.rowwise() += b.rowwise().sum().transpose();
  return squares.cwiseSqrt();
}

// Distances from a case to the reference rows (given as columns × rows), less the smallest, so
// that the nearest row's weight cannot underflow. The excluded row's is that of the nearest.
void relative_distances(const Matrix& reference, const ErrorCases& cases, Index c,
                        Eigen::ArrayXd& to) {
  to.setZero(reference.cols());
  for (Index k = 0; k < reference.rows(); ++k) {
    if (std::isnan(cases.rows(c, k))) continue;
    to += (reference.row(k).array().transpose() - std::clamp(cases.rows(c, k), -1e100, 1e100))
              .square();
  }
  const Index excluded = cases.excluded[c];
  if (excluded < to.size()) to[excluded] = kInfinity;
  const double nearest = std::sqrt(to.minCoeff());
  to = (to.sqrt() - nearest).max(0);
  if (excluded < to.size()) to[excluded] = 0;
}

}  // namespace

Matrix mix_patterns(const Table& known, const Matrix& errors, const Table& patterns,
                    const std::optional<Matrix>& own_errors, double gamma, Runner& runner) {
  Matrix distances = pattern_distances(patterns, known, runner);
  if (!own_errors) distances.colwise() -= distances.rowwise().minCoeff().eval();
  const Matrix weights = (-gamma * distances.array()).max(kNegligibleExponent).exp();
  Matrix mixed = multiply(weights, errors, runner);
  if (own_errors) mixed += *own_errors;
  mixed.array().colwise() /= weights.rowwise().sum().array() + (own_errors ? 1 : 0);
  return mixed;
}

Matrix weigh_rows(const Matrix& reference, const std::vector<Matrix>& mixed,
                  const ErrorCases& cases, double delta, Runner& runner) {
  const Matrix by_column = reference.transpose();
  Matrix means(cases.rows.rows(), mixed.size());
  runner.expect(means.rows());
  runner.for_blocks({means.rows(), 32}, [&](Index begin, Index end) {
    Eigen::ArrayXd weights;
    for (Index c = begin; c < end; ++c) {
      relative_distances(by_column, cases, c, weights);
      weights = (-delta * weights).max(kNegligibleExponent).exp();
      if (cases.excluded[c] < weights.size()) weights[cases.excluded[c]] = 0;
      const double total = weights.sum();
      for (Index m = 0; m < means.cols(); ++m) {
        means(c, m) = mixed[m].row(cases.patterns[c]).dot(weights.matrix()) / total;
      }
    }
    runner.advance(end - begin);
  });
  return means;
}

Matrix search_grid(const Matrix& reference, const Table& known, const Matrix& errors,
                   const ErrorCases& cases, double step, Index size, Runner& runner) {
  const Matrix by_column = reference.transpose();
  const Matrix distances = pattern_distances(known, known, runner);
  const Index n = reference.rows();
  std::vector<std::vector<Index>> by_pattern(known.rows());
  for (Index c = 0; c < cases.patterns.size(); ++c) by_pattern[cases.patterns[c]].push_back(c);

  const auto add_pattern = [&](Index p, Index, Matrix& sums) {
    if (by_pattern[p].empty()) return;
    Matrix pattern_weights(size, known.rows());
    for (Index g = 0; g < size; ++g) {
      pattern_weights.row(g) =
          (-g * step * distances.row(p).array()).max(kNegligibleExponent).exp();
      pattern_weights.row(g) /= pattern_weights.row(g).sum();
    }
    const Matrix mixed = multiply(pattern_weights, errors, runner);
    Matrix weights(size, n);
    Eigen::ArrayXd factor;
    for (const Index c : by_pattern[p]) {
      runner.checkpoint();
      // On an even grid, each δ's weights are the last one's times one factor.
      relative_distances(by_column, cases, c, factor);
      factor = (-step * factor).max(kNegligibleExponent).exp();
      weights.row(0).setOnes();
      weights(0, cases.excluded[c]) = 0;
      for (Index k = 1; k < size; ++k) {
        const auto next = weights.row(k - 1).array() * factor.transpose();
        weights.row(k) = (next > 1e-100).select(next, 0.0);
      }
      Matrix estimates = multiply_transposed(mixed, weights, runner);
      estimates.array().rowwise() /= weights.rowwise().sum().transpose().array();
      sums.array() += (estimates.array() - errors(p, cases.excluded[c])).square();
    }
    runner.advance();
  };
  runner.expect(known.rows());
  const Matrix sums = runner.sum_blocks({known.rows(), 1}, size, size, add_pattern);
  return (sums / cases.patterns.size()).cwiseSqrt();
}

}  // namespace fastimpute
