// Compiled without fused multiply-add, and summed in the order of NumPy's pairwise sum, so that
// even rows a last bit apart rank as they do in a plain NumPy search.
#include "kernels/neighbours/distance.hpp"

namespace fastimpute {
namespace {

double sum_of_squares(const double* x, const double* y, Index length, double& shared) {
  if (length > 128) {
    const Index half = length / 16 * 8;
    const double first = sum_of_squares(x, y, half, shared);
    return first + sum_of_squares(x + half, y + half, length - half, shared);
  }
  Lanes low = Lanes::Zero(), high = Lanes::Zero(), count = Lanes::Zero();
  const auto add = [&](Lanes& sum, Index k) {
    const Lanes square = (load(x + k) - load(y + k)).square();
    sum += (square == square).select(square, 0.0);
    count += (square == square).select(Lanes::Ones(), 0.0);
  };
  Index k = 0;
  for (; k + 8 <= length; k += 8) add(low, k), add(high, k + 4);
  double sum =
      ((low[0] + low[1]) + (low[2] + low[3])) + ((high[0] + high[1]) + (high[2] + high[3]));
  shared += count.sum();
  for (; k < length; ++k) {
    const double square = (x[k] - y[k]) * (x[k] - y[k]);
    sum += square == square ? square : 0;
    shared += square == square;
  }
  return sum;
}

}  // namespace

double squared_distance(const double* x, const double* y, Index length, bool rescale) {
  double shared = 0;
  const double sum = sum_of_squares(x, y, length, shared);
  if (shared == 0) return kNaN;
  return rescale ? sum / shared * length : sum;
}

}  // namespace fastimpute
