// Four symmetric positive semi-definite systems, solved side by side, one in each vector lane.
//
// A row's system is often only 5 × 5: too small to vectorise within, so we vectorise across rows.
// The factorisation is Uᵀ D U with a unit upper triangle U. An unknown that the others already
// determine (a pivot lost to rounding) is set to zero, which still minimises the quadratic form.
#pragma once

#include <vector>

#include "support/runner.hpp"

namespace fastimpute {

class SmallSystems {
 public:
  explicit SmallSystems(Runner& runner) : runner_(runner) {}

  Index size() const { return n_; }

  void resize(Index n) {
    n_ = n;
    if (n <= std::ssize(reciprocals_)) return;
    reciprocals_.resize(n);
    factors_.resize(n * n);
  }

  // Set the cells with a ≤ b, then call factorise.
  Lanes& at(Index a, Index b) { return factors_[a * n_ + b]; }

  // Leaves D U above the diagonal and Uᵀ below it.
  void factorise() {
    const Index n = n_;
    for (Index a = 0; a < n; ++a) {
      allow_interrupt();
      Lanes* row = &at(a, 0);
      const Lanes negligible = 1e-13 * row[a];
      for (Index k = 0; k < a; ++k) {
        const Lanes* earlier = &at(k, 0);
        const Lanes weight = row[k] = earlier[a] * reciprocals_[k];
        for (Index b = a; b < n; ++b) row[b] -= weight * earlier[b];
      }
      reciprocals_[a] = (row[a] > negligible).select(row[a].inverse(), 0.0);
    }
  }

  void solve_in_place(Lanes* x) {
    const Index n = n_;
    for (Index a = 0; a < n; ++a) {
      Lanes sum = x[a];
      for (Index k = 0; k < a; ++k) sum -= at(a, k) * x[k];
      x[a] = sum;
    }
    for (Index a = n - 1; a >= 0; --a) {
      Lanes sum = x[a];
      for (Index b = n - 1; b > a; --b) sum -= at(a, b) * x[b];
      x[a] = sum * reciprocals_[a];
    }
  }

  // From U A⁻¹ = D⁻¹ U⁻ᵀ, whose right side is lower triangular: one row at a time, bottom up.
  void invert() {
    const Index n = n_;
    inverse_.resize(factors_.size());
    for (Index a = n - 1; a >= 0; --a) {
      allow_interrupt();
      Lanes* row = &inverse_[a * n];
      Lanes diagonal = reciprocals_[a];
      for (Index b = a + 1; b < n; ++b) row[b].setZero();
      for (Index k = a + 1; k < n; ++k) {
        const Lanes weight = at(k, a);
        const Lanes* later = &inverse_[k * n];
        for (Index b = a + 1; b < n; ++b) row[b] -= weight * later[b];
      }
      for (Index b = a + 1; b < n; ++b) {
        inverse_[b * n + a] = row[b];
        diagonal -= at(b, a) * row[b];
      }
      row[a] = diagonal;
    }
  }

  const Lanes& inverse(Index a, Index b) const { return inverse_[a * n_ + b]; }

  Lanes log_determinant() const {
    Lanes sum = Lanes::Zero();
    for (Index first = 0; first < n_; first += 12) {  // few enough for the product to stay in range
      Lanes product = Lanes::Ones();
      for (Index a = first; a < std::min(n_, first + 12); ++a) product *= factors_[a * n_ + a];
      sum += product.log();
    }
    return sum;
  }

 private:
  void allow_interrupt() {
    if (n_ > 100) runner_.checkpoint();
  }

  Runner& runner_;
  Index n_ = 0;
  std::vector<Lanes> factors_, reciprocals_, inverse_;
};

}  // namespace fastimpute
