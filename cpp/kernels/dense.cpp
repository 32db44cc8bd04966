#include "kernels/dense.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <stdexcept>

namespace fastimpute {
namespace {

constexpr Index kPanel = 96;

// Adds a tile of four Gram rows by `Width` lanes, held in registers while the rows stream past.
template <int Width>
void add_gram_tile(const double* rows, Index count, Index stride, Index top, Index left,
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

template <class Right>
Matrix multiply_in_panels(const Matrix& a, const Right& b, Runner& runner) {
  Matrix product(a.rows(), b.cols());
  runner.for_blocks({a.rows(), kPanel}, [&](Index begin, Index end) {
    product.middleRows(begin, end - begin).noalias() = a.middleRows(begin, end - begin) * b;
  });
  return product;
}

}  // namespace

Inverse invert(const Matrix& matrix, Runner& runner) {
  const Index d = matrix.rows();
  const Eigen::LLT<Eigen::MatrixXd> factor(matrix);
  const double log_determinant = 2 * factor.matrixLLT().diagonal().array().log().sum();
  if (factor.info() != Eigen::Success || !std::isfinite(log_determinant)) {
    throw std::runtime_error("a covariance matrix is not positive definite");
  }
  // The lower triangle's columns from `begin` on depend only on the factor's trailing corner.
  Matrix inverse(d, d);
  runner.for_blocks({d, kPanel}, [&](Index begin, Index end) {
    const auto corner = factor.matrixLLT().bottomRightCorner(d - begin, d - begin);
    Eigen::MatrixXd panel = Eigen::MatrixXd::Identity(d - begin, end - begin);
    corner.triangularView<Eigen::Lower>().solveInPlace(panel);
    corner.transpose().triangularView<Eigen::Upper>().solveInPlace(panel);
    inverse.block(begin, begin, d - begin, end - begin) = panel;
  });
  mirror_lower(inverse);
  return {std::move(inverse), log_determinant};
}

Vector solve(const Matrix& matrix, const Vector& right) {
  const Eigen::LLT<Eigen::MatrixXd> factor(matrix);
  if (factor.info() != Eigen::Success) return Vector::Constant(right.size(), kNaN);
  return factor.solve(right);
}

Matrix cholesky(const Matrix& matrix) { return Eigen::LLT<Eigen::MatrixXd>(matrix).matrixL(); }

Spectrum eigendecompose(const Matrix& matrix) {
  if (matrix.size() == 0) return {};
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(matrix);
  return {solver.eigenvalues().reverse(), solver.eigenvectors().transpose().colwise().reverse()};
}

Matrix multiply(const Matrix& a, const Matrix& b, Runner& runner) {
  return multiply_in_panels(a, b, runner);
}

Matrix multiply_transposed(const Matrix& a, const Matrix& b, Runner& runner) {
  return multiply_in_panels(a, b.transpose(), runner);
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

void add_gram(const double* rows, Index count, Index stride, double* gram) {
  const Blocks slabs{count, 64};  // each tile reads the slab again, from the first-level cache
  for (Index slab = 0; slab < slabs.count(); ++slab) {
    const double* first = rows + slabs.begin(slab) * stride;
    const Index n = slabs.end(slab) - slabs.begin(slab);
    for (Index top = 0; top < stride; top += kLanes) {
      Index left = 0;
      for (; left + 2 * kLanes <= top; left += 3 * kLanes) {
        add_gram_tile<3>(first, n, stride, top, left, gram);
      }
      if (left + kLanes == top) add_gram_tile<2>(first, n, stride, top, left, gram);
      if (left == top) add_gram_tile<1>(first, n, stride, top, left, gram);
    }
  }
}

void mirror_lower(Matrix& matrix) {
  for (Index a = 0; a < matrix.rows(); ++a) {
    for (Index b = 0; b < a; ++b) matrix(b, a) = matrix(a, b);
  }
}

}  // namespace fastimpute
