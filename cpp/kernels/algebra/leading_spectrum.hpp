// The eigenpairs of a symmetric positive semi-definite matrix that lie above a threshold.
#pragma once

#include "kernels/algebra/dense.hpp"

namespace fastimpute {

// Those above `least` and above 1e-14 of the largest, and at most `most` of them. It reduces the
// matrix to tridiagonal form, finds the values by bisection and the vectors by inverse iteration,
// which for a few of many is several times quicker than a whole decomposition.
Spectrum leading_spectrum(const Matrix& matrix, double least, Index most, Runner& runner);

}  // namespace fastimpute
