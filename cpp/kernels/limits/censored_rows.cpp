#include "kernels/limits/censored_rows.hpp"

#include <cmath>

#include "kernels/limits/truncated.hpp"

namespace fastimpute {
namespace {

constexpr int kMostSweeps = 12;
constexpr double kSettled = 1e-4;          // a mean's move in a sweep, in its deviations
constexpr double kLeastNarrowing = 1e-10;  // of a variance by one pair of bounds, to keep digits

// V ← V − a v vᵀ, for the k-th column v of the symmetric V.
void take_out(Matrix& covariance, Index k, double a, Vector& column) {
  column = covariance.row(k);
  for (Index j = 0; j < column.size(); ++j)
    covariance.row(j) -= (a * column[j]) * column.transpose();
}

// The posterior of one row's gaps.
class GapPosterior {
 public:
  void condition(const double* lower, const double* upper, const Matrix& precision) {
    const Index d = precision.rows();
    gaps.clear(), row.resize(d);
    for (Index k = 0; k < d; ++k) {
      row[k] = lower[k] == upper[k] ? lower[k] : 0;
      if (lower[k] != upper[k]) gaps.push_back(k);
    }
    const Index m = std::ssize(gaps);
    // The inverse of the gaps' precision, bordered one gap at a time.
    covariance.setZero(m, m), pull_.resize(m), column_.resize(m);
    for (Index a = 0; a < m; ++a) {
      const auto links = precision.row(gaps[a]);
      for (Index b = 0; b < m; ++b) pull_[b] = links[gaps[b]];
      for (Index b = 0; b < m; ++b) column_[b] = b < a ? covariance.row(b).dot(pull_) : 0;
      const double variance = 1 / (pull_[a] - column_.dot(pull_));
      column_[a] = -1;
      for (Index b = 0; b <= a; ++b)
        covariance.row(b) += (variance * column_[b]) * column_.transpose();
    }
    for (Index a = 0; a < m; ++a) pull_[a] = -precision.row(gaps[a]).dot(row);
    mean.resize(m);
    for (Index a = 0; a < m; ++a) mean[a] = covariance.row(a).dot(pull_);

    site_precisions_.setZero(m), site_pulls_.setZero(m);
    centres = mean, deviations = covariance.diagonal().cwiseSqrt();
    for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
      double move = 0;
      for (Index a = 0; a < m; ++a)
        move = std::max(move, refine(a, lower[gaps[a]], upper[gaps[a]]));
      if (move < kSettled) break;
    }
    for (Index a = 0; a < m; ++a) row[gaps[a]] = mean[a];
  }

  // Takes independent normals to correlated ones, by conditioning each gap on those before.
  void correlate(const double* normals, double* scores) {
    const Vector scales = covariance.diagonal().cwiseSqrt().cwiseInverse();
    for (Index a = 0; a < std::ssize(gaps); ++a) {
      const double variance = covariance(a, a);
      if (!(variance > 0)) continue;
      take_out(covariance, a, 1 / variance, column_);
      const double push = normals[gaps[a]] / std::sqrt(variance);
      for (Index b = a; b < std::ssize(gaps); ++b) scores[gaps[b]] += push * column_[b] * scales[b];
    }
  }

  std::vector<Index> gaps;
  Vector row, mean, centres, deviations;
  Matrix covariance;

 private:
  // Gives the gap the moments of its truncated cavity, and says how far its mean moved.
  double refine(Index a, double lower, double upper) {
    const double variance = covariance(a, a), cavity = 1 / variance - site_precisions_[a];
    if (!(cavity > 0)) return 0;
    const double deviation = deviations[a] = 1 / std::sqrt(cavity);
    const double centre = centres[a] = (mean[a] / variance - site_pulls_[a]) / cavity;
    if (std::isinf(lower) && std::isinf(upper)) return 0;
    const auto tilted =
        truncated_moments((lower - centre) / deviation, (upper - centre) / deviation);
    const double narrowed = std::max(tilted.variance, kLeastNarrowing) / cavity;
    const double target = centre + deviation * tilted.mean, move = target - mean[a];
    site_precisions_[a] = 1 / narrowed - cavity;
    site_pulls_[a] = target / narrowed - centre * cavity;
    take_out(covariance, a, (1 - narrowed / variance) / variance, column_);
    mean += (move / variance) * column_;
    return std::abs(move) / deviation;
  }

  Vector pull_, column_, site_precisions_, site_pulls_;
};

}  // namespace

CensoredRows condition_on_bounds(MatrixView lower, MatrixView upper, const Matrix& precision,
                                 MatrixView normals, Runner& runner) {
  const Index n = lower.rows(), d = lower.cols();
  CensoredRows found{lower, Matrix::Zero(n, d), Matrix::Zero(normals.rows(), d), {}};
  found.sums = runner.sum_blocks({n, 64}, d + 1, d, [&](Index begin, Index end, Matrix& sums) {
    GapPosterior posterior;
    for (Index i = begin; i < end; ++i) {
      posterior.condition(lower.row(i).data(), upper.row(i).data(), precision);
      const auto& gaps = posterior.gaps;
      for (Index k = 0; k < d; ++k) sums.row(k) += posterior.row[k] * posterior.row.transpose();
      sums.row(d) += posterior.row.transpose();
      for (Index a = 0; a < std::ssize(gaps); ++a) {
        found.centres(i, gaps[a]) = posterior.centres[a];
        found.deviations(i, gaps[a]) = posterior.deviations[a];
        for (Index b = 0; b < std::ssize(gaps); ++b)
          sums(gaps[a], gaps[b]) += posterior.covariance(a, b);
      }
      if (normals.rows()) posterior.correlate(normals.row(i).data(), found.scores.row(i).data());
    }
  });
  return found;
}

}  // namespace fastimpute
