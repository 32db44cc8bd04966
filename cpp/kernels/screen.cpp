#include "kernels/screen.hpp"

#include "kernels/columns.hpp"

namespace fastimpute {
namespace {

using Floats = Eigen::Array<float, 8, 1>;
constexpr Index kPieces = Screen::kPanel / 8;

constexpr double kRoundoff = 0x1p-24 * 1.01;  // of float32, with room for second-order terms
constexpr double kFarthest = 1e15;  // moving a target in to here only shortens its distances
constexpr double kUnderflow = 1e-18;

Floats piece(const Screen::Panel& panel, Index index) { return panel.segment<8>(8 * index); }

// Adds (x mask − y)² for each observed column of the target, with the sums held in registers.
template <bool kMasked>
void sum_squares(const Screen::Probe& probe, const Screen::Panel* values,
                 const Screen::Panel* masks, Screen::Panel& result) {
  Floats sums[kPieces];
  std::fill_n(sums, kPieces, Floats::Zero());
  const float* x = probe.values.data();
  for (const auto column : probe.observed) {
    const Floats target = Floats::Constant(*x++);
    for (Index p = 0; p < kPieces; ++p) {
      Floats difference;
      if constexpr (kMasked) {
        difference = target * piece(masks[column], p) - piece(values[column], p);
      } else {
        difference = target - piece(values[column], p);
      }
      sums[p] += difference * difference;
    }
  }
  for (Index p = 0; p < kPieces; ++p) result.segment<8>(8 * p) = sums[p];
}

}  // namespace

Screen::Bits Screen::Scores::below(float limit) const {
  Bits bits = 0;
#if defined(__AVX2__)
  for (int k = 0; k < kPanel; k += 8) {
    const __m256 bound = _mm256_mul_ps(_mm256_set1_ps(limit), _mm256_loadu_ps(&weights[k]));
    const __m256 is_below = _mm256_cmp_ps(_mm256_loadu_ps(&sums[k]), bound, _CMP_LT_OQ);
    bits |= static_cast<Bits>(_mm256_movemask_ps(is_below)) << k;
  }
#elif defined(EIGEN_VECTORIZE_SSE2)
  for (int k = 0; k < kPanel; k += 4) {
    const __m128 bound = _mm_mul_ps(_mm_set1_ps(limit), _mm_loadu_ps(&weights[k]));
    bits |= static_cast<Bits>(_mm_movemask_ps(_mm_cmplt_ps(_mm_loadu_ps(&sums[k]), bound))) << k;
  }
#else
  for (int k = 0; k < kPanel; ++k) bits |= static_cast<Bits>(sums[k] < limit * weights[k]) << k;
#endif
  return bits;
}

Screen::Screen(MatrixView reference, bool rescale, Runner& runner)
    : cols_(reference.cols()), rescale_(rescale), counts_(ceil_div(reference.rows(), kPanel)) {
  choose_units(reference);
  values_.resize(n_panels() * cols_);
  masks_.resize(n_panels() * cols_);
  observing_.resize(n_panels() * cols_);
  has_gaps_.resize(n_panels());
  runner.for_blocks({n_panels(), 8}, [&](Index begin, Index end) {
    for (Index panel = begin; panel < end; ++panel) {
      counts_[panel].setZero();
      for (Index k = 0; k < cols_; ++k) {
        const Index at = panel * cols_ + k;
        for (Index r = 0, i = panel * kPanel; r < kPanel; ++r, ++i) {
          const bool is_observed = i < reference.rows() && !std::isnan(reference(i, k));
          values_[at][r] = is_observed ? static_cast<float>(in_units(reference(i, k), k)) : 0;
          masks_[at][r] = is_observed;
          observing_[at] |= static_cast<Bits>(is_observed) << r;
        }
        counts_[panel] += masks_[at];
        has_gaps_[panel] |= ~observing_[at] != 0;
      }
    }
  });
}

// Any centre and unit are correct. A median keeps the error bound small in spite of outliers, and
// the unit keeps squares inside float32.
void Screen::choose_units(MatrixView reference) {
  centre_.setZero(cols_);
  std::vector<double> sample;
  for (Index k = 0; k < cols_; ++k) {
    sample.clear();
    for (Index i = 0; i < reference.rows(); i += reference.rows() / 32 + 1) {
      if (!std::isnan(reference(i, k))) sample.push_back(reference(i, k));
    }
    if (!sample.empty()) centre_[k] = median_of(sample);
  }
  Eigen::Array<double, 1, Eigen::Dynamic> reach = Eigen::RowVectorXd::Zero(cols_);
  for (Index i = 0; i < reference.rows(); ++i) {
    const auto distance = (reference.row(i) - centre_.transpose()).array().abs();
    reach = (distance > reach).select(distance, reach);
  }
  const double largest = cols_ > 0 ? reach.maxCoeff() : 0;
  // Past this range the exact squares themselves overflow or vanish, so nothing may be ruled out.
  unit_ = largest > 1e-100 && largest < 1e100 ? std::ldexp(1.0, 40 - std::ilogb(largest)) : 0;
  if (unit_ == 0) centre_.setZero();
}

// Rounding x and y moves x − y by at most u (|x| + |y|) ≤ 2 u |x| + u |x − y|. The second part is
// relative to the distance, and `limit` allows for it.
Screen::Probe Screen::prepare(const double* target) const {
  Probe probe;
  double largest = 0, squares = 0;
  for (std::int32_t k = 0; k < cols_; ++k) {
    (std::isnan(target[k]) ? probe.gaps : probe.observed).push_back(k);
    if (std::isnan(target[k])) continue;
    const double value = unit_ > 0 ? std::clamp(in_units(target[k], k), -kFarthest, kFarthest) : 0;
    probe.values.push_back(static_cast<float>(value));
    largest = std::max(largest, std::abs(value));
    squares += value * value;
  }
  probe.error = 2 * kRoundoff * (rescale_ ? largest : std::sqrt(squares)) + kUnderflow;
  return probe;
}

float Screen::limit(const Probe& probe, double distance) const {
  const double root = std::sqrt(rescale_ ? distance / cols_ : distance) * unit_ + probe.error;
  const double bound = root * root * (1 + 2 * (cols_ + 12) * kRoundoff);
  return bound < 1e38 ? static_cast<float>(bound) : std::numeric_limits<float>::infinity();
}

void Screen::score(const Probe& probe, Index panel, Scores& scores) const {
  const Panel* values = values_.data() + panel * cols_;
  const Panel* masks = masks_.data() + panel * cols_;
  if (!has_gaps_[panel]) {
    sum_squares<false>(probe, values, masks, scores.sums);
    const float shared = static_cast<float>(probe.observed.size());
    scores.weights.setConstant(rescale_ ? shared : std::min(shared, 1.0f));
    return;
  }
  sum_squares<true>(probe, values, masks, scores.sums);
  Floats shared[kPieces];
  for (Index p = 0; p < kPieces; ++p) shared[p] = piece(counts_[panel], p);
  for (const auto column : probe.gaps) {
    for (Index p = 0; p < kPieces; ++p) shared[p] -= piece(masks[column], p);
  }
  const float most = rescale_ ? static_cast<float>(cols_) : 1;
  for (Index p = 0; p < kPieces; ++p) scores.weights.segment<8>(8 * p) = shared[p].min(most);
}

}  // namespace fastimpute
