#include "kernels/preparing/rows.hpp"

#include <bit>
#include <cmath>

#include "support/pages.hpp"

namespace fastimpute {
namespace {

// Calls visit(first row, place, cells) for each column of each block, which suits either layout.
template <class Visit>
void for_cells(const StridedArray& source, const IndexVector& columns, Runner& runner,
               const Visit& visit) {
  runner.for_blocks(row_blocks(source.rows, columns.size()), [&](Index begin, Index end) {
    const StridedArray block = source.some_rows(begin, end);
    Vector cells(end - begin);
    for (Index k = 0; k < columns.size(); ++k) {
      block.read_column(columns[k], cells.data());
      visit(begin, k, cells);
    }
  });
}

}  // namespace

Matrix take_rows(const StridedArray& source, const IndexVector& rows, Runner& runner) {
  Matrix taken(source.cols, rows.size());
  prefer_huge_pages(taken);
  runner.for_blocks(row_blocks(rows.size(), source.cols), [&](Index begin, Index end) {
    for (Index k = 0; k < source.cols; ++k) {
      for (Index i = begin; i < end; ++i) taken(k, i) = source.at(rows[i], k);
    }
  });
  return taken;
}

IndexVector rows_with_gaps(const StridedArray& source, const IndexVector& columns, Runner& runner) {
  std::vector<std::uint8_t> has_gaps(source.rows);
  for_cells(source, columns, runner, [&](Index first, Index, const Vector& cells) {
    std::uint8_t* __restrict const marks = &has_gaps[first];
    const double* __restrict const x = cells.data();
    for (Index i = 0, n = cells.size(); i < n; ++i) marks[i] |= std::isnan(x[i]);
  });
  IndexVector rows(std::ranges::count(has_gaps, 1));
  for (Index i = 0, at = 0; at < rows.size(); at += has_gaps[i++]) rows[at] = i;
  return rows;
}

Hashes hash_rows(const StridedArray& source, const IndexVector& columns, Index first_place,
                 Runner& runner) {
  Hashes hashes = Hashes::Zero(source.rows);
  for_cells(source, columns, runner, [&](Index first, Index k, const Vector& cells) {
    const std::uint64_t salt = (first_place + columns[k] + 1) * 0x9E3779B97F4A7C15;
    for (Index i = 0; i < cells.size(); ++i) {
      auto x =
          std::bit_cast<std::uint64_t>(std::isnan(cells[i]) ? kInfinity : cells[i] + 0.0) + salt;
      x = (x ^ x >> 32) * 0xBF58476D1CE4E5B9, x = (x ^ x >> 29) * 0x94D049BB133111EB;
      hashes[first + i] += x ^ x >> 32;
    }
  });
  return hashes;
}

}  // namespace fastimpute
