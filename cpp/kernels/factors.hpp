// The global least-squares methods of Wasito and Mirkin (2006): ILS and IMLS, factor by factor.
#pragma once

#include "kernels/convergence.hpp"
#include "support/table.hpp"

namespace fastimpute {

struct FactorOptions {
  Index n_factors;
  bool use_ils;        // otherwise IMLS
  bool gabriel_zamir;  // otherwise start from ones
  Stopping stopping;   // for each factor; tol is relative to the loss
};

struct Factors {
  Matrix loadings;  // one factor a row
  Vector n_steps;   // the refits of a factor found by IMLS; 0 for one found by ILS
  Vector reach;     // an ILS score beyond this has run off
};

struct FactorFit {
  Factors factors;
  Trace trace;  // the loss of each iteration, factor after factor
};

// A factor on which ILS diverges is found by IMLS instead.
FactorFit fit_factors(const Table& table, const FactorOptions& options, Runner& runner);

struct Filled {
  Vector values;
  Eigen::Array<bool, Eigen::Dynamic, 1> is_fallback;

  explicit Filled(Index n_gaps) : values(Vector::Zero(n_gaps)), is_fallback(n_gaps) {}
};

// Scores each row on each factor in turn. Fallbacks are the gaps of rows whose ILS score ran off,
// and which took the IMLS score instead.
Filled fill_factors(const Table& table, const Factors& factors, Runner& runner);

// The local methods: fit the same to each incomplete row and its neighbours, and fill that row.
struct Neighbourhoods {
  MatrixView reference, targets;                // NaN in the gaps
  MatrixView search_reference, search_targets;  // the same rows, as the search should see them
  Index n_neighbours;
  bool rescale;
};

// A gap that no neighbour observes gets NaN. Fallbacks are the gaps on which ILS gave way to IMLS.
Filled fill_locally(const Neighbourhoods& rows, const FactorOptions& options, Runner& runner);

}  // namespace fastimpute
