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

inline constexpr Index kRough = 8, kSmooth = 4, kParts = kRough + kSmooth;
inline constexpr Index kStates = kRough + 2 * kSmooth;  // rough, levels, drives

using PartVector = Eigen::Array<double, kParts, 1>;
using StateVector = Eigen::Array<double, kStates, 1>;
using StateMatrix = std::array<StateVector, kStates>;  // symmetric

// The parts' time scales 1 / λ, in typical steps.
inline const PartVector kTimeScales{1, 3, 9, 27, 100, 600, 1e4, 1e15, 1, 3, 12, 120};

struct Process {
  PartVector variances;
  double noise;

  // The stationary covariance of the states with the value.
  StateVector with_value() const {
    StateVector covariance;
    covariance << variances, variances.tail<kSmooth>();
    return covariance;
  }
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
class Transition {
 public:
  void set_step(double step) {
    if (step == step_) return;
    step_ = step;
    const PartVector exponent = (step / kTimeScales).min(kForgotten);
    const PartVector decay = (exponent < kForgotten).select((-exponent).exp(), 0.0);
    decay_ << decay, decay.tail<kSmooth>();
    feed_ = exponent.tail<kSmooth>();
  }

  // x ← T x
  EIGEN_ALWAYS_INLINE void forward(StateVector& x) const {
    x.segment<kSmooth>(kRough) += feed_ * x.tail<kSmooth>();
    x *= decay_;
  }
  // x ← Tᵀ x
  EIGEN_ALWAYS_INLINE void backward(StateVector& x) const {
    x *= decay_;
    x.tail<kSmooth>() += feed_ * x.segment<kSmooth>(kRough);
  }
  // X ← T X Tᵀ
  void forward(StateMatrix& x) const {
    for (Index k = 0; k < kSmooth; ++k) x[kRough + k] += feed_[k] * x[kParts + k];
    for (Index k = 0; k < kStates; ++k) {
      StateVector row = x[k] * decay_[k];
      forward(row), x[k] = row;
    }
  }
  // X ← Tᵀ X T
  void backward(StateMatrix& x) const {
    for (Index k = 0; k < kStates; ++k) {
      StateVector row = x[k] * decay_[k];
      backward(row), x[k] = row;
    }
    for (Index k = 0; k < kSmooth; ++k) x[kParts + k] += feed_[k] * x[kRough + k];
  }

  // The covariance that the step adds, for unit variances.
  struct Disturbance {
    PartVector own;  // of each rough part and each level
    Lanes shared, drives;
  };
  Disturbance disturbance() const {
    const PartVector kept = decay_.head<kParts>().square();
    const Lanes smooth = kept.tail<kSmooth>();
    Disturbance added{1 - kept, 1 - smooth * (1 + 2 * feed_), 2 * (1 - smooth)};
    added.own.tail<kSmooth>() -= 2 * smooth * feed_ * (1 + feed_);
    return added;
  }

 private:
  static constexpr double kForgotten = 40;  // e⁻⁴⁰ counts as 0, which spares subnormal numbers

  double step_ = kNaN;
  StateVector decay_;
  Lanes feed_;
};

// The sum of the states that the value observes.
EIGEN_ALWAYS_INLINE double value_of(const StateVector& x) { return x.head<kParts>().sum(); }

}  // namespace fastimpute
