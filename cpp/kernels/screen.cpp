#include "kernels/screen.hpp"

#include "kernels/columns.hpp"

namespace fastimpute {
namespace {

constexpr double kRoundoff = 0x1p-24 * 1.01;  // of float32, with room for second-order terms
constexpr double kFarthest = 1e15;  // moving a target in to here only shortens its distances
constexpr double kUnderflow = 1e-18;

// Adds (x mask − y)² for each observed column of the target, with the sums held in registers.
template <bool kMasked>
void sum_squares(const Screen::Probe& probe, const Panel* values, const Panel* masks,
                 Panel& result) {
  Piece sums[kPieces];
  std::fill_n(sums, kPieces, Piece::Zero());
  const float* x = probe.values.data();
  for (const auto column : probe.observed) {
    const Piece target = Piece::Constant(*x++);
    for (Index p = 0; p < kPieces; ++p) {
      Piece difference;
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

Screen::Screen(MatrixView reference, bool rescale, Runner& runner)
    : cols_(reference.cols()), rescale_(rescale), counts_(ceil_div(reference.rows(), kPanelRows)) {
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
        for (Index r = 0, i = panel * kPanelRows; r < kPanelRows; ++r, ++i) {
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
  subtract(counts_[panel], masks, probe.gaps, scores.weights);
  if (!rescale_) scores.weights = scores.weights.min(1);
}

}  // namespace fastimpute
