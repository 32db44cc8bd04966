// First and second moments of a table's rows. They add up over any split of the rows.
#pragma once

#include "support/table.hpp"

namespace fastimpute {

struct Moments {
  double count;
  Vector sum;    // Σ z
  Matrix cross;  // Σ z zᵀ

  Vector mean() const { return sum / count; }
  Matrix covariance() const;
};

struct Expectation {
  Moments moments;         // with each row's conditional covariance added
  double log_determinant;  // Σ log det P_mm
};

// With zeros in the gaps. Iterations compute this once and add only what their filling changes.
Moments observed_moments(const Table& table, Runner& runner);

// What filled gaps add to the observed moments, gathered row by row in O(gaps × columns).
// With z = x + v, where v is zero outside the gaps, z zᵀ − x xᵀ = H + Hᵀ for H = v (x + v / 2)ᵀ.
// The sums hold H in their first cols() rows and Σ v in the next.
class GapMoments {
 public:
  static Index rows(const Table& table) { return table.cols() + 1; }

  GapMoments(const Table& table, Matrix& sums) : table_(table), sums_(sums) {}

  // `extra(a, b)` is added to the product of the row's gaps a ≤ b: their covariance, in EM.
  template <class Extra>
  void add_row(Index i, const double* values, const Extra& extra) {
    const Gaps gaps = table_.gaps(i);
    const Index m = std::ssize(gaps), stride = table_.stride();
    double* const first = sums_.data();
    for (Index a = 0; a < m; ++a) {
      add_scaled(values[a], table_.row(i), first + gaps[a] * stride, stride);
    }
    for (Index a = 0; a < m; ++a) {
      double* half = first + gaps[a] * stride;
      half[gaps[a]] += (values[a] * values[a] + extra(a, a)) / 2;
      for (Index b = a + 1; b < m; ++b) half[gaps[b]] += values[a] * values[b] + extra(a, b);
      first[table_.cols() * stride + gaps[a]] += values[a];
    }
  }

  void add_row(Index i, const double* values) {
    add_row(i, values, [](Index, Index) { return 0.0; });
  }

  static Moments complete(const Moments& observed, const Matrix& sums);

 private:
  const Table& table_;
  Matrix& sums_;
};

// Of the table with these gap values in place.
Moments completed_moments(const Table& table, const Moments& observed, const Vector& gap_values,
                          Runner& runner);

}  // namespace fastimpute
