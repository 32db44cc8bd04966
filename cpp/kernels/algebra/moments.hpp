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

  Moments operator+(const Moments& other) const {
    return {count + other.count, sum + other.sum, cross + other.cross};
  }
  Moments operator-(const Moments& other) const {
    return {count - other.count, sum - other.sum, cross - other.cross};
  }
};

struct Expectation {
  Moments moments;         // with each row's conditional covariance added
  double log_determinant;  // Σ log det P_mm
};

// With zeros in the gaps. Iterations compute this once and add only what their filling changes.
Moments observed_moments(const Table& table, Runner& runner);

// Of `count` rows, each of which write(r, to) gives.
Moments moments_of(Index count, Index cols, const std::function<void(Index, double*)>& write,
                   Runner& runner);

// Adds weight(a) x to row rows[a] of the sums, for each a. All rows have the padded length
// `stride`.
template <class Weight>
void add_to_rows(const double* x, Index stride, Gaps rows, const Weight& weight, double* sums) {
  for_lane_runs(stride, [=]<int Width>(Index left) {
    Lanes held[Width];
    for (int c = 0; c < Width; ++c) held[c] = load(x + left + c * kLanes);
    for (Index a = 0; a < std::ssize(rows); ++a) {
      double* const to = sums + rows[a] * stride + left;
      const double scale = weight(a);
      for (int c = 0; c < Width; ++c)
        store(to + c * kLanes, load(to + c * kLanes) + scale * held[c]);
    }
  });
}

// What filled gaps add to the observed moments takes only O(gaps × columns) to gather. With
// z = x + v, where v is zero outside the gaps, z zᵀ − x xᵀ = H + Hᵀ for H = v (x + v / 2)ᵀ.
// The gap sums hold H in a row for each column, and Σ v in the next.
Moments add_gap_sums(const Moments& observed, const Matrix& sums);

// Of the table with these gap values in place.
Moments completed_moments(const Table& table, const Moments& observed, const Vector& gap_values,
                          Runner& runner);

}  // namespace fastimpute
