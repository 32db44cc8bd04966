#include "kernels/algebra/overlap.hpp"

#include <cmath>
#include <map>
#include <numeric>
#include <utility>

namespace fastimpute {
namespace {

using GapBytes = Eigen::Matrix<std::uint8_t, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using CountsBySize = std::map<Index, Index, std::greater<>>;

// Rows × targets.
GapBytes mark_gaps(const StridedArray& source, const IndexVector& targets, Runner& runner) {
  GapBytes is_gap(source.rows, targets.size());
  runner.for_blocks(row_blocks(source.rows, source.cols), [&](Index begin, Index end) {
    Vector row(source.cols);
    for (Index i = begin; i < end; ++i) {
      source.read_row(i, row.data());
      for (Index t = 0; t < targets.size(); ++t) is_gap(i, t) = std::isnan(row[targets[t]]);
    }
  });
  return is_gap;
}

// One end of an input, as the highest of sign · x.
struct InputEnd {
  InputEnd(const Vector& x, double sign, const GapBytes& is_gap)
      : edges(Vector::Constant(is_gap.cols(), -kInfinity)) {
    double innermost = -kInfinity;  // few rows pass it
    for (Index i = 0; i < x.size(); ++i) {
      if (!(sign * x[i] > innermost)) continue;
      innermost = kInfinity;
      for (Index t = 0; t < edges.size(); ++t) {
        if (!is_gap(i, t)) edges[t] = std::max(edges[t], sign * x[i]);
        innermost = std::min(innermost, edges[t]);
      }
      outer.push_back(sign * x[i]);
    }
    std::erase_if(outer, [&](double value) { return value <= innermost; });
  }

  Index n_beyond(Index target) const {
    return std::ranges::count_if(outer, [&](double value) { return value > edges[target]; });
  }

  Vector edges;               // by target, in the rows that observe it
  std::vector<double> outer;  // the values beyond any edge
};

// How many levels there are of each size: in all, and that never have each target.
struct LevelSizes {
  LevelSizes(const Vector& x, const GapBytes& is_gap) : empty(is_gap.cols()) {
    constexpr Index kBins = 64;
    double lowest = kInfinity, highest = -kInfinity;
    bool is_whole = true;
    for (const double value : x) {
      if (std::isnan(value)) continue;
      is_whole = is_whole && std::abs(value) <= 0x1p52 && value == double(Index(value));
      lowest = std::min(lowest, value), highest = std::max(highest, value);
    }
    const double span = highest - lowest;
    is_whole = is_whole && span < x.size();
    const double step = is_whole ? 1 : span / kBins;
    if (!(span > 0 && std::isnormal(step))) return;
    // Each level's rows, as a linked list.
    const Index n_levels = is_whole ? Index(span) + 1 : kBins;
    std::vector<Index> sizes(n_levels), last(n_levels, -1), before(x.size());
    for (Index i = 0; i < x.size(); ++i) {
      if (std::isnan(x[i])) continue;
      const Index level = std::min(Index((x[i] - lowest) / step), n_levels - 1);
      ++sizes[level], before[i] = std::exchange(last[level], i);
    }
    std::vector<Index> lacking;
    for (Index level = 0; level < std::ssize(sizes); ++level) {
      if (sizes[level] == 0) continue;
      lacking.resize(is_gap.cols());
      std::iota(lacking.begin(), lacking.end(), 0);
      for (Index i = last[level]; i >= 0 && !lacking.empty(); i = before[i]) {
        std::erase_if(lacking, [&](Index t) { return !is_gap(i, t); });
      }
      ++all[sizes[level]];
      for (const Index t : lacking) ++empty[t][sizes[level]];
    }
  }

  CountsBySize all;
  std::vector<CountsBySize> empty;
};

// The evidence that a region holds so many of the gaps, and no other row.
struct RandomGaps {
  Index n_gaps, n_rows;

  double least_rate(double n_inside) const { return (1 - n_inside / n_gaps) / 2; }

  // The outermost rows are drawn without replacement.
  double against_run(Index n_inside) const {
    double evidence = 0;
    for (Index i = 0; i < n_inside; ++i) {
      evidence -= std::log(std::max(double(n_gaps - i) / (n_rows - i), least_rate(n_inside)));
    }
    return evidence;
  }

  // The largest Poisson log-likelihood ratio for the empty ones among levels of some size or more.
  double against_levels(Index n_inside, const CountsBySize& all, const CountsBySize& empty) const {
    const double rate = std::max(double(n_gaps) / n_rows, least_rate(n_inside));
    double found = 0, expected = 1e-300, evidence = 0;
    for (const auto& [size, count] : all) {
      found += empty.contains(size) ? empty.at(size) : 0;
      expected += count * std::pow(rate, size);
      if (found <= expected) continue;
      evidence = std::max(evidence, found * std::log(found / expected) - found + expected);
    }
    return evidence;
  }
};

void measure_input(const Vector& x, const GapBytes& is_gap, const IndexVector& n_gaps, Index row,
                   Overlap& overlap) {
  IndexVector n_known_gaps = n_gaps;
  Index n_known = x.size();
  for (Index i = 0; i < x.size(); ++i) {
    if (!std::isnan(x[i])) continue;
    --n_known;
    for (Index t = 0; t < n_gaps.size(); ++t) n_known_gaps[t] -= is_gap(i, t);
  }
  const InputEnd low(x, -1, is_gap), high(x, 1, is_gap);
  const LevelSizes levels(x, is_gap);
  for (Index t = 0; t < n_gaps.size(); ++t) {
    if (n_known_gaps[t] == n_known) continue;  // the two are never observed together
    const Index n_below = low.n_beyond(t), n_above = high.n_beyond(t);
    Index n_in_levels = 0;
    for (const auto& [size, count] : levels.empty[t]) n_in_levels += size * count;
    const RandomGaps chance{n_known_gaps[t], n_known};
    overlap.counts.row(row).segment<kRegions>(kRegions * t) << n_below, n_above, n_in_levels;
    overlap.evidence.row(row).segment<kRegions>(kRegions * t) << chance.against_run(n_below),
        chance.against_run(n_above),
        n_in_levels > 0 ? chance.against_levels(n_in_levels, levels.all, levels.empty[t]) : 0;
  }
}

}  // namespace

Overlap measure_overlap(const StridedArray& source, const IndexVector& inputs,
                        const IndexVector& targets, Runner& runner) {
  constexpr Index kCellsAtOnce = 32768;
  const Index n_inputs = inputs.size(), n_targets = targets.size();
  Overlap overlap{Matrix::Zero(n_inputs, kRegions * n_targets),
                  Matrix::Zero(n_inputs, kRegions * n_targets)};
  const GapBytes is_gap = mark_gaps(source, targets, runner);
  IndexVector n_gaps = IndexVector::Zero(n_targets);
  for (Index i = 0; i < source.rows; ++i) {
    for (Index t = 0; t < n_targets; ++t) n_gaps[t] += is_gap(i, t);
  }
  const Blocks blocks{n_inputs, ceil_div(kCellsAtOnce, source.rows + 1)};
  runner.for_blocks(blocks, [&](Index begin, Index end) {
    Vector x(source.rows);
    for (Index k = begin; k < end; ++k) {
      runner.checkpoint();
      source.read_column(inputs[k], x.data());
      measure_input(x, is_gap, n_gaps, k, overlap);
    }
  });
  return overlap;
}

IndexVector rows_outside(const StridedArray& source, const Vector& lower, const Vector& upper,
                         Runner& runner) {
  std::vector<std::uint8_t> is_outside(source.rows);
  runner.for_blocks(row_blocks(source.rows, source.cols), [&](Index begin, Index end) {
    Vector row(source.cols);
    for (Index i = begin; i < end; ++i) {
      source.read_row(i, row.data());
      Index count = 0;
      for (Index k = 0; k < source.cols; ++k) count += (row[k] < lower[k]) | (row[k] > upper[k]);
      is_outside[i] = count > 0;
    }
  });
  IndexVector rows(std::ranges::count(is_outside, 1));
  for (Index i = 0, at = 0; i < source.rows; ++i) {
    if (is_outside[i]) rows[at++] = i;
  }
  return rows;
}

}  // namespace fastimpute
