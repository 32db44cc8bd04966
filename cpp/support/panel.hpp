// Sixty-four float32 values side by side, and their comparison as one bit each.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <span>

#include "support/matrix.hpp"

namespace fastimpute {

inline constexpr Index kPanelRows = 64;
using Panel = Eigen::Array<float, kPanelRows, 1>;
using Bits = std::uint64_t;

// Loops over a panel go by pieces, which compilers keep in registers.
using Piece = Eigen::Array<float, 8, 1>;
inline constexpr Index kPieces = kPanelRows / 8;
inline Piece piece(const Panel& panel, Index index) { return panel.segment<8>(8 * index); }

// Sets `rest` to the panel less some of the others.
inline void subtract(const Panel& panel, const Panel* others, std::span<const std::int32_t> which,
                     Panel& rest) {
  Piece sums[kPieces];
  std::fill_n(sums, kPieces, Piece::Zero());
  for (const auto k : which) {
    for (Index p = 0; p < kPieces; ++p) sums[p] += piece(others[k], p);
  }
  for (Index p = 0; p < kPieces; ++p) rest.segment<8>(8 * p) = piece(panel, p) - sums[p];
}

// Eigen cannot turn a comparison into bits.
inline Bits bits_below(const Panel& values, const Panel& bounds) {
  Bits bits = 0;
#if defined(__AVX2__)
  for (int k = 0; k < kPanelRows; k += 8) {
    const __m256 is_below =
        _mm256_cmp_ps(_mm256_loadu_ps(&values[k]), _mm256_loadu_ps(&bounds[k]), _CMP_LT_OQ);
    bits |= static_cast<Bits>(_mm256_movemask_ps(is_below)) << k;
  }
#elif defined(EIGEN_VECTORIZE_SSE2)
  for (int k = 0; k < kPanelRows; k += 4) {
    const __m128 is_below = _mm_cmplt_ps(_mm_loadu_ps(&values[k]), _mm_loadu_ps(&bounds[k]));
    bits |= static_cast<Bits>(_mm_movemask_ps(is_below)) << k;
  }
#else
  for (int k = 0; k < kPanelRows; ++k) bits |= static_cast<Bits>(values[k] < bounds[k]) << k;
#endif
  return bits;
}

// Calls visit(place) for each bit that is set, lowest first.
template <class Visit>
void for_bits(Bits bits, const Visit& visit) {
  for (; bits; bits &= bits - 1) visit(Index{std::countr_zero(bits)});
}

}  // namespace fastimpute
