// The similarity-weighted error estimate of Bak and Hansen (2016), equations 1 to 3.
//
// Its double sum is taken in two stages: over patterns once for each distinct pattern, then over
// reference rows once for each row. Errors are held as patterns × reference rows.
#pragma once

#include <optional>

#include "support/table.hpp"

namespace fastimpute {

// For each of `patterns`, the mean of the known patterns' errors, weighted by exp(−γ distance).
// `own_errors` are those of `patterns` themselves, if they were tried but are not among the known.
Matrix mix_patterns(const Table& known, const Matrix& errors, const Table& patterns,
                    const std::optional<Matrix>& own_errors, double gamma, Runner& runner);

// Rows whose error is to be estimated.
struct ErrorCases {
  MatrixView rows;       // NaN in the gaps
  IndexVector patterns;  // each row's pattern, as a row of the mixed errors
  IndexVector excluded;  // the reference row that it must not draw on, or one past the last
};

// For each case and each matrix of mixed errors, the mean over the reference rows, weighted by
// exp(−δ distance) on the case's observed columns. Returns cases × matrices.
Matrix weigh_rows(const Matrix& reference, const std::vector<Matrix>& mixed,
                  const ErrorCases& cases, double delta, Runner& runner);

// The root mean square miss of the estimate for each γ and δ in 0, step, 2 step, … (γ × δ). Each
// case is a reference row, its `excluded`, under a known pattern, so its true error is known.
Matrix search_grid(const Matrix& reference, const Table& known, const Matrix& errors,
                   const ErrorCases& cases, double step, Index size, Runner& runner);

}  // namespace fastimpute
