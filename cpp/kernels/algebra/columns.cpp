#include "kernels/algebra/columns.hpp"

#include <cmath>

namespace fastimpute {
namespace {

// The range of each column, padded. Comparisons with NaN fail, which passes over the gaps.
void find_ranges(const StridedArray& source, Runner& runner, Vector& minimum, Vector& maximum) {
  const Index width = padded(source.cols);
  minimum.setConstant(width, kInfinity);
  maximum.setConstant(width, -kInfinity);
  std::mutex mutex;
  runner.for_blocks(row_blocks(source.rows, width), [&](Index begin, Index end) {
    Vector row = Vector::Zero(width);
    Vector low = Vector::Constant(width, kInfinity), high = -low;
    for (Index i = begin; i < end; ++i) {
      source.read_row(i, row.data());
      low = (row.array() < low.array()).select(row, low);
      high = (row.array() > high.array()).select(row, high);
    }
    const std::lock_guard lock(mutex);
    minimum = minimum.cwiseMin(low);
    maximum = maximum.cwiseMax(high);
  });
  // Adding zero turns −0 into +0, so the order in which blocks finish leaves no trace.
  minimum.array() += 0.0;
  maximum.array() += 0.0;
}

enum Sum { kCount, kFirstPower, kSecondPower, kFractional, kSums };

// Sums of the powers of x · shrink − origin.
Matrix power_sums(const StridedArray& source, const Vector& shrink, const Vector& origin,
                  Runner& runner) {
  constexpr double kAllWhole = 0x1p52;  // adding this rounds away the fraction
  const Index width = padded(source.cols);
  const auto add_block = [&](Index begin, Index end, Matrix& sums) {
    Vector row = Vector::Zero(width);
    for (Index i = begin; i < end; ++i) {
      source.read_row(i, row.data());
      for (Index k = 0; k < width; k += kLanes) {
        const auto add = [&](Sum sum, const Lanes& x) {
          store(&sums(sum, k), load(&sums(sum, k)) + x);
        };
        const Lanes x = load(&row[k]), size = x.abs().min(kAllWhole);
        const Lanes u = (x == x).select(x * load(&shrink[k]) - load(&origin[k]), 0.0);
        const Lanes seen = (x == x).select(Lanes::Ones(), 0.0);
        add(kCount, seen);
        add(kFirstPower, u);
        add(kSecondPower, u * u);
        add(kFractional, ((size + kAllWhole) - kAllWhole == size).select(0.0, seen));
      }
    }
  };
  return runner.sum_blocks(row_blocks(source.rows, width), kSums, width, add_block);
}

}  // namespace

// Values are shrunk by a power of two, which is exact and keeps their squares in range, and taken
// about the point of their range nearest zero, which keeps a large origin from cancelling.
ColumnSummary summarise_columns(const StridedArray& source, Runner& runner) {
  Vector minimum, maximum;
  find_ranges(source, runner, minimum, maximum);
  Vector shrink = Vector::Ones(minimum.size()), origin = Vector::Zero(minimum.size());
  for (Index k = 0; k < source.cols; ++k) {
    const double size = std::max(-minimum[k], maximum[k]);
    if (!std::isfinite(size) || size == 0) continue;
    shrink[k] = std::ldexp(1.0, -std::clamp(std::ilogb(size), -1000, 1000));
    origin[k] = std::clamp(0.0, minimum[k], maximum[k]) * shrink[k];
  }
  const Matrix sums = power_sums(source, shrink, origin, runner);

  const auto of = [&](Sum sum) { return sums.row(sum).transpose().array(); };
  const Eigen::ArrayXd mean = of(kFirstPower) / of(kCount);
  const Eigen::ArrayXd variance = (of(kSecondPower) / of(kCount) - mean.square()).abs();
  const Index d = source.cols;
  return {.count = of(kCount).head(d),
          .minimum = minimum.head(d),
          .maximum = maximum.head(d),
          .mean = ((origin.array() + mean) / shrink.array()).head(d),
          .deviation = (variance.sqrt() / shrink.array()).head(d),
          .fractional = of(kFractional).head(d)};
}

Vector column_medians(const Table& table, Runner& runner) {
  Vector medians = Vector::Constant(table.cols(), kNaN);
  // A task reads a few neighbouring columns, which share their cache lines.
  const Index width = table.rows() < 1000 ? 256 : kLanes;
  runner.for_blocks({table.cols(), width}, [&](Index begin, Index end) {
    Matrix observed(end - begin, table.rows() + 1);
    std::vector<Index> count(end - begin, 0);
    for (Index i = 0; i < table.rows(); ++i) {
      for (Index k = begin; k < end; ++k) observed(k - begin, count[k - begin]++) = table.row(i)[k];
      for (const auto k : table.gaps(i)) {
        if (k >= end) break;
        if (k >= begin) --count[k - begin];
      }
    }
    for (Index k = begin; k < end; ++k) {
      runner.checkpoint();
      medians[k] = median_of({&observed(k - begin, 0), static_cast<std::size_t>(count[k - begin])});
    }
  });
  return medians;
}

double median_of(std::span<double> values) {
  if (values.empty()) return kNaN;
  const auto middle = values.begin() + values.size() / 2;
  std::nth_element(values.begin(), middle, values.end());
  if (values.size() % 2 == 1) return *middle;
  return *std::max_element(values.begin(), middle) / 2 + *middle / 2;
}

}  // namespace fastimpute
