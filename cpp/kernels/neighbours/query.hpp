// One target's neighbour search in progress. Rows may be offered in any order.
#pragma once

#include "kernels/neighbours/screen.hpp"
#include "kernels/neighbours/top_k.hpp"

namespace fastimpute {

struct SearchOptions {
  Index n_neighbours;
  bool per_column;  // a list for each gap, from the rows that observe its column; else one list
};

// A reference row that passed the screen, or a box of them.
struct Candidate {
  float score;
  std::uint32_t row;  // its place in the screen

  bool operator<(const Candidate& other) const {
    return score < other.score || (score == other.score && row < other.row);
  }
};

class NeighbourQuery {
 public:
  // It fills `lists`, from the rows of the screen's reference.
  NeighbourQuery(const Screen& screen, const double* target, const Screen::Row& screened,
                 SearchOptions options, std::vector<TopK>& lists);

  // No row from `lowest_row` on that scores this or more can enter a list.
  float loosest_limit(Index lowest_row) const {
    float limit = 0;
    for (const Entry& entry : entries_) {
      if (lowest_row < entry.last_row) limit = std::max(limit, entry.limit);
    }
    return limit;
  }

  // Whether a row or a box could enter a list. observes(column) says if it could donate to one.
  template <class Observes>
  bool admits(float score, Index lowest_row, const Observes& observes) const {
    return std::ranges::any_of(entries_, [&](const Entry& entry) {
      return score < entry.limit && lowest_row < entry.last_row &&
             (entry.column == kAnyColumn || observes(entry.column));
    });
  }

  // The same for each of a tile's rows or boxes. `observing` has their bits for each column.
  RowBits admitted(const Screen::Scores& scores, Index lowest_row, const RowBits* observing) {
    const RowBits near = scores.below(loosest_limit_);
    return near ? admitted_of(near, scores, lowest_row, observing) : 0;
  }

  // Takes the exact distance of each candidate that could enter a list, the most promising first.
  void consider(std::span<Candidate> candidates);

  // Screens a tile, and considers the rows that pass.
  void search_tile(const Screen::Row& screened, Index tile);

  // How many rows and boxes have scored below the loosest limit.
  Index n_near() const { return n_near_; }

 private:
  static constexpr std::int32_t kAnyColumn = -1;
  static constexpr float kNoLimit = std::numeric_limits<float>::infinity();

  // What it takes to enter one list.
  struct Entry {
    std::int32_t column;
    float limit = kNoLimit;
    Index last_row = std::numeric_limits<Index>::max();  // at distance 0, only a lower row can
  };

  RowBits admitted_of(RowBits near, const Screen::Scores& scores, Index lowest_row,
                      const RowBits* observing);
  void measure(const double* cells, Index number);

  const Screen& screen_;
  const double* const target_;
  const double error_;
  std::vector<TopK>& lists_;
  std::vector<Entry> entries_;
  float loosest_limit_ = kNoLimit;
  Index n_near_ = 0;
};

}  // namespace fastimpute
