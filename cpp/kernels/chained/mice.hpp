// One chain of MICE with predictive mean matching (van Buuren and Groothuis-Oudshoorn 2011).
//
// Each step regresses a column on its predictors, draws coefficients from their posterior, and
// gives each gap the observed value of one of the rows whose prediction is closest to its own.
// A category's indicators take one step together, and all come from one such row.
#pragma once

#include <cstdint>

#include "support/table.hpp"

namespace fastimpute {

struct MiceOptions {
  Index n_sweeps;
  Index n_donors;
  std::uint64_t seed;
  IndexVector sources;  // equal for the indicators of one category, which lie side by side
};

// Each column's last step. Row k of each matrix belongs to column k.
struct MiceRegressions {
  Matrix slopes;  // as drawn
  Vector intercepts;
  IndexVector n_observed;
  Matrix predictions;  // of the observed rows: ascending, or for indicators in one random order
  Matrix values;       // of the same rows, standardised
  Matrix raw_values;   // and exactly as given
};

struct MiceFit {
  MiceRegressions regressions;
  Vector raw_gap_values;
};

// Nonzero at (j, l) if column l may predict j: by their correlation, or that of l with j's gaps.
Matrix choose_predictors(const Table& standard, double min_correlation, Runner& runner);

// The two tables hold the same cells, standardised and as given.
MiceFit fit_mice(const Table& standard, const Table& raw, const Matrix& predictors,
                 const MiceOptions& options, Runner& runner);

// Runs the sweeps on new rows, with a fit's last coefficients and donors, which it views.
struct MiceModel {
  Matrix slopes;  // with padded rows
  Vector intercepts;
  IndexVector n_observed;
  MatrixView predictions, values, raw_values;
  Index n_sweeps, n_donors;
  // Empty in a model of format 1, where each indicator is drawn alone and rows draw by their place.
  IndexVector sources;

  Index cols() const { return intercepts.size(); }

  // Takes standardised rows, and returns raw values.
  Vector fill(const Table& standard, std::uint64_t seed, Runner& runner) const;
};

}  // namespace fastimpute
