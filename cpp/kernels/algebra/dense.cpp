#include "kernels/algebra/dense.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <stdexcept>

namespace fastimpute {
namespace {

// Rows or columns in one thread's share: enough for Eigen's blocked product to reach full speed.
constexpr Index kStripWidth = 96;
constexpr Index kMostSmallRows = 64;      // up to which Eigen's blocking costs more than it saves
constexpr double kLeastSafeSum = 1e-290;  // in a smaller sum, terms lose digits to underflow
constexpr int kMostJacobiSweeps = 60;     // convergence is quadratic, so ten is usual

// Adds a block of four Gram rows by `Width` lanes, held in registers while the rows stream past.
template <int Width>
void add_gram_block(const double* rows, Index count, Index stride, Index top, Index left,
                    double* gram) {
  Lanes sums[kLanes][Width];
  for (auto& line : sums) std::fill_n(line, Width, Lanes::Zero());
  for (const double* row = rows; row < rows + count * stride; row += stride) {
    for (int a = 0; a < kLanes; ++a) {
      for (int b = 0; b < Width; ++b) sums[a][b] += row[top + a] * load(row + left + b * kLanes);
    }
  }
  for (int a = 0; a < kLanes; ++a) {
    for (int b = 0; b < Width; ++b) {
      double* cell = gram + (top + a) * stride + left + b * kLanes;
      store(cell, load(cell) + sums[a][b]);
    }
  }
}

// Four rows of a b by `Width` lanes, held in registers. Rows past the last repeat it.
template <int Width>
void multiply_block(const Matrix& a, const Matrix& b, Index top, Index left, double* product) {
  const auto row_at = [&](Index r) { return std::min(top + r, a.rows() - 1); };
  const double* rows[kLanes];
  Lanes sums[kLanes][Width];
  for (int r = 0; r < kLanes; ++r) {
    rows[r] = a.data() + row_at(r) * a.cols();
    std::fill_n(sums[r], Width, Lanes::Zero());
  }
  for (Index k = 0; k < a.cols(); ++k) {
    for (int r = 0; r < kLanes; ++r) {
      for (int c = 0; c < Width; ++c) sums[r][c] += rows[r][k] * load(&b(k, left + c * kLanes));
    }
  }
  for (int r = 0; r < kLanes; ++r) {
    for (int c = 0; c < Width; ++c)
      store(product + row_at(r) * b.cols() + left + c * kLanes, sums[r][c]);
  }
}

// row[from, to) −= Σ_k weights[k] rows(k, ·), for k < count.
void subtract_rows(const double* weights, const Matrix& rows, Index count, Index from, Index to,
                   double* row) {
  const auto term = [&](Index k) { return WeightedRow{&rows(k, 0), -weights[k]}; };
  for_lane_runs(to - from,
                [&]<int Width>(Index left) { add_terms<Width>(count, term, from + left, row); });
}

// Row by row, finds the Cholesky factor U and beside it W = U⁻ᵀ. The inverse is Wᵀ W.
std::optional<Inverse> invert_small(const Matrix& matrix) {
  const Index d = matrix.rows(), stride = padded(d);
  Matrix u = Matrix::Zero(d, stride), w = u;
  u.leftCols(d) = matrix.transpose();  // as Eigen does, this reads the lower triangle
  double column[kMostSmallRows], log_determinant = 0;
  for (Index a = 0; a < d; ++a) {
    const Index from = a / kLanes * kLanes, to = from + kLanes;
    for (Index k = 0; k < a; ++k) column[k] = u(k, a);
    subtract_rows(column, u, a, from, stride, &u(a, 0));
    subtract_rows(column, w, a, 0, to, &w(a, 0));
    w(a, a) = 1;
    const double pivot = u(a, a), scale = 1 / std::sqrt(pivot);
    if (!(pivot > 0 && pivot < kInfinity)) return std::nullopt;
    log_determinant += std::log(pivot);
    u.row(a).tail(stride - from) *= scale;
    w.row(a).head(to) *= scale;
  }
  Matrix gram = Matrix::Zero(stride, stride);
  add_gram(w.data(), d, stride, gram.data());
  mirror_lower(gram);
  return Inverse{gram.topLeftCorner(d, d), log_determinant};
}

template <class Right>
Matrix multiply_in_strips(const Matrix& a, const Right& b, Runner& runner) {
  Matrix product(a.rows(), b.cols());
  runner.for_blocks({a.rows(), kStripWidth}, [&](Index begin, Index end) {
    product.middleRows(begin, end - begin).noalias() = a.middleRows(begin, end - begin) * b;
  });
  return product;
}

}  // namespace

Inverse invert(const Matrix& matrix, Runner& runner) {
  std::optional<Inverse> inverse = try_invert(matrix, runner);
  if (!inverse) throw std::runtime_error("a covariance matrix is not positive definite");
  return std::move(*inverse);
}

std::optional<Inverse> try_invert(const Matrix& matrix, Runner& runner) {
  const Index d = matrix.rows();
  if (d <= kMostSmallRows) return invert_small(matrix);
  const Eigen::LLT<Eigen::MatrixXd> factor(matrix);
  const double log_determinant = 2 * factor.matrixLLT().diagonal().array().log().sum();
  if (factor.info() != Eigen::Success || !std::isfinite(log_determinant)) return std::nullopt;
  // The lower triangle's columns from `begin` on depend only on the factor's trailing corner.
  Matrix inverse(d, d);
  runner.for_blocks({d, kStripWidth}, [&](Index begin, Index end) {
    const auto corner = factor.matrixLLT().bottomRightCorner(d - begin, d - begin);
    Eigen::MatrixXd strip = Eigen::MatrixXd::Identity(d - begin, end - begin);
    corner.triangularView<Eigen::Lower>().solveInPlace(strip);
    corner.transpose().triangularView<Eigen::Upper>().solveInPlace(strip);
    inverse.block(begin, begin, d - begin, end - begin) = strip;
  });
  mirror_lower(inverse);
  return Inverse{std::move(inverse), log_determinant};
}

Vector solve(const Matrix& matrix, const Vector& right) {
  const Eigen::LLT<Eigen::MatrixXd> factor(matrix);
  if (factor.info() != Eigen::Success) return Vector::Constant(right.size(), kNaN);
  return factor.solve(right);
}

Matrix cholesky(const Matrix& matrix) {
  const Eigen::LLT<Eigen::MatrixXd> factor(matrix);
  if (factor.info() != Eigen::Success) return Matrix::Constant(matrix.rows(), matrix.cols(), kNaN);
  return factor.matrixL();
}

Spectrum eigendecompose(const Matrix& matrix) {
  if (matrix.size() == 0) return {};
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(matrix);
  return {solver.eigenvalues().reverse(), solver.eigenvectors().transpose().colwise().reverse()};
}

Matrix multiply(const Matrix& a, const Matrix& b, Runner& runner) {
  return multiply_in_strips(a, b, runner);
}

Matrix multiply_transposed(const Matrix& a, const Matrix& b, Runner& runner) {
  return multiply_in_strips(a, b.transpose(), runner);
}

void multiply_padded(const Matrix& a, const Matrix& b, double* product) {
  for (Index left = 0; left < b.cols(); left += 3 * kLanes) {
    const Index n_lanes = (b.cols() - left) / kLanes;
    const auto block = n_lanes >= 3   ? multiply_block<3>
                       : n_lanes == 2 ? multiply_block<2>
                                      : multiply_block<1>;
    for (Index top = 0; top < a.rows(); top += kLanes) block(a, b, top, left, product);
  }
}

void orthonormalise_rows(Matrix& matrix) {
  for (Index k = 0; k < matrix.rows(); ++k) {
    auto row = matrix.row(k);
    const double before = row.norm();
    for (int pass = 0; pass < 2; ++pass) {  // the second pass removes the first's rounding
      for (Index l = 0; l < k; ++l) row -= row.dot(matrix.row(l)) * matrix.row(l);
    }
    const double after = row.norm();
    row *= after > 1e-12 * before ? 1 / after : 0;
  }
}

void qr_update(Matrix& root, const Matrix& rows, Runner& runner) {
  const Index height = root.rows() + rows.rows(), kept = std::min(height, root.cols());
  Matrix columns = Matrix::Zero(root.cols(), height + kLanes);  // transposed, with room to overrun
  columns.leftCols(root.rows()) = root.transpose();
  columns.middleCols(root.rows(), rows.rows()) = rows.transpose();
  Vector reflector(columns.cols());
  for (Index k = 0; k < kept; ++k) {
    runner.checkpoint();
    const Index length = padded(height - k);
    std::copy_n(&columns(k, k), length, reflector.data());
    double squares = dot(reflector.data(), reflector.data(), length);
    if (squares < kLeastSafeSum) {  // any multiple gives the same reflection
      reflector.head(length) *= 0x1p600;
      squares = dot(reflector.data(), reflector.data(), length);
    }
    const double norm = std::copysign(std::sqrt(squares), reflector[0]);
    if (norm == 0) continue;
    reflector[0] += norm;
    for (Index l = k; l < root.cols(); ++l) {
      const double weight = dot(reflector.data(), &columns(l, k), length) / (norm * reflector[0]);
      add_scaled(-weight, reflector.data(), &columns(l, k), length);
    }
  }
  root = columns.leftCols(kept).transpose().triangularView<Eigen::Upper>();
}

void jacobi_svd(Matrix& matrix, Vector& carried, Runner& runner) {
  const Index length = matrix.cols();
  Vector squares(matrix.rows());
  bool rotated = true;
  for (int sweep = 0; rotated && sweep < kMostJacobiSweeps; ++sweep) {
    rotated = false;
    squares = matrix.rowwise().squaredNorm();
    // Surplus rows shrink for ever without turning orthogonal.
    const double negligible = 1e-60 * squares.maxCoeff();
    for (Index a = 0; a < matrix.rows(); ++a) {
      runner.checkpoint();
      for (Index b = a + 1; b < matrix.rows(); ++b) {
        if (std::min(squares[a], squares[b]) <= negligible) continue;
        double *x = &matrix(a, 0), *y = &matrix(b, 0);
        const double overlap = dot(x, y, length);
        if (!(std::abs(overlap) > 1e-14 * std::sqrt(squares[a]) * std::sqrt(squares[b]))) continue;
        rotated = true;
        const double slope = (squares[b] - squares[a]) / (2 * overlap);
        const double tangent =
            std::copysign(1 / (std::abs(slope) + std::sqrt(1 + slope * slope)), slope);
        const double cosine = 1 / std::sqrt(1 + tangent * tangent), sine = cosine * tangent;
        Lanes first = Lanes::Zero(), second = Lanes::Zero();
        for (Index k = 0; k < length; k += kLanes) {
          const Lanes u = cosine * load(x + k) - sine * load(y + k);
          const Lanes v = sine * load(x + k) + cosine * load(y + k);
          store(x + k, u), store(y + k, v);
          first += u * u, second += v * v;
        }
        squares[a] = first.sum(), squares[b] = second.sum();
        const double old = carried[a];
        carried[a] = cosine * old - sine * carried[b];
        carried[b] = sine * old + cosine * carried[b];
      }
    }
    for (Index a = 0; a < matrix.rows(); ++a) {
      if (squares[a] <= negligible) matrix.row(a).setZero();
    }
  }
}

void add_gram(const double* rows, Index count, Index stride, double* gram) {
  const Blocks slabs{count, 64};  // each block reads the slab again, from the first-level cache
  for (Index slab = 0; slab < slabs.count(); ++slab) {
    const double* first = rows + slabs.begin(slab) * stride;
    const Index n = slabs.end(slab) - slabs.begin(slab);
    for (Index top = 0; top < stride; top += kLanes) {
      Index left = 0;
      for (; left + 2 * kLanes <= top; left += 3 * kLanes) {
        add_gram_block<3>(first, n, stride, top, left, gram);
      }
      if (left + kLanes == top) add_gram_block<2>(first, n, stride, top, left, gram);
      if (left == top) add_gram_block<1>(first, n, stride, top, left, gram);
    }
  }
}

void mirror_lower(Matrix& matrix) {
  for (Index a = 0; a < matrix.rows(); ++a) {
    for (Index b = 0; b < a; ++b) matrix(b, a) = matrix(a, b);
  }
}

}  // namespace fastimpute
