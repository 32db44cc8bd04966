// A Gaussian process in continuous time, as a state-space model of fixed size.
//
// It is a sum of white noise, of rough parts with covariance v e^(−λt), and of smooth parts with
// v (1 + λt) e^(−λt) (Matérn 1/2 and 3/2; Hartikainen and Särkkä 2010). A smooth part has two
// states, a level and a drive that feeds it, with stationary covariance v [1 1; 1 2]. The rates λ
// span all time scales and are fixed, so only the variances v are learnt. They are part of the file
// format. The slowest rough part is a series' own constant level.
#pragma once

#include <array>

#include "support/matrix.hpp"

namespace fastimpute {

inline constexpr Index kRough = kLanes, kSmooth = kLanes, kParts = kRough + kSmooth;
inline constexpr Index kStates = kParts + kSmooth;
// The parts' time scales 1 / λ, in typical steps.
inline constexpr double kTimeScales[kParts] = {3, 30, 2000, 1e15, 1, 3, 12, 120};

using PartVector = Eigen::Array<double, kParts, 1>;

// One number for each state, as three vectors that the compiler keeps in registers.
struct States {
  Lanes rough = Lanes::Zero(), levels = rough, drives = rough;

  EIGEN_ALWAYS_INLINE std::array<double, kStates> flat() const {
    std::array<double, kStates> all;
    store(&all[0], rough), store(&all[kRough], levels), store(&all[kParts], drives);
    return all;
  }
  EIGEN_ALWAYS_INLINE States operator*(double a) const {
    return {rough * a, levels * a, drives * a};
  }
  EIGEN_ALWAYS_INLINE States operator+(const States& b) const {
    return {rough + b.rough, levels + b.levels, drives + b.drives};
  }
  // With a number added to each of the states that the value observes.
  EIGEN_ALWAYS_INLINE States operator+(double a) const { return {rough + a, levels + a, drives}; }
  EIGEN_ALWAYS_INLINE double dot(const States& b) const {
    return Lanes(rough * b.rough + levels * b.levels + drives * b.drives).sum();
  }
  EIGEN_ALWAYS_INLINE double value() const { return Lanes(rough + levels).sum(); }
  PartVector parts() const { return (PartVector() << rough, levels).finished(); }

  // A smooth part's figure goes to both its states.
  static States of(const PartVector& parts) {
    const double* first = parts.data();
    return {load(first), load(first + kRough), load(first + kRough)};
  }
};
using StateMatrix = std::array<States, kStates>;  // symmetric

struct Process {
  PartVector variances;
  double noise;
};

// When each row was, and in which series. Rows are sorted by series, then by time.
struct Timeline {
  const double* times;
  const Index* series;
  Index rows;

  double between(Index earlier, Index later) const {
    return series[earlier] == series[later] ? times[later] - times[earlier] : kInfinity;
  }
};

// The matrix T by which the states decay over one step.
struct Transition {
  States decay;
  Lanes feed;

  // T x
  EIGEN_ALWAYS_INLINE States forward(const States& x) const {
    return {x.rough * decay.rough, (x.levels + feed * x.drives) * decay.levels,
            x.drives * decay.levels};
  }
  // Tᵀ x
  EIGEN_ALWAYS_INLINE States backward(const States& x) const {
    return {x.rough * decay.rough, x.levels * decay.levels,
            (x.drives + feed * x.levels) * decay.levels};
  }
};

// Steps mostly repeat, so the last few are kept.
class Transitions {
 public:
  Transitions() { steps_.fill(kNaN); }

  const Transition& over(double step) {
    const auto slot = static_cast<std::size_t>(step < kKept && step > 0 ? step : 0);
    if (steps_[slot] != step) {
      const PartVector exponent = (step / Eigen::Map<const PartVector>(kTimeScales)).min(kGone);
      const PartVector decay = (exponent < kGone).select((-exponent).exp(), 0.0);
      steps_[slot] = step, kept_[slot] = {States::of(decay), exponent.tail<kSmooth>()};
    }
    return kept_[slot];
  }

 private:
  static constexpr double kGone = 40;  // e⁻⁴⁰ counts as 0, which spares subnormal numbers
  static constexpr int kKept = 8;

  std::array<double, kKept> steps_;
  std::array<Transition, kKept> kept_;
};

}  // namespace fastimpute
