// Advice to the system about large, new matrices.
#pragma once

#include <cstdint>

#include "support/matrix.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace fastimpute {

// First touches of 4 kB pages cost more than the work on them; NumPy gives the same advice.
inline void prefer_huge_pages([[maybe_unused]] const void* first,
                              [[maybe_unused]] std::uintptr_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t kPage = 4096, kWorthwhile = 4 << 20;
  if (bytes < kWorthwhile) return;
  const auto start = (reinterpret_cast<std::uintptr_t>(first) + kPage - 1) & ~(kPage - 1);
  madvise(reinterpret_cast<void*>(start), bytes - kPage, MADV_HUGEPAGE);
#endif
}

inline void prefer_huge_pages(Matrix& matrix) {
  prefer_huge_pages(matrix.data(), matrix.size() * sizeof(double));
}

}  // namespace fastimpute
