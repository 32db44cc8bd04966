#include "kernels/neighbours/spatial_order.hpp"

#include <bit>
#include <cstdint>

namespace fastimpute {
namespace {

constexpr Index kRunRows = 64;
constexpr Index kPatternColumns = 32;  // beyond which few rows share a pattern anyway
constexpr Index kSpreadSample = 32;    // rows, from which a column's spread is judged

struct KeyedRow {
  double key;
  Index row;

  bool operator<(const KeyedRow& other) const {
    return key < other.key || (key == other.key && row < other.row);
  }
};

struct RowRange {
  Index begin, end;

  bool spans_runs() const { return begin / kRunRows < (end - 1) / kRunRows; }

  // The boundary of runs, of the largest size that it holds two of, that is nearest its middle.
  Index middle() const {
    Index unit = kRunRows;
    while (2 * unit * kRunRows <= end - begin) unit *= kRunRows;
    const Index nearest = (begin + end + unit) / (2 * unit) * unit;
    return nearest <= begin ? nearest + unit : nearest >= end ? nearest - unit : nearest;
  }
};

// By mean absolute difference, which one outlier sways less than it would the range.
Index widest_column(MatrixView table, std::span<const KeyedRow> rows) {
  const Index step = std::max<Index>(std::ssize(rows) / kSpreadSample, 1);
  Eigen::RowVectorXd spreads = Eigen::RowVectorXd::Zero(table.cols());
  for (Index r = 0, half = std::ssize(rows) / 2; r < half; r += step) {
    spreads += (table.row(rows[r].row) - table.row(rows[r + half].row)).cwiseAbs();
  }
  Index widest = 0;
  spreads.array().isNaN().select(-1.0, spreads).maxCoeff(&widest);
  return widest;
}

}  // namespace

std::vector<Index> spatial_order(MatrixView table, std::span<const Index> rows, Runner& runner) {
  const Index n = std::ssize(rows);
  std::vector<KeyedRow> keyed(n);
  for (Index r = 0; r < n; ++r) {
    std::uint32_t pattern = 0;
    for (Index k = 0; k < std::min(table.cols(), kPatternColumns); ++k) {
      pattern = pattern << 1 | std::isnan(table(rows[r], k));
    }
    keyed[r] = {pattern - 0x1p32 * std::popcount(pattern), rows[r]};
  }
  runner.checkpoint();
  std::sort(keyed.begin(), keyed.end());
  std::vector<RowRange> ranges;
  for (Index r = 0; r < n && table.cols() > 0; ++r) {
    if (r == 0 || keyed[r].key != keyed[r - 1].key) ranges.push_back({r, r});
    ++ranges.back().end;
  }

  while (std::erase_if(ranges, [](RowRange one) { return !one.spans_runs(); }), !ranges.empty()) {
    std::vector<RowRange> halves(2 * ranges.size());
    const Blocks blocks{std::ssize(ranges), std::ssize(ranges) / 64 + 1};
    runner.for_blocks(blocks, [&](Index first, Index last) {
      for (Index k = first; k < last; ++k) {
        const auto [begin, end] = ranges[k];
        const Index middle = ranges[k].middle();
        const std::span own = std::span(keyed).subspan(begin, end - begin);
        const Index column = widest_column(table, own);
        for (auto& [key, row] : own) key = std::isnan(table(row, column)) ? 0 : table(row, column);
        std::nth_element(own.begin(), own.begin() + (middle - begin), own.end());
        halves[2 * k] = {begin, middle}, halves[2 * k + 1] = {middle, end};
      }
    });
    ranges = std::move(halves);
  }
  std::vector<Index> order(n);
  std::ranges::transform(keyed, order.begin(), &KeyedRow::row);
  return order;
}

}  // namespace fastimpute
