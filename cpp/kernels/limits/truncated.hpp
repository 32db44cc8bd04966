// The standard normal distribution between two bounds, either of which may be infinite. Nothing
// cancels far out in a tail, or between bounds that are close.
#pragma once

namespace fastimpute {

struct TruncatedNormal {
  double log_mass, mean, variance;
};

TruncatedNormal truncated_moments(double lower, double upper);

// The value whose rank between the bounds is that of `score` in the whole distribution.
double truncated_quantile(double lower, double upper, double score);

}  // namespace fastimpute
