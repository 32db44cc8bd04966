// What the stages of a stack make of a cell: scores for the linear model, a code for the trees,
// and a place on a line for the search among donors.
#pragma once

#include "kernels/neighbours/donor_index.hpp"
#include "kernels/trees/codes.hpp"
#include "support/table.hpp"

namespace fastimpute {

struct ColumnEncoding {
  std::vector<double> knots;   // a number's ascending values, one for each bin
  std::vector<float> places;   // of each knot, or of each level
  std::vector<double> scores;  // a category's, level by level

  bool is_category() const { return knots.empty() && !places.empty(); }
  Index n_levels() const { return is_category() ? std::ssize(places) : 0; }
  Index n_scores() const { return is_category() ? std::ssize(scores) / n_levels() : 1; }
  CodeKind kind() const {
    return {std::min(std::ssize(places) + 1, kMostCodes), !is_category() || n_levels() <= 2};
  }

  bool is_sound() const;
  Index level(double value) const {
    return static_cast<Index>(std::max(0.0, std::min(n_levels() - 1.0, value)));
  }

  struct Position {
    Code code;
    float place;
  };
  // A number has the code of its nearest knot, and a place between its neighbours'.
  Position locate(double value) const;
  template <std::size_t kCount>
  auto locate(const std::array<double, kCount>& values) const;

  // Writes n_scores() values.
  void write_scores(double value, double* to) const {
    const double* const from = is_category() ? scores.data() + level(value) * n_scores() : &value;
    std::copy_n(from, n_scores(), to);
  }
};

// Chooses knots among some numbers. Their places lie halfway to their normal scores, which tames
// long tails but keeps the spaces between values.
ColumnEncoding encode_numbers(std::vector<double> values, Index most_knots);

// The table of the columns' scores.
Table embed_levels(const Table& table, std::span<const ColumnEncoding> encodings, Runner& runner);

// A table with the code and the place of each cell.
struct EncodedTable {
  EncodedTable(const Table& table, std::span<const ColumnEncoding> encodings, Runner& runner);

  double value(Index row, Index column) const { return values_[row * cells.stride() + column]; }
  // Fills a gap here, though not in `cells`.
  void set(Index row, Index column, double value);

  const Table& cells;
  std::span<const ColumnEncoding> columns;
  CodeTable codes;
  FloatMatrix places;  // of no meaning in the gaps

 private:
  const double* values_;
  std::vector<double> copy_;  // made by the first set()
};

}  // namespace fastimpute
