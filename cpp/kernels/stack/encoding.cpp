#include "kernels/stack/encoding.hpp"

#include "support/pages.hpp"

namespace fastimpute {
namespace {

// Just off the middle: the mean of two neighbouring knots is a likely value, and rounding must not
// decide its code.
constexpr double kKnotReach = 0.500123;

std::vector<CodeKind> kinds_of(std::span<const ColumnEncoding> columns) {
  std::vector<CodeKind> kinds;
  for (const ColumnEncoding& column : columns) kinds.push_back(column.kind());
  return kinds;
}

}  // namespace

bool ColumnEncoding::is_sound() const {
  return is_category() ? scores.size() % places.size() == 0
                       : knots.size() == places.size() && std::ssize(knots) < kMostCodes;
}

// Searches with no branch on the value, side by side, as each step of one waits for the last.
template <std::size_t kCount>
auto ColumnEncoding::locate(const std::array<double, kCount>& values) const {
  std::array<Position, kCount> found;
  std::array<Index, kCount> below{};
  for (Index n = std::ssize(knots) - 1; n > 1; n -= n / 2) {
    for (std::size_t k = 0; k < kCount; ++k)
      below[k] += (knots[below[k] + n / 2] <= values[k]) * (n / 2);
  }
  for (std::size_t k = 0; k < kCount; ++k) {
    if (knots.size() <= 1) {
      const Index at = is_category() ? level(values[k]) : 0;
      found[k] = {Code(std::min(at + 1, kMostCodes - 1)), places[at]};
      continue;
    }
    const Index at = below[k];
    const double share = (values[k] - knots[at]) / (knots[at + 1] - knots[at]);
    const auto within = static_cast<float>(std::clamp(share, 0.0, 1.0));
    found[k] = {Code(1 + at + (share > kKnotReach)),
                (1 - within) * places[at] + within * places[at + 1]};
  }
  return found;
}

ColumnEncoding::Position ColumnEncoding::locate(double value) const {
  return locate(std::array{value})[0];
}

ColumnEncoding encode_numbers(std::vector<double> values, Index most_knots) {
  if (values.empty()) return {{0}, {0}, {}};
  std::ranges::sort(values);
  const double n = values.size();
  std::vector<double> distinct, shares, warped;
  double mean = 0, square = 0;
  for (Index first = 0, end = 0; first < n; first = end) {
    // Values that differ only by rounding count as one.
    while (end < n && values[end] - values[first] < 1e-9) ++end;
    const double share = (first + end + 1) / 2.0 / (n + 1);
    distinct.push_back(values[first]), shares.push_back(share);
    warped.push_back(values[first] + std::log(share / (1 - share)) / 1.7);  // near the probit
    mean += (end - first) / n * warped.back();
    square += (end - first) / n * warped.back() * warped.back();
  }
  const double deviation = std::sqrt(std::max(square - mean * mean, 1e-12));
  const Index last = std::ssize(distinct) - 1;
  ColumnEncoding encoding;
  for (Index k = 0, n_passed = -1; k <= last; ++k) {
    if (last >= most_knots) {
      // Even steps in rows, in distinct values and in range each have a say.
      const double range = (distinct[k] - distinct[0]) / (distinct[last] - distinct[0]);
      const Index step = (0.45 * shares[k] + 0.3 * k / last + 0.25 * range) * (most_knots - 1);
      if (std::exchange(n_passed, step) == step && k < last) continue;
    }
    encoding.knots.push_back(distinct[k]);
    encoding.places.push_back((warped[k] - mean) / deviation);
  }
  return encoding;
}

Table embed_levels(const Table& table, std::span<const ColumnEncoding> encodings, Runner& runner) {
  std::vector<Index> firsts{0};
  for (const auto& column : encodings) firsts.push_back(firsts.back() + column.n_scores());
  const auto write = [&](Index i, double* row) {
    for (Index k = 0; k < table.cols(); ++k) {
      if (firsts[k + 1] == firsts[k]) continue;
      const double value = table.row(i)[k];
      const Index width = firsts[k + 1] - firsts[k];
      if (!encodings[k].is_category()) {
        row[firsts[k]] = value;
      } else {
        std::copy_n(&encodings[k].scores[encodings[k].level(value) * width], width,
                    row + firsts[k]);
      }
    }
    for (const auto k : table.gaps(i)) std::fill(row + firsts[k], row + firsts[k + 1], kNaN);
  };
  Matrix scores(table.rows(), firsts.back());
  prefer_huge_pages(scores);
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) write(i, scores.row(i).data());
  });
  return {strided(scores), runner};
}

EncodedTable::EncodedTable(const Table& table, std::span<const ColumnEncoding> encodings,
                           Runner& runner)
    : cells(table),
      columns(encodings),
      codes(table.rows(), kinds_of(encodings)),
      places(table.rows(), table.cols()),
      values_(table.row(0)) {
  prefer_huge_pages(places.data(), places.size() * sizeof(float));
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    for (Index k = 0; k < table.cols(); ++k) {
      Code* const column = codes.column(k);
      constexpr Index kAtOnce = 8;
      Index i = begin;
      for (std::array<double, kAtOnce> values; i + kAtOnce <= end;) {
        for (Index r = 0; r < kAtOnce; ++r) values[r] = table.row(i + r)[k];
        for (const auto [code, place] : columns[k].locate(values))
          column[i] = code, places(i++, k) = place;
      }
      for (; i < end; ++i) {
        const auto [code, place] = columns[k].locate(table.row(i)[k]);
        column[i] = code, places(i, k) = place;
      }
    }
    for (Index i = begin; i < end; ++i) {
      for (const auto k : table.gaps(i)) codes.column(k)[i] = kGap;
    }
  });
}

void EncodedTable::set(Index row, Index column, double value) {
  if (copy_.empty()) {
    copy_.assign(values_, values_ + cells.rows() * cells.stride());
    values_ = copy_.data();
  }
  const auto position = columns[column].locate(value);
  copy_[row * cells.stride() + column] = value;
  codes.column(column)[row] = position.code, places(row, column) = position.place;
}

}  // namespace fastimpute
