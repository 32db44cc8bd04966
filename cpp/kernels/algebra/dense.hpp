// Dense linear algebra. Eigen's decompositions are slow to compile, so they sit behind plain
// functions here.
#pragma once

#include <optional>

#include "support/runner.hpp"

namespace fastimpute {

struct Inverse {
  Matrix matrix;
  double log_determinant;  // of the matrix that was inverted
};

// Of a symmetric positive definite matrix; throws std::runtime_error for any other.
Inverse invert(const Matrix& matrix, Runner& runner);

// The same, but empty for any other.
std::optional<Inverse> try_invert(const Matrix& matrix, Runner& runner);

// Solves with a symmetric positive definite matrix; NaN for any other.
Vector solve(const Matrix& matrix, const Vector& right);

// The lower triangular L with L Lᵀ = matrix; NaN unless that is positive definite.
Matrix cholesky(const Matrix& matrix);

struct Spectrum {
  Vector values;   // descending
  Matrix vectors;  // one a row
};

// Of a symmetric matrix.
Spectrum eigendecompose(const Matrix& matrix);

// a b and a bᵀ, on all threads.
Matrix multiply(const Matrix& a, const Matrix& b, Runner& runner);
Matrix multiply_transposed(const Matrix& a, const Matrix& b, Runner& runner);

// Writes a b at `product`, where b and the product have padded rows. It repacks nothing, so it
// suits a few rows of a, or a narrow b.
void multiply_padded(const Matrix& a, const Matrix& b, double* product);

struct WeightedRow {
  const double* cells;
  double weight;
};

// Adds term(k), a WeightedRow, for each k < count to `Width` lanes of sums from column `left`,
// which are held in registers meanwhile.
template <int Width, class Term>
EIGEN_ALWAYS_INLINE void add_terms(Index count, const Term& term, Index left, double* sums) {
  Lanes held[Width];
  for (int c = 0; c < Width; ++c) held[c] = load(sums + left + c * kLanes);
  for (Index k = 0; k < count; ++k) {
    const auto [cells, weight] = term(k);
    for (int c = 0; c < Width; ++c) held[c] += weight * load(cells + left + c * kLanes);
  }
  for (int c = 0; c < Width; ++c) store(sums + left + c * kLanes, held[c]);
}

// Makes the rows orthonormal, in order. A row that adds nothing new becomes zero.
void orthonormalise_rows(Matrix& matrix);

// Replaces an upper trapezoid R by the one whose Rᵀ R also counts these rows (Householder QR).
void qr_update(Matrix& root, const Matrix& rows, Runner& runner);

// One-sided Jacobi SVD: rotates pairs of padded rows until all are orthogonal, so that row k
// becomes σ_k v_kᵀ. The same rotations turn `carried` into Uᵀ carried.
void jacobi_svd(Matrix& matrix, Vector& carried, Runner& runner);

// Adds Σ x xᵀ over `count` padded rows to the lower triangle of `gram` (stride × stride).
// Cells just above the diagonal are left with partial sums; `mirror_lower` overwrites them.
void add_gram(const double* rows, Index count, Index stride, double* gram);

void mirror_lower(Matrix& matrix);

}  // namespace fastimpute
