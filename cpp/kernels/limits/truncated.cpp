#include "kernels/limits/truncated.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace fastimpute {
namespace {

constexpr double kLogRootTwoPi = 0.9189385332046727;
constexpr double kFarTail = 4;       // from here, 40 terms of Laplace's fraction are exact
constexpr double kNarrowBand = 0.2;  // in the log density's change; five Gauss points are exact

double log_density(double x) { return -x * x / 2 - kLogRootTwoPi; }
double mass_above(double x) { return std::erfc(x / std::numbers::sqrt2) / 2; }

// The tail above a bound. Its mean is counted from the bound.
TruncatedNormal tail_above(double bound) {
  if (bound < kFarTail) {
    const double log_mass =
        bound < 0 ? std::log1p(-mass_above(-bound)) : std::log(mass_above(bound));
    const double mean = std::exp(log_density(bound) - log_mass);
    return {log_mass, mean - bound, 1 - mean * (mean - bound)};
  }
  double rest = 0;
  for (int k = 40; k >= 2; --k) rest = k / (bound + rest);
  const double excess = 1 / (bound + rest);
  return {log_density(bound) - std::log(bound + excess), excess, excess * (rest - excess)};
}

TruncatedNormal narrow_band(double lower, double upper) {
  constexpr double kNodes[] = {0, -0.5384693101056831, 0.5384693101056831, -0.906179845938664,
                               0.906179845938664};
  constexpr double kWeights[] = {0.5688888888888889, 0.4786286704993665, 0.2369268850561891};
  const double half = (upper - lower) / 2, middle = lower + half;
  double sums[3] = {};
  for (int k = 0; k < 5; ++k) {
    const double x = half * kNodes[k],
                 mass = kWeights[(k + 1) / 2] * std::exp(-x * (middle + x / 2));
    sums[0] += mass, sums[1] += mass * x, sums[2] += mass * x * x;
  }
  const double mean = sums[1] / sums[0];
  return {log_density(middle) + std::log(half * sums[0]), middle + mean,
          sums[2] / sums[0] - mean * mean};
}

}  // namespace

TruncatedNormal truncated_moments(double lower, double upper) {
  if (lower + upper < 0) {
    const TruncatedNormal mirrored = truncated_moments(-upper, -lower);
    return {mirrored.log_mass, -mirrored.mean, mirrored.variance};
  }
  const double width = upper - lower;
  if (width * std::max(upper, 1.0) < kNarrowBand) return narrow_band(lower, upper);
  if (lower < 0) {
    const double mass = 1 - mass_above(-lower) - mass_above(upper);
    const double low = std::exp(log_density(lower)), high = std::exp(log_density(upper));
    const double mean = (low - high) / mass;
    const double edges = (low > 0 ? lower * low : 0) - (high > 0 ? upper * high : 0);
    return {std::log(mass), mean, 1 + edges / mass - mean * mean};
  }
  const TruncatedNormal near = tail_above(lower);
  if (!(width < 40)) return {near.log_mass, lower + near.mean, near.variance};
  // The band is one tail less another.
  const TruncatedNormal far = tail_above(upper);
  const double share =
      std::exp(-width * (lower + width / 2)) * (lower + near.mean) / (upper + far.mean);
  const double mean = (near.mean - share * (width + far.mean)) / (1 - share);
  const double squares = near.variance + std::pow(near.mean - mean, 2) -
                         share * (far.variance + std::pow(width + far.mean - mean, 2));
  return {near.log_mass + std::log1p(-share), lower + mean, squares / (1 - share)};
}

double truncated_quantile(double lower, double upper, double score) {
  if (lower + upper < 0) return -truncated_quantile(-upper, -lower, -score);
  if (std::isinf(lower)) return score;
  const double start = tail_above(lower).log_mass;
  const double share = std::isinf(upper) ? 0 : std::exp(tail_above(upper).log_mass - start);
  const double wanted = start + std::log(mass_above(score) + mass_above(-score) * share);
  // The log of the tail is concave, so from above Newton's steps never overshoot.
  double x = std::min(upper, std::sqrt(std::max(-2 * wanted, 0.0)));
  for (int k = 0; k < 100; ++k) {
    const TruncatedNormal tail = tail_above(x);
    const double step = (tail.log_mass - wanted) / std::exp(log_density(x) - tail.log_mass);
    if (!(step < -1e-13 * std::abs(x))) break;
    x += step;
  }
  return std::min(std::max(x, lower), upper);
}

}  // namespace fastimpute
