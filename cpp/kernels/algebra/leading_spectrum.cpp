#include "kernels/algebra/leading_spectrum.hpp"

#include <utility>

#include "support/random.hpp"

namespace fastimpute {
namespace {

constexpr Index kLeastSharedRows = 200;  // a smaller triangle is done before a thread could help

// These are shares of the matrix's trace, to which it is scaled.
constexpr double kLeastPivot = 1e-17;
constexpr double kClusterWidth = 1e-7;  // closer values have their vectors made orthogonal

// Q T Qᵀ, where Q is the product of the reflections I − v vᵀ, last row first.
struct Tridiagonal {
  Vector diagonal, beside;  // beside[k] joins rows k − 1 and k
  Matrix reflectors;        // row k holds the v that clears row k, in its first k cells
};

// On some rows of the lower triangle: A −= v wᵀ + w vᵀ, then product += A x.
void update_and_multiply(Matrix& a, Index begin, Index end, const double* v, const double* w,
                         const double* x, double* product) {
  for (Index i = begin; i < end; ++i) {
    double* const row = &a(i, 0);
    const double v_i = v[i], w_i = w[i], x_i = x[i];
    Lanes even = Lanes::Zero(), odd = Lanes::Zero();
    const auto update = [&](Index j, Lanes& sums) {
      const Lanes cells = load(row + j) - v_i * load(w + j) - w_i * load(v + j);
      store(row + j, cells);
      store(product + j, load(product + j) + x_i * cells);
      sums += cells * load(x + j);
    };
    Index j = 0;
    for (; j + 2 * kLanes <= i; j += 2 * kLanes) update(j, even), update(j + kLanes, odd);
    double sum = Lanes(even + odd).sum();
    for (; j <= i; ++j) {
      row[j] -= v_i * w[j] + w_i * v[j];
      sum += row[j] * x[j];
      product[j] += x_i * row[j];
    }
    product[i] = sum;
  }
}

// Householder's reduction. Each step's update is left to the next, which makes it in the same pass
// as its own product.
Tridiagonal tridiagonalise(Matrix a, Runner& runner) {
  const Index n = a.rows(), stride = a.cols();
  Tridiagonal form{Vector(n), Vector::Zero(n), Matrix::Zero(n, stride)};
  Vector last = Vector::Zero(stride), w = last;
  for (Index k = n - 1; k >= 0; --k) {
    auto v = form.reflectors.row(k);
    v.head(k) = a.row(k).head(k) - (last[k] * w + w[k] * last).head(k).transpose();
    form.diagonal[k] = a(k, k) - 2 * last[k] * w[k];
    if (k == 0) break;
    const double norm = std::copysign(v.norm(), v[k - 1]);
    const bool is_clear = std::abs(norm) < 1e-100;
    form.beside[k] = -norm;
    v[k - 1] += norm;
    v *= is_clear ? 0 : 1 / std::sqrt(norm * v[k - 1]);

    const Index n_parts = k < kLeastSharedRows ? 1 : 2 * (1 + k * k / (1 << 18));
    const auto first_row = [&](Index part) { return Index(k * std::sqrt(1.0 * part / n_parts)); };
    const Vector product =
        runner
            .sum_parts(n_parts, 1, stride,
                       [&](Index part, Matrix& sums) {
                         update_and_multiply(a, first_row(part), first_row(part + 1), last.data(),
                                             w.data(), v.data(), sums.data());
                       })
            .transpose();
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
    Eigen::RowVector3d next(beside(k + 1), k + 1 < n ? form.diagonal[k + 1] - shift : 0,
                            beside(k + 2));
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

// The vectors of a run of values, none of which is close to one outside it.
void invert_repeatedly(const Tridiagonal& form, const Vector& values, Index begin, Index end,
                       Matrix& vectors, Runner& runner) {
  const Index n = form.diagonal.size(), stride = vectors.cols();
  Matrix upper(n, 3);
  Random random(begin);
  double shift = kInfinity;
  for (Index k = begin, first = begin; k < end; ++k) {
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
}

Matrix tridiagonal_vectors(const Tridiagonal& form, const Vector& values, Runner& runner) {
  const Index n = form.diagonal.size();
  Matrix vectors = Matrix::Zero(values.size(), padded(n));
  std::vector<Index> cuts{0};
  for (Index k = 1; k < values.size(); ++k) {
    if (values[k - 1] - values[k] > kClusterWidth && (k - cuts.back()) * n > 4096)
      cuts.push_back(k);
  }
  cuts.push_back(values.size());
  runner.for_each(std::ssize(cuts) - 1, [&](Index run) {
    invert_repeatedly(form, values, cuts[run], cuts[run + 1], vectors, runner);
  });
  return vectors;
}

// Q x for four vectors, one in each lane. Each reflection is made in the same pass as the next
// one's product.
void reflect_back(const Matrix& reflectors, std::vector<Lanes>& x) {
  Lanes weight = Lanes::Zero();
  for (Index k = 1; k < reflectors.rows(); ++k) {
    const double *const last = &reflectors(k - 1, 0), *const v = &reflectors(k, 0);
    Lanes sums[kLanes] = {Lanes::Zero(), Lanes::Zero(), Lanes::Zero(), Lanes::Zero()};
    Lanes* const cells = x.data();
    for (Index j = 0; j < k; j += kLanes) {
      for (Index c = 0; c < kLanes; ++c)
        sums[c] += v[j + c] * (cells[j + c] -= last[j + c] * weight);
    }
    weight = (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }
  for (Index j = 0; j < reflectors.rows(); ++j)
    x[j] -= reflectors(reflectors.rows() - 1, j) * weight;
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
  runner.for_blocks({vectors.rows(), n < 64 ? n : kLanes}, [&](Index first, Index last) {
    std::vector<Lanes> x(vectors.cols(), Lanes::Zero());
    for (Index top = first; top < last; top += kLanes) {
      const Index count = std::min(kLanes, last - top);
      for (Index j = 0; j < n; ++j) {
        for (Index lane = 0; lane < count; ++lane) x[j][lane] = vectors(top + lane, j);
      }
      reflect_back(form.reflectors, x);
      for (Index j = 0; j < n; ++j) {
        for (Index lane = 0; lane < count; ++lane) vectors(top + lane, j) = x[j][lane];
      }
    }
  });
  return {scale * values, vectors.leftCols(n)};
}

}  // namespace fastimpute
