// What every iterative kernel is told, and what it reports.
#pragma once

#include <vector>

#include "support/matrix.hpp"

namespace fastimpute {

struct Stopping {
  Index max_iter;
  double tol;
};

struct Trace {
  std::vector<double> history;  // one figure an iteration
  bool converged = false;

  Index size() const { return std::ssize(history); }

  // Records an objective; converged once it has moved by at most `tol`.
  bool settles_at(double objective, double tol) {
    converged = !history.empty() && std::abs(history.back() - objective) <= tol;
    history.push_back(objective);
    return converged;
  }
};

}  // namespace fastimpute
