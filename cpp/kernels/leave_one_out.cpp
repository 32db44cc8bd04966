#include "kernels/leave_one_out.hpp"

#include "kernels/dense.hpp"
#include "kernels/neighbours.hpp"
#include "kernels/small_systems.hpp"

namespace fastimpute {
namespace {

constexpr double kConstant = 1e-12;  // a downdated variance this small, relatively, is rounding
constexpr double kLeastNoise = 1e-8;

// The other rows as donors to one row, for any pattern.
class Donors {
 public:
  // Donors are sorted by their distance over all columns, so a search tightens at once.
  Donors(const Table& complete, Index row, const Vector& weights) : by_total_(complete.rows() - 1) {
    const Index d = complete.cols(), n = std::ssize(by_total_);
    const auto cells = [&](Index i) {
      return Eigen::Map<const Eigen::ArrayXd>(complete.row(i), d);
    };
    const auto squares = [&](Index i) {
      return (cells(i) - cells(row)).square() * weights.array();
    };
    for (Index r = 0; r < n; ++r) by_total_[r] = {squares(r + (r >= row)).sum(), r + (r >= row)};
    std::sort(by_total_.begin(), by_total_.end());
    squares_.setZero(d, ceil_div(n, kRun) * kRun);
    floors_.setConstant(squares_.cols(), kInfinity);
    for (Index r = 0; r < n; ++r) {
      squares_.col(r) = squares(by_total_[r].row);
      floors_[r] = by_total_[r].distance * (1 - 1e-15 * (d + 4));  // less the rounding to come
    }
  }

  // Subtracting the gaps' share from the total screens donors; survivors are summed exactly.
  void find(Gaps gaps, const std::vector<Index>& observed, Index count, NeighbourList& list) const {
    list.clear();
    double farthest = kInfinity;
    for (Index first = 0; first < squares_.cols(); first += kRun) {
      Eigen::Array<double, 1, kRun> floors = floors_.segment<kRun>(first);
      for (const auto k : gaps) floors -= squares_.row(k).segment<kRun>(first).array();
      if (floors.minCoeff() > farthest) continue;
      for (Index r = first; r < std::min(first + kRun, std::ssize(by_total_)); ++r) {
        if (floors[r - first] > farthest) continue;
        Neighbour donor{0, by_total_[r].row};
        for (const Index k : observed) donor.distance += squares_(k, r);
        list.insert(std::upper_bound(list.begin(), list.end(), donor), donor);
        if (std::ssize(list) > count) list.pop_back();
        if (std::ssize(list) == count) farthest = list.back().distance;
      }
    }
  }

 private:
  static constexpr int kRun = 32;

  NeighbourList by_total_;
  Matrix squares_;  // columns × donors
  Vector floors_;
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
LeaveOneOut::Others LeaveOneOut::others(Index row) const {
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
    std::vector<Lanes> precisions(d * d), pulls(d), unknowns(d);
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
      const Vector pull = -(whole * deviation);
      for (Index k = 0; k < d; ++k) pulls[k][lane] = pull[k];
      for (Index k = 0; k < d * d; ++k) precisions[k][lane] = whole.data()[k];
    }
    SmallSystems systems(runner_);
    for (Index p = 0; p < patterns_.rows(); ++p) {
      const Gaps gaps = patterns_.gaps(p);
      const Index m = std::ssize(gaps);
      systems.resize(m);
      for (Index a = 0; a < m; ++a) {
        unknowns[a] = pulls[gaps[a]];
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
    const double noise = std::max(values.tail(d - q).mean(), kLeastNoise * values.mean());
    values.tail(d - q).setConstant(noise);
    const Matrix root = values.cwiseMax(noise).cwiseSqrt().cwiseInverse().asDiagonal() * vectors *
                        units.asDiagonal();
    return multiply(root.transpose(), root, runner_);
  });
}

Matrix LeaveOneOut::knn(Index n_neighbours, bool by_distance, bool standardise) const {
  const Index d = complete_.cols();
  const MatrixView cells(complete_.row(0), complete_.rows(), complete_.stride());
  std::vector<std::vector<Index>> observed(patterns_.rows());
  for (Index p = 0; p < patterns_.rows(); ++p) {
    for (Index k = 0; k < d; ++k) {
      if (!std::ranges::binary_search(patterns_.gaps(p), k)) observed[p].push_back(k);
    }
  }
  Matrix differences(tried_.size(), patterns_.n_gaps());
  runner_.for_each(tried_.size(), [&](Index t) {
    const Index row = tried_[t];
    const auto [deviation, variances] = others(row);
    const Vector units = standardise ? variances.cwiseInverse().eval() : Vector::Ones(d);
    const Vector weights = (variances.array() > 0).select(units, 0.0);
    const Donors donors(complete_, row, weights);
    NeighbourList list;
    for (Index p = 0, g = 0; p < patterns_.rows(); ++p) {
      const bool can_compare =
          std::ranges::any_of(observed[p], [&](Index k) { return weights[k] > 0; });
      if (can_compare) donors.find(patterns_.gaps(p), observed[p], n_neighbours, list);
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
