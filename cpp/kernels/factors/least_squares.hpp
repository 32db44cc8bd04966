// The global least-squares methods of Wasito and Mirkin (2006): ILS and IMLS, factor by factor.
#pragma once

#include "kernels/neighbours/search.hpp"
#include "support/convergence.hpp"
#include "support/table.hpp"

namespace fastimpute {

struct FactorOptions {
  Index n_factors;
  bool use_ils;        // otherwise IMLS
  bool gabriel_zamir;  // otherwise start from ones
  Stopping stopping;   // for each factor; tol is relative to the loss
};

struct Factors {
  Matrix loadings;      // one factor a row
  Vector n_steps;       // the refits of a factor found by IMLS; 0 for one found by ILS
  Vector score_limits;  // an ILS score beyond this has run off
};

struct FactorFit {
  Factors factors;
  Trace trace;  // the loss of each iteration, factor after factor
};

// A factor on which ILS diverges is found by IMLS instead.
FactorFit fit_factors(const Table& table, const FactorOptions& options, Runner& runner);

struct GapEstimates {
  Vector values;
  Eigen::Array<bool, Eigen::Dynamic, 1> is_fallback;

  explicit GapEstimates(Index n_gaps) : values(Vector::Zero(n_gaps)), is_fallback(n_gaps) {}
};

// Scores each row on each factor in turn. Fallbacks are the gaps of rows whose ILS score ran off,
// and which took the IMLS score instead.
struct FactorModel {
  Factors factors;  // whose loadings have padded rows
  Index n_columns;

  Index cols() const { return n_columns; }
  GapEstimates fill(const Table& table, Runner& runner) const;
};

// The local methods: fits factors to each incomplete row and its neighbours, and fills that row.
struct LocalModel {
  MatrixView reference;  // NaN in the gaps
  NeighbourIndex index;  // of the same rows, as the search should see them
  Index n_neighbours;
  FactorOptions options;

  Index cols() const { return reference.cols(); }

  // `searched` are the targets as the search should see them. A gap that no neighbour observes
  // gets NaN. Fallbacks are the gaps on which ILS gave way to IMLS.
  GapEstimates fill(MatrixView targets, MatrixView searched, Runner& runner) const;
};

}  // namespace fastimpute
