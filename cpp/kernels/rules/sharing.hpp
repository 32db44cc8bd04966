// Sharing a total among terms that each have an estimate and a range.
#pragma once

#include "kernels/rules/rules.hpp"

namespace fastimpute {

struct Share {
  Index column;
  double sign, value, weight, step;  // the value has the sign
  Range range;
};

// Adds λ × weight to each value and clamps it, with the λ that gives the total (Bitran and Hax
// 1981).
inline void share_out(std::span<Share> free, double total) {
  while (!free.empty()) {
    double shortfall = total, weights = 0, excess = 0;
    for (const Share& one : free) shortfall -= one.value, weights += one.weight;
    for (Share& one : free) {
      one.value += shortfall * (one.weight / weights);
      excess += one.value - one.range.clamp(one.value);
    }
    const auto fixed = std::ranges::partition(free, [&](const Share& one) {
      return excess > 0 ? one.value < one.range.high : one.value > one.range.low;
    });
    for (Share& one : fixed) total -= one.value = one.range.clamp(one.value);
    if (fixed.empty()) return;
    free = free.first(free.size() - fixed.size());
  }
}

}  // namespace fastimpute
