#include "kernels/gower.hpp"

#include <numeric>

#include "kernels/neighbours.hpp"

namespace fastimpute {
namespace {

constexpr int kPanel = 32;
constexpr double kCoarsen = 0x1p16;  // rounds to about 1e-11, so that scaling does not break ties
using Panel = Eigen::Array<double, kPanel, 1>;

// The distances from one row to a panel's rows over all columns but one, from `start`.
Panel distances_to(const double* row, const Panel* panel, Index cols, Index skipped,
                   const Panel& start) {
  Lanes sums[kPanel / kLanes];
  for (Index p = 0; p < kPanel / kLanes; ++p) sums[p] = load(&start[p * kLanes]);
  for (Index k = 0; k < cols; ++k) {
    if (k == skipped) continue;
    for (Index p = 0; p < kPanel / kLanes; ++p)
      sums[p] += (load(&panel[k][p * kLanes]) - row[k]).abs();
  }
  Panel distances;
  for (Index p = 0; p < kPanel / kLanes; ++p)
    store(&distances[p * kLanes], (sums[p] + kCoarsen) - kCoarsen);
  return distances;
}

void offer(const Panel& distances, Index first_row, Index most, NeighbourList& heap) {
  if (std::ssize(heap) == most && !(distances.minCoeff() < heap.front().distance)) return;
  for (Index r = 0; r < kPanel; ++r) {
    if (std::isfinite(distances[r])) offer_neighbour({distances[r], first_row + r}, most, heap);
  }
}

// Inserts the donors' values in order of distance, and reads off the median after each.
void running_medians(const NeighbourList& nearest, const Table& donors, Index column,
                     const IndexVector& counts, double* to) {
  std::vector<double> sorted, medians{kNaN};
  for (const Neighbour donor : nearest) {
    const double value = donors.row(donor.row)[column];
    sorted.insert(std::upper_bound(sorted.begin(), sorted.end(), value), value);
    medians.push_back(std::midpoint(sorted[(sorted.size() - 1) / 2], sorted[sorted.size() / 2]));
  }
  for (const Index count : counts) *to++ = medians[std::min(count, std::ssize(nearest))];
}

}  // namespace

Matrix gower_medians(const GowerDonors& donors, const Table& targets, const IndexVector& counts,
                     Runner& runner) {
  const Index d = targets.cols(), n_panels = ceil_div(donors.table.rows(), kPanel);
  const Index most =
      std::clamp<Index>(counts.maxCoeff(), 1, std::max<Index>(donors.table.rows(), 1));
  const auto scaled = [&](double value, Index k) {
    const double half_range = donors.maximum[k] / 2 - donors.minimum[k] / 2;
    if (std::isnan(value)) return half_range > 0 ? 2.0 : 1.0;  // maximum + range
    const double share = (value / 2 - donors.minimum[k] / 2) / (half_range > 0 ? half_range : 0.5);
    return std::clamp(share, -1e100, 1e100);
  };

  Matrix rows(targets.rows(), d);
  for (Index i = 0; i < targets.rows(); ++i) {
    targets.marked_row(i, &rows(i, 0));
    for (Index k = 0; k < d; ++k) rows(i, k) = scaled(rows(i, k), k);
  }
  std::vector<Panel> panels(n_panels * d, Panel::Zero());
  const auto donor_cell = [&](Index i, Index k) -> double& {
    return panels[i / kPanel * d + k][i % kPanel];
  };
  for (Index i = 0; i < donors.table.rows(); ++i) {
    for (Index k = 0; k < d; ++k) donor_cell(i, k) = scaled(donors.table.row(i)[k], k);
    for (const auto k : donors.table.gaps(i)) donor_cell(i, k) = scaled(kNaN, k);
  }

  const GapsByColumn target_gaps(targets), donor_gaps(donors.table);
  Matrix medians(targets.n_gaps(), counts.size());
  runner.expect(targets.n_gaps());
  for (Index column = 0; column < d; ++column) {
    // Rows that cannot give start infinitely far away.
    std::vector<Panel> starts(n_panels, Panel::Zero());
    const auto bar = [&](Index i) { starts[i / kPanel][i % kPanel] = kInfinity; };
    for (const auto gap : donor_gaps[column]) bar(gap.row);
    for (Index i = donors.table.rows(); i < n_panels * kPanel; ++i) bar(i);

    const auto gaps = target_gaps[column];
    runner.for_blocks({std::ssize(gaps), 32}, [&](Index begin, Index end) {
      std::vector<NeighbourList> heaps(end - begin);
      for (Index p = 0; p < n_panels; ++p) {
        if (p % 64 == 63) runner.checkpoint();
        for (Index g = begin; g < end; ++g) {
          const Panel distances =
              distances_to(&rows(gaps[g].row, 0), &panels[p * d], d, column, starts[p]);
          offer(distances, p * kPanel, most, heaps[g - begin]);
        }
      }
      for (Index g = begin; g < end; ++g) {
        std::sort_heap(heaps[g - begin].begin(), heaps[g - begin].end());
        running_medians(heaps[g - begin], donors.table, column, counts,
                        &medians(gaps[g].position, 0));
      }
      runner.advance(end - begin);
    });

    for (const auto [i, position] : gaps) rows(i, column) = scaled(medians(position, 0), column);
    for (const auto [i, position] : donor_gaps[column]) {
      const double value =
          donors.gap_values ? (*donors.gap_values)[position] : medians(position, 0);
      donor_cell(i, column) = scaled(value, column);
    }
  }
  return medians;
}

}  // namespace fastimpute
