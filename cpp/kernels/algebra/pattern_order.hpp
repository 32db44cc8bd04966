// The order in which a table's rows are solved, and its division among threads.
#pragma once

#include <array>

#include "support/table.hpp"

namespace fastimpute {

// Up to this many gaps, a row's factorisation costs no more than the rest of its work.
inline constexpr Index kMostCheapGaps = 12;

// Whether a row is better solved from its observed cells than from its gaps.
inline bool is_sparse_row(const Table& table, Index row) {
  return table.n_gaps(row) > std::max(kMostCheapGaps, table.cols() / 2);
}

// About the processor cycles that an iteration of EM spends on the mean row.
double expectation_cost(const Table& table);

// Rows are ordered by number of gaps and then by pattern, so that systems of one size are solved
// together and equal patterns share a factorisation. Those with few gaps stay within their block,
// which the cache holds; the rest follow, ordered across the whole table.
std::vector<Index> rows_by_pattern(const Table& table, Runner& runner);

// That order, cut into parts for the threads.
class PatternOrder {
 public:
  PatternOrder(const Table& table, Runner& runner);

  std::span<const Index> rows() const { return order_; }
  std::span<const Index> sparse_rows() const { return rows().subspan(first_sparse_); }

  // Runs of rows of about equal cost. Each is of sparse rows only, or has none.
  Index n_parts() const { return std::ssize(cuts_) - 1; }
  std::span<const Index> part(Index p) const {
    return rows().subspan(cuts_[p], cuts_[p + 1] - cuts_[p]);
  }
  bool is_sparse_part(Index p) const { return cuts_[p] >= first_sparse_; }

  // Whether solving the sparse rows from their observed cells saves more in one pass than it costs
  // to invert the form and to turn the sums back.
  bool repays_inversion() const { return repays_inversion_; }

 private:
  void cut_parts(const Table& table);

  std::vector<Index> order_, cuts_;
  Index first_sparse_ = 0;
  bool repays_inversion_ = false;
};

// A short batch repeats its last row.
inline std::array<Index, kLanes> spread_over_lanes(std::span<const Index> batch) {
  std::array<Index, kLanes> rows;
  for (Index lane = 0; lane < kLanes; ++lane) {
    rows[lane] = batch[std::min(lane, std::ssize(batch) - 1)];
  }
  return rows;
}

// Calls visit(batch) on each run of up to four rows.
template <class Visit>
void for_batches(std::span<const Index> rows, const Visit& visit) {
  for (std::size_t first = 0; first < rows.size(); first += kLanes) {
    visit(rows.subspan(first, std::min<std::size_t>(kLanes, rows.size() - first)));
  }
}

// The same, passing over the runs that have no gap.
template <class Visit>
void for_incomplete_batches(const Table& table, std::span<const Index> rows, const Visit& visit) {
  constexpr Index kAhead = 2 * kLanes;  // rows; the processor cannot foresee this order
  for_batches(rows, [&](std::span<const Index> batch) {
    const Index next = batch.data() - rows.data() + kAhead;
    for (Index r = next; r < std::min(next + kLanes, std::ssize(rows)); ++r) {
      if (r + kAhead < std::ssize(rows)) table.prefetch_index(rows[r + kAhead]);
      if (table.n_gaps(rows[r]) > 0) table.prefetch_row(rows[r]);
    }
    if (std::ranges::any_of(batch, [&](Index i) { return table.n_gaps(i) > 0; })) visit(batch);
  });
}

}  // namespace fastimpute
