// Tiles: one column's values for a run of rows, which loops keep in vector registers.
#pragma once

#include <bit>
#include <cstdint>
#include <numbers>
#include <span>
#include <utility>

#include "support/matrix.hpp"

// The bytes that one vector operation covers. Eigen splits it over narrower registers.
#ifndef FASTIMPUTE_VECTOR_BYTES
#define FASTIMPUTE_VECTOR_BYTES 32
#endif

// Inlines all that a function calls, so that its tiles stay in registers.
#ifdef __GNUC__
#define FASTIMPUTE_FLATTEN [[gnu::flatten]]
#else
#define FASTIMPUTE_FLATTEN
#endif

namespace fastimpute {

inline constexpr Index kVectorBytes = FASTIMPUTE_VECTOR_BYTES;
// Eight AVX registers: enough independent sums to hide the latency of a multiply-add, and few
// enough rows for one bit each in a 64-bit word.
inline constexpr Index kTileBytes = 256;
inline constexpr Index kTilePackets = kTileBytes / kVectorBytes;

template <class Scalar>
inline constexpr Index kTileRows = kTileBytes / sizeof(Scalar);
template <class Scalar>
using Tile = Eigen::Array<Scalar, kTileRows<Scalar>, 1>;
template <class Scalar>
using Packet = Eigen::Array<Scalar, kVectorBytes / sizeof(Scalar), 1>;

using FloatTile = Tile<float>;
using RowBits = std::uint64_t;  // one for each row of a tile

// The p-th packet of a tile, to read or to write.
template <class AnyTile>
EIGEN_ALWAYS_INLINE auto packet(AnyTile& tile, Index p) {
  constexpr int kSize = Packet<typename AnyTile::Scalar>::SizeAtCompileTime;
  return tile.template segment<kSize>(kSize * p);
}

// Calls visit(p) for each packet of a tile, unrolled. Eigen would loop, and keep sums in memory.
template <class Visit>
EIGEN_ALWAYS_INLINE void for_packets(const Visit& visit) {
  [&]<Index... p>(std::integer_sequence<Index, p...>) {
    (visit(p), ...);
  }(std::make_integer_sequence<Index, kTilePackets>{});
}

// min(x, cap) for x ≥ 0, whose bits are in the order of its values. Comparing them as integers
// leaves the floating-point units to the multiply-adds.
EIGEN_ALWAYS_INLINE Packet<float> capped(const Packet<float>& x, float cap) {
#if defined(__AVX2__) && FASTIMPUTE_VECTOR_BYTES == 32
  const __m256i bits = _mm256_castps_si256(_mm256_loadu_ps(x.data()));
  const __m256i least = _mm256_min_epi32(bits, _mm256_set1_epi32(std::bit_cast<std::int32_t>(cap)));
  Packet<float> result;
  _mm256_storeu_ps(result.data(), _mm256_castsi256_ps(least));
  return result;
#else
  return x.min(cap);
#endif
}

// 2^x for x within ±126, to the last digits of a float, in half the steps of Eigen's for any x.
EIGEN_ALWAYS_INLINE Packet<float> power_of_two(const Packet<float>& x) {
#if defined(__AVX2__) && FASTIMPUTE_VECTOR_BYTES == 32
  constexpr float kRounder = 0x1.8p23f;  // a sum with it holds a whole number in its last bits
  const Packet<float> whole = x + kRounder, f = x - (whole - kRounder);
  Packet<float> result = f * 1.3276472e-3f + 9.6755413e-3f;  // the minimax fit on ±½
  for (const float term : {5.5507133e-2f, 0.24022120f, 0.69314697f, 1.0000001f}) {
    result = result * f + term;
  }
  const __m256i bits =
      _mm256_add_epi32(_mm256_castps_si256(_mm256_loadu_ps(result.data())),
                       _mm256_slli_epi32(_mm256_castps_si256(_mm256_loadu_ps(whole.data())), 23));
  _mm256_storeu_ps(result.data(), _mm256_castsi256_ps(bits));
  return result;
#else
  return (x * std::numbers::ln2_v<float>).exp();
#endif
}

// Sets `rest` to `total` less the tiles that `which` picks from `parts`.
inline void subtract_tiles(const FloatTile& total, const FloatTile* parts,
                           std::span<const std::int32_t> which, FloatTile& rest) {
  Packet<float> sums[kTilePackets];
  for_packets([&](Index p) { sums[p].setZero(); });
  for (const auto k : which) for_packets([&](Index p) { sums[p] += packet(parts[k], p); });
  for_packets([&](Index p) { packet(rest, p) = packet(total, p) - sums[p]; });
}

// Marks the rows whose value is below their bound. Eigen cannot turn a comparison into bits.
inline RowBits rows_below(const FloatTile& values, const FloatTile& bounds) {
  RowBits bits = 0;
#if defined(__AVX2__)
  for (int k = 0; k < kTileRows<float>; k += 8) {
    const __m256 is_below =
        _mm256_cmp_ps(_mm256_loadu_ps(&values[k]), _mm256_loadu_ps(&bounds[k]), _CMP_LT_OQ);
    bits |= static_cast<RowBits>(_mm256_movemask_ps(is_below)) << k;
  }
#elif defined(EIGEN_VECTORIZE_SSE2)
  for (int k = 0; k < kTileRows<float>; k += 4) {
    const __m128 is_below = _mm_cmplt_ps(_mm_loadu_ps(&values[k]), _mm_loadu_ps(&bounds[k]));
    bits |= static_cast<RowBits>(_mm_movemask_ps(is_below)) << k;
  }
#elif defined(EIGEN_VECTORIZE_NEON) && defined(__aarch64__)
  // Narrow to bytes, give each its bit, and add them up.
  const auto is_below = [&](int k) {
    return vmovn_u32(vcltq_f32(vld1q_f32(&values[k]), vld1q_f32(&bounds[k])));
  };
  const uint8x8_t places = vcreate_u8(0x8040201008040201);
  for (int k = 0; k < kTileRows<float>; k += 8) {
    const uint8x8_t bytes = vmovn_u16(vcombine_u16(is_below(k), is_below(k + 4)));
    bits |= static_cast<RowBits>(vaddv_u8(vand_u8(bytes, places))) << k;
  }
#else
  for (int k = 0; k < kTileRows<float>; ++k) {
    bits |= static_cast<RowBits>(values[k] < bounds[k]) << k;
  }
#endif
  return bits;
}

// Calls visit(r) for each row that is marked, lowest first.
template <class Visit>
void for_marked_rows(RowBits bits, const Visit& visit) {
  for (; bits; bits &= bits - 1) visit(Index{std::countr_zero(bits)});
}

}  // namespace fastimpute
