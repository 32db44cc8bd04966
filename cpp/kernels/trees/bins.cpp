#include "kernels/trees/bins.hpp"

namespace fastimpute {
namespace {

// Just off the middle: the mean of two neighbouring values is a likely filled value, and rounding
// must not decide its bin.
constexpr double kEdgeShare = 0.500123;

}  // namespace

Matrix choose_edges(const Table& table, Runner& runner) {
  const Index width = std::clamp<Index>(table.rows() - 1, 0, kMostBins - 1);
  Matrix edges = Matrix::Constant(table.cols(), width, kInfinity);
  runner.for_each(table.cols(), [&](Index k) {
    std::vector<double> values;
    for (const Index i : table.rows_observing(k)) values.push_back(table.row(i)[k]);
    std::sort(values.begin(), values.end());
    values.erase(std::unique(values.begin(), values.end()), values.end());
    const Index n_values = std::ssize(values), n_bins = std::min(n_values, width + 1);
    for (Index b = 1; b < n_bins; ++b) {
      const Index above = b * n_values / n_bins;
      edges(k, b - 1) = std::lerp(values[above - 1], values[above], kEdgeShare);
    }
  });
  return edges;
}

BinnedTable::BinnedTable(const Table& table, const Vector& gap_values, MatrixView edges,
                         Runner& runner)
    : rows_(table.rows()), edges_(edges), bins_(rows_ * table.cols()) {
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    Matrix rows(end - begin, cols());
    for (Index i = begin; i < end; ++i) table.complete_row(i, gap_values, &rows(i - begin, 0));
    for (Index k = 0; k < cols(); ++k) {
      for (Index i = begin; i < end; ++i) set(i, k, rows(i - begin, k));
    }
  });
}

}  // namespace fastimpute
