#include "kernels/algebra/batch_solver.hpp"

#include <cstring>

#include "kernels/algebra/dense.hpp"
#include "kernels/algebra/pattern_order.hpp"

namespace fastimpute {
namespace {

// Of P_jj Σ_jj. Working from Σ loses about 1e-16 times this of the accuracy.
constexpr double kMostInflation = 1e9;

// Cells that are stored one by one could not be loaded as a vector until all had landed.
EIGEN_ALWAYS_INLINE Lanes lanes_of(double a, double b, double c, double d) {
  Lanes lanes(a, b, c, d);
#ifdef __AVX2__
  _mm256_storeu_pd(lanes.data(), _mm256_setr_pd(a, b, c, d));
#endif
  return lanes;
}

// The sum of each of four vectors.
EIGEN_ALWAYS_INLINE Lanes totals(const Lanes (&x)[kLanes]) {
#ifdef __AVX2__
  const auto pairs = [&](Index k) {
    return _mm256_hadd_pd(_mm256_loadu_pd(x[k].data()), _mm256_loadu_pd(x[k + 1].data()));
  };
  const __m256d first = pairs(0), last = pairs(2);
  Lanes sums;
  _mm256_storeu_pd(sums.data(), _mm256_add_pd(_mm256_permute2f128_pd(first, last, 0x21),
                                              _mm256_blend_pd(first, last, 0b1100)));
  return sums;
#else
  return {x[0].sum(), x[1].sum(), x[2].sum(), x[3].sum()};
#endif
}

}  // namespace

// With g = Σ w and G = Σ (w wᵀ − Σ_oo⁻¹), the rows' offsets from μ add up to Σ g, and their
// products and covariances to Σ G Σ + n Σ.
Moments InverseForm::complete(const double* sums, double count, bool with_covariance,
                              Runner& runner) const {
  const Index d = matrix.rows();
  const MatrixView halves(sums, d + 1, matrix.cols());
  const Matrix sigma = matrix.leftCols(d), half = halves.topLeftCorner(d, d);
  const Vector mean = centre.head(d), offset = sigma * halves.row(d).head(d).transpose();
  Matrix cross = multiply(multiply(sigma, half + half.transpose(), runner), sigma, runner);
  if (with_covariance) cross += count * sigma;
  const Vector sum = offset + count * mean;
  for (Index a = 0; a < d; ++a) {
    cross.row(a) += sum[a] * mean.transpose() + mean[a] * offset.transpose();
  }
  return {count, sum, (cross + cross.transpose()) / 2};
}

QuadraticForm::QuadraticForm(const Vector& centre, const Matrix& unpadded)
    : matrix(pad_rows(unpadded)), weighted_centre(centre.size()), centre_(pad(centre)) {
  for (Index k = 0; k < weighted_centre.size(); ++k) {
    weighted_centre[k] = dot(&matrix(k, 0), centre_.data(), matrix.cols());
  }
}

const InverseForm* QuadraticForm::inverse(Runner& runner) const {
  const auto& found = inverse_.get([&]() -> std::optional<InverseForm> {
    const std::optional<Inverse> sigma = try_invert(matrix.leftCols(matrix.rows()), runner);
    if (!sigma) return std::nullopt;
    const Eigen::ArrayXd inflations = sigma->matrix.diagonal().cwiseProduct(matrix.diagonal());
    if (!(inflations <= kMostInflation).all()) return std::nullopt;
    return InverseForm{centre_, pad_rows(sigma->matrix), sigma->log_determinant};
  });
  return found ? &*found : nullptr;
}

bool LanePatterns::operator==(const LanePatterns& other) const {
  return sizes == other.sizes &&
         (columns.empty() ||
          std::memcmp(columns.data(), other.columns.data(), size() * sizeof(columns[0])) == 0);
}

// A smaller system is extended by an identity block.
void factorise_at(const LanePatterns& patterns, const Matrix& matrix, SmallSystems& systems) {
  const Index n = patterns.size();
  const auto* const columns = patterns.columns.data();
  systems.resize(n);
  for (Index a = 0; a < n; ++a) {
    const double* from[kLanes];
    for (Index lane = 0; lane < kLanes; ++lane) from[lane] = &matrix(columns[a][lane], 0);
    Lanes* const to = &systems.at(a, 0);
    for (Index b = a; b < n; ++b) {
      const auto& [k0, k1, k2, k3] = columns[b];
      to[b] = lanes_of(from[0][k0], from[1][k1], from[2][k2], from[3][k3]);
    }
  }
  for (Index lane = 0; lane < kLanes; ++lane) {
    for (Index b = patterns.sizes[lane]; b < n; ++b) {
      for (Index a = 0; a <= b; ++a) systems.at(a, b)[lane] = a == b;
    }
  }
  systems.factorise();
}

Batch::Batch(const Table& table, bool with_inverse, Runner& runner)
    : table_(table), with_inverse_(with_inverse), systems_(runner), unknowns_(table.cols()) {
  patterns_.sizes[0] = -1;  // unlike any batch
}

bool Batch::factorise(const Matrix& matrix) {
  if (next_ == patterns_) return false;
  std::swap(patterns_, next_);
  factorise_at(patterns_, matrix, systems_);
  if (with_inverse_) {
    systems_.invert();
    log_determinants_ = systems_.log_determinant();
  }
  return true;
}

void GapSolver::solve(std::span<const Index> batch) {
  const auto rows = spread_over_lanes(batch);
  for (Index lane = 0; lane < kLanes; ++lane) next_.sizes[lane] = table_.n_gaps(rows[lane]);
  const Index n = std::ranges::max(next_.sizes), stride = table_.stride();
  next_.columns.assign(n, {});
  for (Index lane = 0; lane < kLanes; ++lane) {
    for (Index a = 0; const auto k : table_.gaps(rows[lane])) next_.columns[a++][lane] = k;
  }
  factorise(form_.matrix);

  const double* cells[kLanes];
  for (Index lane = 0; lane < kLanes; ++lane) cells[lane] = table_.row(rows[lane]);
  // The rows' cells are loaded once for `Count` gaps of each.
  const auto set_right_sides = [&]<Index Count>(Index first) {
    const auto* const columns = &patterns_.columns[first];
    const double* weights[Count][kLanes];
    Lanes sums[Count][kLanes];
    for (Index a = 0; a < Count; ++a) {
      for (Index lane = 0; lane < kLanes; ++lane) {
        weights[a][lane] = &form_.matrix(columns[a][lane], 0), sums[a][lane].setZero();
      }
    }
    for (Index k = 0; k < stride; k += kLanes) {
      for (Index lane = 0; lane < kLanes; ++lane) {
        const Lanes x = load(cells[lane] + k);
        for (Index a = 0; a < Count; ++a) sums[a][lane] += load(weights[a][lane] + k) * x;
      }
    }
    for (Index a = 0; a < Count; ++a) {
      const double* const centre = form_.weighted_centre.data();
      const auto& [k0, k1, k2, k3] = columns[a];
      unknowns_[first + a] =
          lanes_of(centre[k0], centre[k1], centre[k2], centre[k3]) - totals(sums[a]);
    }
  };
  for (Index a = 0; a + 2 <= n; a += 2) set_right_sides.template operator()<2>(a);
  if (n % 2) set_right_sides.template operator()<1>(n - 1);
  for (Index lane = 0; lane < kLanes; ++lane) {
    for (Index a = patterns_.sizes[lane]; a < n; ++a) unknowns_[a][lane] = 0;
  }
  systems_.solve_in_place(unknowns_.data());
}

void ObservedSolver::solve(std::span<const Index> batch) {
  rows_ = spread_over_lanes(batch);
  for (Index lane = 0; lane < kLanes; ++lane) {
    next_.sizes[lane] = table_.cols() - table_.n_gaps(rows_[lane]);
  }
  const Index n = std::ranges::max(next_.sizes);
  next_.columns.assign(n, {});
  offsets_.assign(n, Lanes::Zero());
  for (Index lane = 0; lane < kLanes; ++lane) {
    const double* const cells = table_.row(rows_[lane]);
    Index a = 0;
    table_.for_observed(rows_[lane], [&](std::int32_t k) {
      next_.columns[a][lane] = k;
      offsets_[a++][lane] = cells[k] - form_.centre[k];
    });
  }
  // det P_mm = det P det Σ_oo
  if (factorise(form_.matrix) && with_inverse_) log_determinants_ += form_.log_determinant;

  std::ranges::copy(offsets_, unknowns_.begin());
  systems_.solve_in_place(unknowns_.data());
  distances_.setZero();
  for (Index a = 0; a < n; ++a) distances_ += offsets_[a] * unknowns_[a];
}

void ObservedSolver::copy_values(Index lane, double* to) {
  filled_ = form_.centre;
  for (Index a = 0; a < patterns_.sizes[lane]; ++a) {
    const double* const covariances = &form_.matrix(patterns_.columns[a][lane], 0);
    add_scaled(unknowns_[a][lane], covariances, filled_.data(), filled_.size());
  }
  for (const auto k : table_.gaps(rows_[lane])) *to++ = filled_[k];
}

void PatternSums::add(const Batch& batch, const Lanes& shares) {
  const Index n = batch.patterns().size();
  const auto accumulate = [&](const auto& put) {
    const Lanes own_shares = shares, inverse_shares = inverse_weight_ * shares;
    const Lanes* const unknowns = &batch.unknown(0);
    Lanes* to = waiting_.data();
    for (Index a = 0; a < n; ++a) {
      const Lanes weighted = own_shares * unknowns[a];
      put(*to++, weighted);
      if (inverse_weight_ == 0) {
        for (Index b = a; b < n; ++b) put(*to++, weighted * unknowns[b]);
        continue;
      }
      const Lanes* const inverse = &batch.systems().inverse(a, 0);
      for (Index b = a; b < n; ++b)
        put(*to++, weighted * unknowns[b] + inverse_shares * inverse[b]);
    }
  };
  if (batch.patterns() == patterns_)
    return accumulate([](Lanes& sum, const Lanes& x) { sum += x; });
  flush();
  patterns_ = batch.patterns();
  waiting_.resize(std::max<std::size_t>(waiting_.size(), n * (n + 3) / 2));
  accumulate([](Lanes& sum, const Lanes& x) { sum = x; });
}

void PatternSums::flush() {
  const Index n = patterns_.size();
  const auto* const columns = patterns_.columns.data();
  const Lanes* from = waiting_.data();
  for (Index a = 0; a < n; from += n - a + 1, ++a) {
    for (Index lane = 0; lane < kLanes; ++lane) {
      if (a >= patterns_.sizes[lane]) continue;
      const Index k = columns[a][lane];
      sums_[cols_ * stride_ + k] += from[0][lane];
      add_half_row(patterns_, a, lane, from + 1, sums_ + k * stride_);
    }
  }
  patterns_.sizes = {};
  patterns_.columns.clear();
}

}  // namespace fastimpute
