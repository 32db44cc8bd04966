#include "kernels/errors/leave_one_out.hpp"

#include "kernels/algebra/dense.hpp"
#include "kernels/algebra/small_systems.hpp"
#include "kernels/neighbours/search.hpp"

namespace fastimpute {
namespace {

constexpr double kConstant = 1e-12;  // a downdated variance this small, relatively, is rounding
constexpr double kLeastNoiseShare = 1e-8;  // of the mean variance, as in PPCA's own fit

// The other rows as donors to one row, under any pattern.
class OtherDonors {
 public:
  OtherDonors(const Table& complete, const Screen& screen, Index row, const Vector& weights)
      : complete_(complete),
        own_(complete.row(row)),
        weights_(pad(weights)),
        scores_(screen, own_, weights_, row) {}

  // Returns false if the pattern leaves no column to compare.
  bool find(Gaps gaps, TopK& nearest) {
    observed_ = weights_;
    for (const auto k : gaps) observed_[k] = 0;
    if (!(observed_.maxCoeff() > 0)) return false;
    nearest.clear();
    FloatTile scores, limit = FloatTile::Constant(std::numeric_limits<float>::infinity());
    for (Index tile = 0; tile < scores_.n_tiles(); ++tile) {
      scores_.score(tile, gaps, scores);
      for (RowBits near = rows_below(scores, limit); near;) {
        const Index row = scores_.reference_row(tile, std::countr_zero(near));
        near &= near - 1;
        if (!nearest.offer({distance(row), row}) || !nearest.is_full()) continue;
        limit.setConstant(scores_.limit(nearest.bound()));
        near &= rows_below(scores, limit);
      }
    }
    return true;
  }

 private:
  double distance(Index row) const {
    Lanes sums = Lanes::Zero();
    for (Index k = 0; k < observed_.size(); k += kLanes) {
      sums += (load(complete_.row(row) + k) - load(own_ + k)).square() * load(&observed_[k]);
    }
    return sums.sum();
  }

  const Table& complete_;
  const double* const own_;
  const Vector weights_;
  Vector observed_;  // the weights, with a pattern's gaps at 0
  const Screen::PatternScores scores_;
};

}  // namespace

LeaveOneOut::LeaveOneOut(const Table& complete, IndexVector tried, const Table& patterns,
                         Runner& runner)
    : complete_(complete), tried_(std::move(tried)), patterns_(patterns), runner_(runner) {
  mean_.setZero(complete.stride());
  for (Index i = 0; i < complete.rows(); ++i)
    add_scaled(1, complete.row(i), mean_.data(), mean_.size());
  mean_ = mean_.head(complete.cols()).eval() / complete.rows();
  variances_.setZero(complete.cols());
  for (Index i = 0; i < complete.rows(); ++i) variances_ += centred(i).cwiseAbs2();
  variances_ /= complete.rows();
  runner.expect(tried_.size());
}

Vector LeaveOneOut::centred(Index row) const {
  return Eigen::Map<const Vector>(complete_.row(row), mean_.size()) - mean_;
}

// With r the row less the others' mean, their covariance is n / (n − 1) C − r rᵀ / n.
LeaveOneOut::OtherRows LeaveOneOut::others(Index row) const {
  const double n = complete_.rows();
  const Vector deviation = n / (n - 1) * centred(row);
  const Eigen::ArrayXd variances = n / (n - 1) * variances_ - deviation.cwiseAbs2() / n;
  return {deviation, (variances > kConstant * variances_.array()).select(variances, 0.0)};
}

Matrix LeaveOneOut::mean() const {
  Matrix differences(tried_.size(), patterns_.n_gaps());
  runner_.for_blocks({tried_.size(), 64}, [&](Index begin, Index end) {
    for (Index t = begin; t < end; ++t) {
      differences.row(t) = patterns_.spread(-others(tried_[t]).deviation);
    }
  });
  return differences;
}

// With precision P, filled − true is −P_mm⁻¹ (P r)_m. Four rows share a pattern's vector lanes.
Matrix LeaveOneOut::conditional_means(const std::function<Matrix(Matrix)>& precision) const {
  const Index d = complete_.cols();
  const double n = complete_.rows();
  const Matrix inflated = n / (n - 1) * observed_moments(complete_, runner_).covariance();
  Matrix differences(tried_.size(), patterns_.n_gaps());
  runner_.for_blocks({tried_.size(), kLanes}, [&](Index begin, Index end) {
    std::vector<Lanes> precisions(d * d), right_sides(d), unknowns(d);
    for (Index lane = 0; lane < kLanes; ++lane) {
      const auto [deviation, variances] = others(tried_[std::min(begin + lane, end - 1)]);
      std::vector<Index> varying;
      for (Index k = 0; k < d; ++k) {
        if (variances[k] > 0) varying.push_back(k);
      }
      const Vector r = deviation(varying);
      Matrix whole = Matrix::Identity(d, d);
      if (!varying.empty()) {
        whole(varying, varying) = precision(inflated(varying, varying) - r * r.transpose() / n);
      }
      const Vector right_side = -(whole * deviation);
      for (Index k = 0; k < d; ++k) right_sides[k][lane] = right_side[k];
      for (Index k = 0; k < d * d; ++k) precisions[k][lane] = whole.data()[k];
    }
    SmallSystems systems(runner_);
    for (Index p = 0; p < patterns_.rows(); ++p) {
      const Gaps gaps = patterns_.gaps(p);
      const Index m = std::ssize(gaps);
      systems.resize(m);
      for (Index a = 0; a < m; ++a) {
        unknowns[a] = right_sides[gaps[a]];
        for (Index b = a; b < m; ++b) systems.at(a, b) = precisions[gaps[a] * d + gaps[b]];
      }
      systems.factorise();
      systems.solve_in_place(unknowns.data());
      for (Index t = begin; t < end; ++t) {
        for (Index a = 0; a < m; ++a)
          differences(t, patterns_.first_gap(p) + a) = unknowns[a][t - begin];
      }
    }
    runner_.advance(end - begin);
  });
  return differences;
}

Matrix LeaveOneOut::gaussian(double shrinkage) const {
  return conditional_means([&](Matrix covariance) {
    const Vector variances = covariance.diagonal();
    covariance *= 1 - shrinkage;
    covariance.diagonal() = variances;
    return invert(covariance, runner_).matrix;
  });
}

// On complete rows PPCA keeps the leading eigenvalues and replaces the rest by their mean.
Matrix LeaveOneOut::ppca(Index rank, bool standardise) const {
  return conditional_means([&](Matrix covariance) -> Matrix {
    const Index d = covariance.rows(), q = std::min({rank, d - 1, complete_.rows() - 2});
    const Vector units =
        standardise ? covariance.diagonal().cwiseSqrt().cwiseInverse().eval() : Vector::Ones(d);
    auto [values, vectors] = eigendecompose(units.asDiagonal() * covariance * units.asDiagonal());
    const double noise = std::max(values.tail(d - q).mean(), kLeastNoiseShare * values.mean());
    values.tail(d - q).setConstant(noise);
    const Matrix root = values.cwiseMax(noise).cwiseSqrt().cwiseInverse().asDiagonal() * vectors *
                        units.asDiagonal();
    return multiply(root.transpose(), root, runner_);
  });
}

Matrix LeaveOneOut::knn(Index n_neighbours, bool by_distance, bool standardise) const {
  const Index d = complete_.cols();
  const MatrixView cells(complete_.row(0), complete_.rows(), complete_.stride());
  const Screen screen(cells, false, runner_);
  Matrix differences(tried_.size(), patterns_.n_gaps());
  runner_.for_each(tried_.size(), [&](Index t) {
    const Index row = tried_[t];
    const auto [deviation, variances] = others(row);
    const Vector units = standardise ? variances.cwiseInverse().eval() : Vector::Ones(d);
    const Vector weights = (variances.array() > 0).select(units, 0.0);
    OtherDonors donors(complete_, screen, row, weights);
    TopK nearest(std::clamp<Index>(n_neighbours, 1, complete_.rows() - 1));
    for (Index p = 0, g = 0; p < patterns_.rows(); ++p) {
      const bool can_compare = donors.find(patterns_.gaps(p), nearest);
      const auto list = nearest.sorted();
      for (const auto k : patterns_.gaps(p)) {
        differences(t, g++) =
            can_compare ? average(list, cells, k, by_distance) - cells(row, k) : -deviation[k];
      }
    }
    runner_.advance();
  });
  return differences;
}

Matrix measure_errors(MatrixView differences, const Table& patterns, const Matrix& axes,
                      Runner& runner) {
  Matrix errors(patterns.rows(), differences.rows());
  runner.for_blocks({differences.rows(), 64}, [&](Index begin, Index end) {
    for (Index p = 0; p < patterns.rows(); ++p) {
      const Gaps gaps = patterns.gaps(p);
      for (Index t = begin; t < end; ++t) {
        const double* difference =
            differences.data() + t * differences.cols() + patterns.first_gap(p);
        double sum = 0;
        if (axes.cols() == 0) {
          for (Index a = 0; a < std::ssize(gaps); ++a) sum += difference[a] * difference[a];
          sum /= gaps.size();
        }
        for (Index axis = 0; axis < axes.cols(); ++axis) {
          double score = 0;
          for (Index a = 0; const auto k : gaps) score += difference[a++] * axes(k, axis);
          sum += score * score;
        }
        errors(p, t) = std::sqrt(sum);
      }
    }
  });
  return errors;
}

}  // namespace fastimpute
