#include "kernels/series/surroundings.hpp"

#include <cmath>

namespace fastimpute {

IndexPairs find_neighbours(const double* values, const Index* series, Index rows, Runner& runner) {
  IndexPairs found(2, rows);
  runner.for_each(2, [&](Index side) {
    Index last = -1;
    for (Index k = 0; k < rows; ++k) {
      const Index i = side == 0 ? k : rows - 1 - k;
      found(side, i) = last >= 0 && series[last] == series[i] ? last : -1;
      if (!std::isnan(values[i])) last = i;
    }
  });
  return found;
}

Vector linked_means(const double* values, const Index* earlier, const Index* later, Index rows,
                    double decay, double prior, Runner& runner) {
  using Sums = Eigen::Array2d;  // of the weighted values, and of the weights
  std::vector<Sums> back(rows), on(rows);
  const auto through = [&](Index link, const Sums* sums) -> Sums {
    return std::isnan(values[link]) ? sums[link] : Sums(values[link], 1) + decay * sums[link];
  };
  // The two chains are followed side by side, as each step of one waits for the last.
  for (Index i = 0, j = rows - 1; i < rows; ++i, --j) {
    back[i] = earlier[i] >= 0 && earlier[i] < i ? through(earlier[i], back.data()) : Sums::Zero();
    on[j] = later[j] > j && later[j] < rows ? through(later[j], on.data()) : Sums::Zero();
  }
  Vector means(rows);
  runner.for_blocks({rows, 1 << 16}, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      means[i] = (back[i][0] + on[i][0]) / (back[i][1] + on[i][1] + prior);
    }
  });
  return means;
}

Vector lagged_sum(MatrixView columns, const IndexVector& inputs, const Matrix& slopes,
                  const Index* series, Runner& runner) {
  const Index rows = columns.cols();
  Vector sums(rows);
  runner.for_blocks({rows, 1 << 13}, [&](Index begin, Index end) {
    const Index first = std::max<Index>(begin - 1, 0), count = std::min(end + 1, rows) - first;
    Matrix parts = Matrix::Zero(3, count);
    for (Index k = 0; k < inputs.size(); ++k) {
      for (Index lag = 0; lag < 3; ++lag) {
        if (slopes(k, lag) == 0) continue;
        parts.row(lag) += slopes(k, lag) * columns.row(inputs[k]).segment(first, count);
      }
    }
    for (Index i = begin; i < end; ++i) {
      const Index at = i - first, back = i > 0 && series[i - 1] == series[i];
      const Index on = i + 1 < rows && series[i + 1] == series[i];
      sums[i] = parts(0, at) + parts(1, at - back) + parts(2, at + on);
    }
  });
  return sums;
}

}  // namespace fastimpute
