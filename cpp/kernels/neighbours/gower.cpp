#include "kernels/neighbours/gower.hpp"

#include <numeric>

#include "kernels/neighbours/manhattan_tree.hpp"
#include "kernels/neighbours/spatial_order.hpp"

namespace fastimpute {
namespace {

constexpr Index kGapsPerBlock = 32;  // which share each tile of donors while it is in the cache
// A tree is built for each column, and repays that for so many gaps, donors and no more columns.
constexpr Index kLeastTreeGaps = 400, kLeastTreeDonors = 4096, kMostGowerTreeColumns = 10;

// Inserts the donors' values in order of distance, and reads off the median after each.
void running_medians(std::span<const Neighbour> nearest, MatrixView donors, Index column,
                     const IndexVector& counts, double* to) {
  std::vector<double> sorted, medians{kNaN};
  for (const Neighbour donor : nearest) {
    const double value = donors(donor.row, column);
    sorted.insert(std::upper_bound(sorted.begin(), sorted.end(), value), value);
    medians.push_back(std::midpoint(sorted[(sorted.size() - 1) / 2], sorted[sorted.size() / 2]));
  }
  for (const Index count : counts) *to++ = medians[std::min(count, std::ssize(nearest))];
}

}  // namespace

GowerModel::GowerModel(MatrixView donors)
    : donors_(donors),
      minimum_(Vector::Constant(cols(), kInfinity)),
      open_(ceil_div(donors.rows(), kRows) * cols(), DonorTile::Zero()),
      observing_(open_.size()) {
  Vector maximum = -minimum_;
  for (Index i = 0; i < donors.rows(); ++i) {
    for (Index k = 0; k < cols(); ++k) {  // these keep their first argument beside a NaN
      minimum_[k] = std::min(minimum_[k], donors(i, k));
      maximum[k] = std::max(maximum[k], donors(i, k));
    }
  }
  half_range_ = maximum / 2 - minimum_ / 2;  // halves cannot overflow
  for (Index i = 0; i < donors.rows(); ++i) {
    for (Index k = 0, at = i / kRows * cols(); k < cols(); ++k, ++at) {
      open_[at][i % kRows] = scaled(donors(i, k), k);
      observing_[at] |= RowBits{!std::isnan(donors(i, k))} << i % kRows;
    }
  }
  completed_ = open_;
}

GowerModel::GowerModel(MatrixView donors, const Vector& gap_values, Index n_neighbours)
    : GowerModel(donors) {
  n_neighbours_ = n_neighbours;
  for (Index i = 0, gap = 0; i < donors.rows(); ++i) {
    for (Index k = 0; k < cols(); ++k) {
      if (std::isnan(donors(i, k))) complete_donor(i, k, gap_values[gap++]);
    }
  }
}

double GowerModel::scaled(double value, Index column) const {
  const double half_range = half_range_[column];
  if (std::isnan(value)) return half_range > 0 ? 2.0 : 1.0;  // maximum + range
  const double share = (value / 2 - minimum_[column] / 2) / (half_range > 0 ? half_range : 0.5);
  return std::clamp(share, -1e100, 1e100);
}

Matrix GowerModel::scaled_rows(const Table& table) const {
  Matrix rows = table.marked_rows();
  for (Index i = 0; i < rows.rows(); ++i) {
    for (Index k = 0; k < cols(); ++k) rows(i, k) = scaled(rows(i, k), k);
  }
  return rows;
}

void GowerModel::complete_donor(Index row, Index column, double value) {
  completed_[row / kRows * cols() + column][row % kRows] = scaled(value, column);
}

// From one row to a tile's rows, at the time when `column` is filled: earlier ones are complete.
GowerModel::DonorTile GowerModel::distances(const double* row, Index tile, Index column) const {
  Packet<double> sums[kTilePackets];
  for_packets([&](Index p) { sums[p].setZero(); });
  for (Index k = 0; k < cols(); ++k) {
    if (k == column) continue;
    const DonorTile& cells = (k < column ? completed_ : open_)[tile * cols() + k];
    for_packets([&, x = row[k]](Index p) { sums[p] += (packet(cells, p) - x).abs(); });
  }
  DonorTile result;
  for_packets([&](Index p) { packet(result, p) = coarsened(sums[p]); });
  return result;
}

void GowerModel::scan(Index column, std::span<const GapsByColumn::Gap> gaps, const Matrix& rows,
                      Index n_donors, const Use& use, Runner& runner) const {
  runner.for_blocks({std::ssize(gaps), kGapsPerBlock}, [&](Index begin, Index end) {
    std::vector<TopK> lists(end - begin, TopK(n_donors));
    for (Index tile = 0; tile < ceil_div(donors_.rows(), kRows); ++tile) {
      if (tile % 64 == 63) runner.checkpoint();
      for (Index g = begin; g < end; ++g) {
        const DonorTile found = distances(&rows(gaps[g].row, 0), tile, column);
        TopK& nearest = lists[g - begin];
        if (!(found.minCoeff() < nearest.bound())) continue;
        for_marked_rows(observing_[tile * cols() + column], [&](Index r) {
          if (std::isfinite(found[r])) nearest.offer({found[r], tile * kRows + r});
        });
      }
    }
    for (Index g = begin; g < end; ++g) use(gaps[g].position, lists[g - begin]);
  });
}

void GowerModel::search_tree(Index column, std::span<const GapsByColumn::Gap> gaps,
                             const Matrix& rows, Index n_donors, const Use& use,
                             Runner& runner) const {
  // The column itself is zero throughout. Open gaps lie far from the rest, so the order groups
  // them.
  Matrix points = Matrix::Zero(donors_.rows(), cols()), marked = points;
  std::vector<Index> observing;
  for (Index i = 0; i < donors_.rows(); ++i) {
    if (std::isnan(donors_(i, column))) continue;
    observing.push_back(i);
    for (Index k = 0; k < cols(); ++k) {
      if (k == column) continue;
      points(i, k) = (k < column ? completed_ : open_)[i / kRows * cols() + k][i % kRows];
      marked(i, k) = k > column && std::isnan(donors_(i, k)) ? kNaN : points(i, k);
    }
  }
  const ManhattanTree tree(points, spatial_order(view(marked), observing, runner));

  Matrix targets(std::ssize(gaps), cols());
  std::vector<Index> order(gaps.size());
  for (Index g = 0; g < targets.rows(); ++g) targets.row(order[g] = g) = rows.row(gaps[g].row);
  targets.col(column).setZero();
  order = spatial_order(view(targets), order, runner);
  runner.for_blocks({targets.rows(), kGapsPerBlock}, [&](Index begin, Index end) {
    TopK nearest(n_donors);
    for (const Index g : std::span(order).subspan(begin, end - begin)) {
      nearest.clear();
      tree.search(&targets(g, 0), nearest);
      use(gaps[g].position, nearest);
    }
  });
}

void GowerModel::fill_column(Index column, std::span<const GapsByColumn::Gap> gaps,
                             const IndexVector& counts, Matrix& rows, Matrix& medians,
                             Runner& runner) const {
  const Index most = std::clamp<Index>(counts.maxCoeff(), 1, std::max<Index>(donors_.rows(), 1));
  const Use use = [&](Index position, TopK& nearest) {
    running_medians(nearest.sorted(), donors_, column, counts, &medians(position, 0));
    runner.advance();
  };
  if (std::ssize(gaps) >= kLeastTreeGaps && donors_.rows() >= kLeastTreeDonors &&
      cols() <= kMostGowerTreeColumns) {
    search_tree(column, gaps, rows, most, use, runner);
  } else {
    scan(column, gaps, rows, most, use, runner);
  }
  for (const auto [i, position] : gaps) rows(i, column) = scaled(medians(position, 0), column);
}

Vector GowerModel::fill(const Table& targets, Runner& runner) const {
  const GapsByColumn gaps(targets);
  const IndexVector counts = IndexVector::Constant(1, n_neighbours_);
  Matrix rows = scaled_rows(targets), medians(targets.n_gaps(), 1);
  runner.expect(targets.n_gaps());
  for (Index k = 0; k < cols(); ++k) fill_column(k, gaps[k], counts, rows, medians, runner);
  return medians.col(0);
}

Matrix GowerModel::fill_donors(const Table& table, const IndexVector& counts, Runner& runner) {
  const Matrix donors = table.marked_rows();
  GowerModel model(view(donors));
  const GapsByColumn gaps(table);
  Matrix rows = model.scaled_rows(table), medians(table.n_gaps(), counts.size());
  runner.expect(table.n_gaps());
  for (Index k = 0; k < table.cols(); ++k) {
    model.fill_column(k, gaps[k], counts, rows, medians, runner);
    for (const auto [i, position] : gaps[k]) model.complete_donor(i, k, medians(position, 0));
  }
  return medians;
}

}  // namespace fastimpute
