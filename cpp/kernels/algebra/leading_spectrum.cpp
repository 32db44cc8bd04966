#include "kernels/algebra/leading_spectrum.hpp"

#include <utility>

#include "support/random.hpp"

namespace fastimpute {
namespace {

// These are shares of the matrix's trace, to which it is scaled.
constexpr double kLeastPivot = 1e-17;
constexpr double kClusterWidth = 1e-7;  // closer values have their vectors made orthogonal

// Q T Qᵀ, where Q is the product of the reflections I − v vᵀ, last row first.
struct Tridiagonal {
  Vector diagonal, beside;  // beside[k] joins rows k − 1 and k
  Matrix reflectors;        // row k holds the v that clears row k, in its first k cells
};

// Householder's reduction of the lower triangle. Each step's update A −= v wᵀ + w vᵀ is left to the
// next, which makes it in the same pass as its own product A v.
Tridiagonal tridiagonalise(Matrix a, Runner& runner) {
  const Index n = a.rows(), stride = a.cols();
  Tridiagonal form{Vector(n), Vector::Zero(n), Matrix::Zero(n, stride)};
  Vector last = Vector::Zero(stride), w = last, product = last;
  for (Index k = n - 1; k >= 0; --k) {
    if (k % 16 == 0) runner.checkpoint();
    auto v = form.reflectors.row(k);
    v.head(k) = a.row(k).head(k) - (last[k] * w + w[k] * last).head(k).transpose();
    form.diagonal[k] = a(k, k) - 2 * last[k] * w[k];
    if (k == 0) break;
    const double norm = std::copysign(v.norm(), v[k - 1]);
    const bool is_clear = std::abs(norm) < 1e-100;
    form.beside[k] = -norm;
    v[k - 1] += norm;
    v *= is_clear ? 0 : 1 / std::sqrt(norm * v[k - 1]);

    product.setZero();
    const double *const p = v.data(), *const old_v = last.data(), *const old_w = w.data();
    double* const out = product.data();
    for (Index i = 0; i < k; ++i) {
      double* const row = &a(i, 0);
      const double v_i = old_v[i], w_i = old_w[i], p_i = p[i];
      Lanes even = Lanes::Zero(), odd = Lanes::Zero();
      const auto update = [&](Index j, Lanes& sums) {
        const Lanes cells = load(row + j) - v_i * load(old_w + j) - w_i * load(old_v + j);
        store(row + j, cells);
        store(out + j, load(out + j) + p_i * cells);
        sums += cells * load(p + j);
      };
      Index j = 0;
      for (; j + 2 * kLanes <= i; j += 2 * kLanes) update(j, even), update(j + kLanes, odd);
      double sum = Lanes(even + odd).sum();
      for (; j <= i; ++j) {
        row[j] -= v_i * old_w[j] + w_i * old_v[j];
        sum += row[j] * p[j];
        out[j] += p_i * row[j];
      }
      out[i] = sum;
    }
    last = v.transpose();
    w = product - last.dot(product) / 2 * last;
  }
  return form;
}

using Shifts = Eigen::Array<double, 4 * kLanes, 1>;  // enough to hide the latency of a division

// How many eigenvalues lie above each shift: the positive pivots of T − shift (Sturm).
Shifts count_above(const Tridiagonal& form, const Shifts& shifts) {
  Shifts pivots = Shifts::Ones(), counts = Shifts::Zero();
  for (Index k = 0; k < form.diagonal.size(); ++k) {
    pivots = (form.diagonal[k] - shifts) - form.beside[k] * form.beside[k] / pivots;
    pivots = (pivots.abs() < 1e-200).select(-1e-200, pivots);
    counts += (pivots > 0).select(Shifts::Ones(), 0.0);
  }
  return counts;
}

Vector leading_values(const Tridiagonal& form, Index count, Runner& runner) {
  Vector values(count);
  runner.for_blocks({count, Shifts::SizeAtCompileTime}, [&](Index begin, Index end) {
    const Shifts ranks = Shifts::NullaryExpr([&](Index k) { return double(begin + k); });
    Shifts low = Shifts::Zero();
    for (double step = 1; step > kLeastPivot; step /= 2) {
      low = (count_above(form, low + step) > ranks).select(low + step, low);
    }
    values.segment(begin, end - begin) = low.head(end - begin);
  });
  return values;
}

// x = (T − shift)⁻¹ x, by elimination with row exchanges.
void solve_shifted(const Tridiagonal& form, double shift, double* x, Matrix& upper) {
  const Index n = form.diagonal.size();
  const auto beside = [&](Index k) { return k < n ? form.beside[k] : 0; };
  Eigen::RowVector3d row(form.diagonal[0] - shift, beside(1), 0);
  for (Index k = 0; k < n; ++k) {
    Eigen::RowVector3d next(beside(k + 1), k + 1 < n ? form.diagonal[k + 1] - shift : 0, beside(k + 2));
    if (std::abs(next[0]) > std::abs(row[0])) row.swap(next), std::swap(x[k], x[k + 1]);
    row[0] = 1 / (std::abs(row[0]) < kLeastPivot ? kLeastPivot : row[0]);
    upper.row(k) = row;
    const double weight = next[0] * row[0];
    if (k + 1 < n) x[k + 1] -= weight * x[k];
    row << next[1] - weight * upper(k, 1), next[2] - weight * upper(k, 2), 0;
  }
  double later = 0, latest = 0;
  for (Index k = n - 1; k >= 0; --k) {
    x[k] = (x[k] - upper(k, 1) * later - upper(k, 2) * latest) * upper(k, 0);
    latest = std::exchange(later, x[k]);
  }
}

Matrix tridiagonal_vectors(const Tridiagonal& form, const Vector& values, Runner& runner) {
  const Index n = form.diagonal.size(), stride = padded(n);
  Matrix vectors = Matrix::Zero(values.size(), stride), upper(n, 3);
  Random random(0);
  double shift = kInfinity;
  for (Index k = 0, first = 0; k < values.size(); ++k) {
    runner.checkpoint();
    while (values[first] - values[k] > kClusterWidth) ++first;
    // Equal shifts would magnify the same vector again, and leave only rounding of the others.
    shift = std::min(values[k], shift - 1e-15 * values[k]);
    double* const x = &vectors(k, 0);
    for (Index j = 0; j < n; ++j) x[j] = random.uniform() - 0.5;
    for (int round = 0; round < (first < k ? 4 : 2); ++round) {
      solve_shifted(form, shift, x, upper);
      for (int pass = 0; pass < 2; ++pass) {
        for (Index l = first; l < k; ++l) {
          add_scaled(-dot(x, &vectors(l, 0), stride), &vectors(l, 0), x, stride);
        }
      }
      vectors.row(k).normalize();
    }
  }
  return vectors;
}

}  // namespace

Spectrum leading_spectrum(const Matrix& matrix, double least, Index most, Runner& runner) {
  const Index n = matrix.rows();
  const double scale = matrix.trace();
  if (!(scale > least && scale < kInfinity)) return {Vector(0), Matrix(0, n)};
  const Tridiagonal form = tridiagonalise(pad_rows(matrix / scale), runner);
  const auto n_above = static_cast<Index>(count_above(form, Shifts::Constant(least / scale))[0]);
  Vector values = leading_values(form, std::min(n_above, most), runner);
  if (values.size() > 0) values.conservativeResize((values.array() > 1e-14 * values[0]).count());

  Matrix vectors = tridiagonal_vectors(form, values, runner);
  runner.for_blocks({vectors.rows(), n < 64 ? n : 4}, [&](Index begin, Index end) {
    for (Index k = 1; k < n; ++k) {
      const double* const v = &form.reflectors(k, 0);
      for (Index r = begin; r < end; ++r) {
        add_scaled(-dot(v, &vectors(r, 0), padded(k)), v, &vectors(r, 0), padded(k));
      }
    }
  });
  return {scale * values, vectors.leftCols(n)};
}

}  // namespace fastimpute
