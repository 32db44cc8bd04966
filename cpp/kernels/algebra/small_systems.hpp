// Four symmetric positive semi-definite systems, solved side by side, one in each vector lane.
//
// A row's system is often only 5 × 5: too small to vectorise within, so we vectorise across rows.
// The factorisation is Uᵀ D U with a unit upper triangle U. An unknown that the others already
// determine (a pivot lost to rounding) is set to zero, which still minimises the quadratic form.
// Small sizes are unrolled and large ones blocked. Both take each sum in the same order, so
// extending a system by an identity block changes no bit of its solution.
#pragma once

#include <vector>

#include "support/runner.hpp"

namespace fastimpute {

class SmallSystems {
 public:
  explicit SmallSystems(Runner& runner) : runner_(runner) {}

  Index size() const { return n_; }
  void resize(Index n);

  // Set the cells with a ≤ b, then call factorise.
  Lanes& at(Index a, Index b) { return factors_[a * (n_ | 1) + b]; }

  void factorise();
  void solve_in_place(Lanes* x) const;
  void invert();

  const Lanes& inverse(Index a, Index b) const { return inverse_[a * (n_ | 1) + b]; }
  Lanes log_determinant() const;

 private:
  Runner& runner_;
  Index n_ = 0;
  // Rows lie an odd number of cells apart, which spreads a column over the cache's sets. The
  // factors are D U from the diagonal up, and Uᵀ below it.
  std::vector<Lanes> factors_, reciprocals_, inverse_;
};

}  // namespace fastimpute
