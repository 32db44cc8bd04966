// A float32 screen that rules out most reference rows before any exact distance is taken.
//
// It sums direct differences of centred values, so nothing cancels and its error has a small bound
// that depends on the target row alone. A row is ruled out only if it is too far in spite of that.
#pragma once

#include <cstdint>
#include <vector>

#include "support/runner.hpp"
#include "support/tile.hpp"

namespace fastimpute {

class Screen {
 public:
  static constexpr Index kRows = kTileRows<float>;

  // A target row, in the screen's units.
  struct Row {
    std::vector<std::int32_t> observed, gaps;
    std::vector<float> values;  // of the observed columns
    double error = 0;           // bounds what rounding to float32 does to its distances
  };

  // A tile row's distance is sum / weight, or undefined where the weight is 0.
  struct Scores {
    FloatTile sums, weights;

    template <class Limit>  // one for the tile, or one for each row
    RowBits below(const Limit& limit) const {
      return rows_below(sums, limit * weights);
    }

    // The distances, rounded down so that one which is below a limit stays so.
    float of(Index r) const { return sums[r] / weights[r] * kDown; }
    FloatTile all() const { return sums / weights * kDown; }
    static constexpr float kDown = 1 - 0x1p-21f;
  };

  class PatternScores;

  // It views the reference. If that is a reordered copy, `numbers` are its rows' original ones.
  Screen(MatrixView reference, bool rescale, Runner& runner, std::vector<Index> numbers = {});

  MatrixView reference() const { return reference_; }
  bool rescales() const { return rescale_; }

  Index n_tiles() const { return std::ssize(counts_); }
  Row prepare(const double* target) const;
  void score(const Row& row, Index tile, Scores& scores) const;

  // Every row whose exact squared distance is at most `distance` scores below this, for a target
  // with that Row's error.
  float limit(double error, double distance) const;

  Index number_of(Index row) const { return numbers_.empty() ? row : numbers_[row]; }
  Index lowest_row(Index tile) const { return lowest_rows_[tile]; }
  const FloatTile& values(Index tile, Index column) const { return values_[tile * cols_ + column]; }

  // For each column, the tile's rows that observe it.
  const RowBits* observing(Index tile) const { return observing_.data() + tile * cols_; }

 private:
  void choose_units(MatrixView reference);
  double in_units(double value, Index column) const { return (value - centre_[column]) * unit_; }

  MatrixView reference_;
  std::vector<Index> numbers_, lowest_rows_;
  Index cols_;
  bool rescale_;
  Vector centre_;
  double unit_ = 1;
  // By tile and column; a value is 0 where its mask is.
  std::vector<FloatTile> values_, masks_;
  std::vector<RowBits> observing_;
  std::vector<FloatTile> counts_;  // of each row's observed cells
  std::vector<char> has_one_pattern_;
};

// Screens complete reference rows for one complete target under many gap patterns, with a weight
// for each column. A pattern's score is the sum over all columns less its gaps' share, so it costs
// time in proportion to the gaps.
class Screen::PatternScores {
 public:
  // The screen must not rescale. The reference row `excluded` never passes.
  PatternScores(const Screen& screen, const double* target, const Vector& weights, Index excluded);

  Index n_tiles() const { return std::ssize(totals_); }

  // The first tile holds the nearest rows over all columns, so that a search tightens at once.
  Index reference_row(Index tile, Index r) const { return order_[tile * kRows + r]; }

  void score(Index tile, std::span<const std::int32_t> gaps, FloatTile& scores) const {
    subtract_tiles(totals_[tile], &squares_[tile * screen_.cols_], gaps, scores);
  }

  // Every row whose exact, weighted squared distance is at most `distance` scores below this.
  float limit(double distance) const { return screen_.limit(target_.error, distance / heaviest_); }

 private:
  void bring_nearest_forward();

  const Screen& screen_;
  const Row target_;
  const double heaviest_;           // weights are divided by it, to keep the screen's error bound
  std::vector<FloatTile> squares_;  // by tile and column
  std::vector<FloatTile> totals_;   // by tile, less what rounding may have added
  std::vector<Index> order_;
};

}  // namespace fastimpute
