#include "kernels/trees/codes.hpp"

#include <algorithm>

namespace fastimpute {
namespace {

void move_range(Split split, const Code* __restrict codes, Code to, Index n_runs,
                Code* __restrict leaves) {
  const auto extent = static_cast<Code>(split.extent);
  for (Index i = 0; i < n_runs * kCodeRun; ++i) {
    const bool moves = (leaves[i] == split.leaf) & (Code(codes[i] - split.first) <= extent);
    leaves[i] = moves ? to : leaves[i];
  }
}

void move_set(const CodeSet& set, const Code* codes, Code from, Code to, Index n_runs,
              Code* leaves) {
#if defined(__AVX2__)
  const auto half = [&](int start) {
    return _mm256_broadcastsi128_si256(
        _mm_loadu_si128(reinterpret_cast<const __m128i*>(&set.bytes[start])));
  };
  const __m256i low = half(0), high = half(16), bits = _mm256_set1_epi64x(0x8040201008040201);
  for (Index i = 0; i < n_runs * kCodeRun; i += kCodeRun) {
    auto* const at = reinterpret_cast<__m256i*>(leaves + i);
    const __m256i code = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(codes + i));
    // A shuffle gives zero where an index has its top bit set.
    const __m256i byte =
        _mm256_or_si256(_mm256_shuffle_epi8(low, code),
                        _mm256_shuffle_epi8(high, _mm256_xor_si256(code, _mm256_set1_epi8(-128))));
    const __m256i bit = _mm256_shuffle_epi8(
        bits, _mm256_and_si256(_mm256_srli_epi16(code, 4), _mm256_set1_epi8(7)));
    const __m256i leaf = _mm256_loadu_si256(at);
    const __m256i moves = _mm256_and_si256(_mm256_cmpeq_epi8(_mm256_and_si256(byte, bit), bit),
                                           _mm256_cmpeq_epi8(leaf, _mm256_set1_epi8(from)));
    _mm256_storeu_si256(at, _mm256_blendv_epi8(leaf, _mm256_set1_epi8(to), moves));
  }
#else
  for (Index i = 0; i < n_runs * kCodeRun; ++i) {
    if (leaves[i] == from) leaves[i] = set.has(codes[i]) ? to : from;
  }
#endif
}

}  // namespace

void find_leaves(std::span<const Split> tree, const CodeSet* sets, const CodeTable& table,
                 Index rows, Code* leaves) {
  constexpr Index kRowsAtOnce = 2048;  // whose leaves stay in the first-level cache
  for (Index first = 0; first < rows; first += kRowsAtOnce) {
    const Index n_runs = ceil_div(std::min(kRowsAtOnce, rows - first), kCodeRun);
    Code* const part = leaves + first;
    std::fill_n(part, n_runs * kCodeRun, 0);
    for (Code to = 0; const Split split : tree) {
      const Code* codes = table.column(split.input) + first;
      if (split.extent >= 0) {
        move_range(split, codes, ++to, n_runs, part);
      } else {
        move_set(sets[-1 - split.extent], codes, split.leaf, ++to, n_runs, part);
      }
    }
  }
}

}  // namespace fastimpute
