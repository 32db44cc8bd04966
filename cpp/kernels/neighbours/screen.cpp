#include "kernels/neighbours/screen.hpp"

#include <numeric>

#include "kernels/algebra/columns.hpp"
#include "kernels/neighbours/top_k.hpp"
#include "support/pages.hpp"

namespace fastimpute {
namespace {

constexpr double kRoundoff = 0x1p-24 * 1.01;  // of float32, with room for second-order terms
constexpr double kFarthest = 1e15;    // moving a target in to here only shortens its distances
constexpr double kUnderflow = 1e-18;  // a difference whose square float32 may flush to zero
constexpr float kFloatInfinity = std::numeric_limits<float>::infinity();

// Adds (x mask − y)² for each observed column of the target, with the sums held in registers.
// Rows of one pattern need no masks. For them it returns the number of columns shared.
template <bool kMasked>
float sum_squares(const Screen::Row& row, const FloatTile* values, const FloatTile* masks,
                  const RowBits* observing, FloatTile& result) {
  Packet<float> sums[kTilePackets];
  for_packets([&](Index p) { sums[p] = Packet<float>::Constant(0); });
  const float* x = row.values.data();
  float n_shared = 0;
  for (const auto column : row.observed) {
    const Packet<float> target = Packet<float>::Constant(*x++);
    if constexpr (!kMasked) {
      if (!observing[column]) continue;
      ++n_shared;
    }
    for_packets([&](Index p) {
      Packet<float> difference;
      if constexpr (kMasked) {
        difference = target * packet(masks[column], p) - packet(values[column], p);
      } else {
        difference = target - packet(values[column], p);
      }
      sums[p] += difference * difference;
    });
  }
  for_packets([&](Index p) { packet(result, p) = sums[p]; });
  return n_shared;
}

}  // namespace

Screen::Screen(MatrixView reference, bool rescale, Runner& runner, std::vector<Index> numbers)
    : reference_(reference),
      numbers_(std::move(numbers)),
      cols_(reference.cols()),
      rescale_(rescale),
      counts_(ceil_div(reference.rows(), kRows)) {
  choose_units(reference);
  values_.resize(n_tiles() * cols_);
  masks_.resize(n_tiles() * cols_);
  prefer_huge_pages(values_.data(), values_.size() * sizeof(FloatTile));
  observing_.resize(n_tiles() * cols_);
  has_one_pattern_.resize(n_tiles(), true);
  lowest_rows_.resize(n_tiles());
  runner.for_blocks({n_tiles(), 8}, [&](Index begin, Index end) {
    for (Index tile = begin; tile < end; ++tile) {
      const Index count = std::min(kRows, reference.rows() - tile * kRows);
      const Index first = tile * kRows;
      lowest_rows_[tile] =
          numbers_.empty() ? first : std::ranges::min(std::span(numbers_).subspan(first, count));
      counts_[tile].setZero();
      for (Index k = 0, at = tile * cols_; k < cols_; ++k, ++at) {
        for (Index r = 0; r < kRows; ++r) {
          const double value = r < count ? reference(first + r, k) : kNaN;
          const bool is_observed = !std::isnan(value);
          values_[at][r] = is_observed ? static_cast<float>(in_units(value, k)) : 0;
          masks_[at][r] = is_observed;
          observing_[at] |= static_cast<RowBits>(is_observed) << r;
        }
        counts_[tile] += masks_[at];
        has_one_pattern_[tile] &= observing_[at] == 0 || ~observing_[at] == 0;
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
Screen::Row Screen::prepare(const double* target) const {
  Row row;
  const Index n_gaps =
      std::count_if(target, target + cols_, [](double x) { return std::isnan(x); });
  row.gaps.reserve(n_gaps), row.observed.reserve(cols_ - n_gaps),
      row.values.reserve(cols_ - n_gaps);
  double largest = 0, squares = 0;
  for (std::int32_t k = 0; k < cols_; ++k) {
    (std::isnan(target[k]) ? row.gaps : row.observed).push_back(k);
    if (std::isnan(target[k])) continue;
    const double value = unit_ > 0 ? std::clamp(in_units(target[k], k), -kFarthest, kFarthest) : 0;
    row.values.push_back(static_cast<float>(value));
    largest = std::max(largest, std::abs(value));
    squares += value * value;
  }
  row.error = 2 * kRoundoff * (rescale_ ? largest : std::sqrt(squares)) + kUnderflow;
  return row;
}

float Screen::limit(double error, double distance) const {
  const double root = std::sqrt(rescale_ ? distance / cols_ : distance) * unit_ + error;
  const double bound = root * root * (1 + 2 * (cols_ + 12) * kRoundoff);
  return bound < 1e38 ? static_cast<float>(bound) : kFloatInfinity;
}

void Screen::score(const Row& row, Index tile, Scores& scores) const {
  const FloatTile* values = values_.data() + tile * cols_;
  const FloatTile* masks = masks_.data() + tile * cols_;
  if (has_one_pattern_[tile]) {
    const float shared = sum_squares<false>(row, values, masks, observing(tile), scores.sums);
    scores.weights.setConstant(rescale_ ? shared : std::min(shared, 1.0f));
    return;
  }
  sum_squares<true>(row, values, masks, observing(tile), scores.sums);
  subtract_tiles(counts_[tile], masks, row.gaps, scores.weights);
  if (!rescale_) scores.weights = scores.weights.min(1);
}

Screen::PatternScores::PatternScores(const Screen& screen, const double* target,
                                     const Vector& weights, Index excluded)
    : screen_(screen),
      target_(screen.prepare(target)),
      heaviest_(std::max(weights.maxCoeff(), std::numeric_limits<double>::min())),
      squares_(screen.values_.size()),
      totals_(screen.n_tiles(), FloatTile::Zero()),
      order_(screen.n_tiles() * kRows) {
  const Index cols = screen.cols_;
  // Rounded down, so that a score stays below the distance even where the weight is subnormal.
  const Eigen::VectorXf shares = (weights / heaviest_).cast<float>().unaryExpr([](float share) {
    return std::nextafter(share, 0.0f);
  });
  for (Index tile = 0; tile < n_tiles(); ++tile) {
    for (Index k = 0, at = tile * cols; k < cols; ++k, ++at) {
      squares_[at] = shares[k] * (screen.values_[at] - target_.values[k]).square();
      totals_[tile] += squares_[at];
    }
    totals_[tile] *= static_cast<float>(1 - 2 * (cols + 4) * kRoundoff);
  }
  std::iota(order_.begin(), order_.end(), 0);
  totals_[excluded / kRows][excluded % kRows] = kFloatInfinity;
  totals_.back().tail(n_tiles() * kRows - screen.reference_.rows()).setConstant(kFloatInfinity);
  bring_nearest_forward();
}

void Screen::PatternScores::bring_nearest_forward() {
  const auto total = [&](Index i) -> float& { return totals_[i / kRows][i % kRows]; };
  TopK nearest(kRows);
  for (Index i = 0; i < std::ssize(order_); ++i) nearest.offer({total(i), i});
  const Index cols = screen_.cols_;
  for (Index front = 0; const Neighbour near : nearest.sorted()) {
    Index i = near.row;
    while (i < front) i = order_[i];  // an earlier swap moved it to where that row came from
    std::swap(order_[front], order_[i]);
    std::swap(total(front), total(i));
    for (Index k = 0; k < cols; ++k) {
      std::swap(squares_[k][front], squares_[i / kRows * cols + k][i % kRows]);
    }
    ++front;
  }
}

}  // namespace fastimpute
