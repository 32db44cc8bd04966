// The array types that all kernels share, and vector loops over padded rows.
#pragma once

#include <Eigen/Core>
#include <limits>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "Gaps are NaN, which -ffast-math and -ffinite-math-only assume away."
#endif

namespace fastimpute {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using IndexVector = Eigen::Matrix<Index, Eigen::Dynamic, 1>;
using MatrixView = Eigen::Map<const Matrix>;

inline MatrixView view(const Matrix& matrix) {
  return {matrix.data(), matrix.rows(), matrix.cols()};
}

inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

// Four doubles side by side: one AVX register, or two of SSE2 or NEON.
inline constexpr Index kLanes = 4;
using Lanes = Eigen::Array<double, kLanes, 1>;

inline Lanes load(const double* from) { return Eigen::Map<const Lanes>(from); }
inline void store(double* to, const Lanes& lanes) { Eigen::Map<Lanes>{to} = lanes; }

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

// Rows are padded with zeros to whole lanes, so that loops over them need no remainder.
constexpr Index padded(Index length) { return ceil_div(length, kLanes) * kLanes; }

inline Matrix pad_rows(const Matrix& matrix) {
  Matrix result = Matrix::Zero(matrix.rows(), padded(matrix.cols()));
  result.leftCols(matrix.cols()) = matrix;
  return result;
}

inline Vector pad(const Vector& vector) {
  Vector result = Vector::Zero(padded(vector.size()));
  result.head(vector.size()) = vector;
  return result;
}

// Covers a padded length with calls of visit<Width>(left), each for few enough lanes from column
// `left` to be held in registers.
template <class Visit>
EIGEN_ALWAYS_INLINE void for_lane_runs(Index length, const Visit& visit) {
  Index left = 0;
  for (; left + 8 * kLanes <= length; left += 8 * kLanes) visit.template operator()<8>(left);
  if (left + 4 * kLanes <= length) visit.template operator()<4>(left), left += 4 * kLanes;
  if (left + 2 * kLanes <= length) visit.template operator()<2>(left), left += 2 * kLanes;
  if (left < length) visit.template operator()<1>(left);
}

// Asks for cells that will be read soon.
inline void prefetch([[maybe_unused]] const void* first, [[maybe_unused]] Index n_bytes = 1) {
#ifdef __GNUC__
  for (Index k = 0; k < n_bytes; k += 64) __builtin_prefetch(static_cast<const char*>(first) + k);
#endif
}

// x · y over a padded length. The order of the sum never depends on an address.
inline double dot(const double* x, const double* y, Index length) {
  Lanes even = Lanes::Zero(), odd = Lanes::Zero();
  Index k = 0;
  for (; k + 2 * kLanes <= length; k += 2 * kLanes) {
    even += load(x + k) * load(y + k);
    odd += load(x + k + kLanes) * load(y + k + kLanes);
  }
  if (k < length) even += load(x + k) * load(y + k);
  return Lanes(even + odd).sum();
}

// y += a x over a padded length.
inline void add_scaled(double a, const double* x, double* y, Index length) {
  for (Index k = 0; k < length; k += kLanes) store(y + k, load(y + k) + a * load(x + k));
}

}  // namespace fastimpute
