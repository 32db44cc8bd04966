// A float32 screen that rules out most reference rows before any exact distance is taken.
//
// It sums direct differences of centred values, so nothing cancels and its error has a small bound
// that depends on the target row alone. A row is ruled out only if it is too far in spite of that.
#pragma once

#include <cstdint>
#include <vector>

#include "support/panel.hpp"
#include "support/runner.hpp"

namespace fastimpute {

class Screen {
 public:
  // A target row made ready.
  struct Probe {
    std::vector<std::int32_t> observed, gaps;
    std::vector<float> values;  // of the observed columns
    double error = 0;           // bounds what rounding to float32 does to its distances
  };

  // A panel row's distance is sum / weight, or undefined where the weight is 0.
  struct Scores {
    Panel sums, weights;

    template <class Limit>  // one for the panel, or one for each row
    Bits below(const Limit& limit) const {
      return bits_below(sums, limit * weights);
    }
  };

  Screen(MatrixView reference, bool rescale, Runner& runner);

  Index n_panels() const { return std::ssize(counts_); }
  Probe prepare(const double* target) const;
  void score(const Probe& probe, Index panel, Scores& scores) const;

  // Every row whose exact squared distance is at most `distance` scores below this.
  float limit(const Probe& probe, double distance) const;

  // The panel's rows that observe a column.
  Bits observing(Index panel, Index column) const { return observing_[panel * cols_ + column]; }

 private:
  void choose_units(MatrixView reference);
  double in_units(double value, Index column) const { return (value - centre_[column]) * unit_; }

  const Index cols_;
  const bool rescale_;
  Vector centre_;
  double unit_ = 1;
  // By panel and column; a value is 0 where its mask is.
  std::vector<Panel> values_, masks_;
  std::vector<Bits> observing_;
  std::vector<Panel> counts_;  // of each row's observed cells
  std::vector<char> has_gaps_;
};

}  // namespace fastimpute
