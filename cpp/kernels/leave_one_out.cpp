#include "kernels/leave_one_out.hpp"

#include "kernels/dense.hpp"
#include "kernels/neighbours.hpp"
#include "kernels/small_systems.hpp"
#include "support/panel.hpp"

namespace fastimpute {
namespace {

constexpr double kConstant = 1e-12;  // a downdated variance this small, relatively, is rounding
constexpr double kLeastNoise = 1e-8;

// The other rows as donors to one row, for any pattern. A donor's distance over all columns, less
// the gaps' share, screens it in float32; those that pass are summed exactly.
class Donors {
 public:
  // The first panel has the nearest over all columns, so that a search tightens at once.
  Donors(const Table& complete, Index row, const Vector& weights)
      : complete_(complete),
        own_(complete.row(row)),
        weights_(pad(weights)),
        by_total_(complete.rows() - 1) {
    const Index d = complete.cols(), n = std::ssize(by_total_);
    double largest = 0;
    for (Index r = 0; r < n; ++r) {
      by_total_[r] = {distance(r + (r >= row), weights_), r + (r >= row)};
      largest = std::max(largest, by_total_[r].distance);
    }
    std::ranges::partial_sort(by_total_, by_total_.begin() + std::min(n, kPanelRows));
    unit_ = 1e30 / std::max(largest, 1e-270);

    squares_.resize(ceil_div(n, kPanelRows) * d, Panel::Zero());
    floors_.resize(ceil_div(n, kPanelRows), Panel::Constant(kFloatInfinity));
    const Vector scaled = unit_ * weights;
    const double less_rounding = unit_ * (1 - 0x1p-23 * (d + 4));
    for (Index r = 0; r < n; ++r) {
      const double* cells = complete.row(by_total_[r].row);
      Panel* squares = &squares_[r / kPanelRows * d];
      for (Index k = 0; k < d; ++k) {
        squares[k][r % kPanelRows] =
            static_cast<float>((cells[k] - own_[k]) * (cells[k] - own_[k]) * scaled[k]);
      }
      floors_[r / kPanelRows][r % kPanelRows] =
          static_cast<float>(by_total_[r].distance * less_rounding);
    }
  }

  // Returns false if the pattern leaves no column to compare.
  bool find(Gaps gaps, Index count, NeighbourList& list) {
    observed_ = weights_;
    for (const auto k : gaps) observed_[k] = 0;
    if (!(observed_.maxCoeff() > 0)) return false;
    list.clear();
    float bound = kFloatInfinity;
    for (Index panel = 0; panel < std::ssize(floors_); ++panel) {
      Panel floors;
      subtract(floors_[panel], &squares_[panel * complete_.cols()], gaps, floors);
      for (Bits near = bits_below(floors, Panel::Constant(bound)); near; near &= near - 1) {
        const Index row = by_total_[panel * kPanelRows + std::countr_zero(near)].row;
        if (!insert({distance(row, observed_), row}, count, list)) continue;
        bound = static_cast<float>(list.back().distance * unit_ * (1 + 0x1p-22) + 1e-37);
        near = (near & -near) | (near & bits_below(floors, Panel::Constant(bound)));
      }
    }
    return true;
  }

 private:
  static constexpr float kFloatInfinity = std::numeric_limits<float>::infinity();

  double distance(Index row, const Vector& weights) const {
    Lanes sums = Lanes::Zero();
    for (Index k = 0; k < weights.size(); k += kLanes) {
      sums += (load(complete_.row(row) + k) - load(own_ + k)).square() * load(&weights[k]);
    }
    return sums.sum();
  }

  // Returns whether it went into a list that is now full.
  static bool insert(Neighbour donor, Index count, NeighbourList& list) {
    if (std::ssize(list) < count) {
      list.push_back(donor);
    } else if (!(donor < list.back())) {
      return false;
    }
    auto place = list.end() - 1;
    for (; place != list.begin() && donor < place[-1]; --place) *place = place[-1];
    *place = donor;
    return std::ssize(list) == count;
  }

  const Table& complete_;
  const double* const own_;
  const Vector weights_;
  Vector observed_;  // the weights, with a pattern's gaps at 0
  NeighbourList by_total_;
  double unit_;                          // keeps the squares inside float32
  std::vector<Panel> squares_, floors_;  // by panel and column; by panel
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
  Matrix differences(tried_.size(), patterns_.n_gaps());
  runner_.for_each(tried_.size(), [&](Index t) {
    const Index row = tried_[t];
    const auto [deviation, variances] = others(row);
    const Vector units = standardise ? variances.cwiseInverse().eval() : Vector::Ones(d);
    const Vector weights = (variances.array() > 0).select(units, 0.0);
    Donors donors(complete_, row, weights);
    NeighbourList list;
    for (Index p = 0, g = 0; p < patterns_.rows(); ++p) {
      const bool can_compare = donors.find(patterns_.gaps(p), n_neighbours, list);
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
