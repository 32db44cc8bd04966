#include "support/table.hpp"

#include <cmath>
#include <numeric>

#include "support/pages.hpp"

namespace fastimpute {

Table::Table(const StridedArray& source, const IndexVector& selected, const Vector& centre,
             const Vector& scale, Runner& runner)
    : cols_(selected.size()), cells_(source.rows, padded(cols_)), first_gap_(source.rows + 1, 0) {
  prefer_huge_pages(cells_);
  // Halving first keeps the difference of two huge numbers finite, and is exact.
  const Vector half_centre = pad(centre / 2);
  const Vector half_scale = (pad(scale).array() > 0).select(pad(scale) / 2, kInfinity);
  const bool takes_all = cols_ == source.cols && std::is_sorted(selected.begin(), selected.end());

  std::vector<std::vector<std::int32_t>> found(blocks().count());
  runner.for_blocks(blocks(), [&](Index begin, Index end) {
    std::vector<std::int32_t> columns((end - begin) * cols_ + 1);
    Vector whole_row(source.cols), raw = Vector::Zero(stride());
    Index n_found = 0;
    for (Index i = begin; i < end; ++i) {
      source.read_row(i, takes_all ? raw.data() : whole_row.data());
      if (!takes_all) raw.head(cols_) = whole_row(selected);
      for (Index k = 0; k < stride(); k += kLanes) {
        const Lanes x = load(&raw[k]);
        const Lanes z = (0.5 * x - load(&half_centre[k])) / load(&half_scale[k]);
        store(&cells_(i, k), (x == x).select(z, 0.0));
      }
      const Index before = n_found;
      for (std::int32_t k = 0; k < cols_; ++k) {  // no branch: gaps fall at random
        columns[n_found] = k;
        n_found += std::isnan(raw[k]);
      }
      first_gap_[i + 1] = n_found - before;
    }
    found[begin / blocks().size].assign(columns.begin(), columns.begin() + n_found);
  });

  std::partial_sum(first_gap_.begin(), first_gap_.end(), first_gap_.begin());
  gap_columns_.reserve(n_gaps());
  for (const auto& part : found) gap_columns_.insert(gap_columns_.end(), part.begin(), part.end());
}

Table::Table(const StridedArray& source, Runner& runner)
    : Table(source, IndexVector::LinSpaced(source.cols, 0, source.cols - 1),
            Vector::Zero(source.cols), Vector::Ones(source.cols), runner) {}

Table::Table(const Table& source, const IndexVector& chosen, Runner& runner)
    : cols_(source.cols()), cells_(chosen.size(), source.stride()), first_gap_(chosen.size() + 1) {
  prefer_huge_pages(cells_);
  for (Index i = 0; i < rows(); ++i) first_gap_[i + 1] = first_gap_[i] + source.n_gaps(chosen[i]);
  gap_columns_.resize(n_gaps());
  runner.for_blocks(blocks(), [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      cells_.row(i) = source.cells_.row(chosen[i]);
      std::ranges::copy(source.gaps(chosen[i]), gap_columns_.begin() + first_gap_[i]);
    }
  });
}

Vector Table::observed_counts() const {
  Vector counts = Vector::Constant(cols_, rows());
  for (const auto column : gap_columns_) counts[column] -= 1;
  return counts;
}

Matrix Table::extremes() const {
  Matrix found(4, cols_);
  found.topRows(2).setConstant(kInfinity), found.bottomRows(2).setConstant(-kInfinity);
  Vector cells(cols_);
  for (Index i = 0; i < rows(); ++i) {
    marked_row(i, cells.data());
    for (Index k = 0; k < cols_; ++k) {  // a comparison with NaN is false
      if (cells[k] < found(1, k)) found(1, k) = cells[k];
      if (found(1, k) < found(0, k)) std::swap(found(0, k), found(1, k));
      if (cells[k] > found(2, k)) found(2, k) = cells[k];
      if (found(2, k) > found(3, k)) std::swap(found(2, k), found(3, k));
    }
  }
  return found;
}

std::vector<Index> Table::rows_observing(Index column) const {
  std::vector<Index> found(rows());
  std::iota(found.begin(), found.end(), 0);
  for (Index i = 0; i < rows(); ++i) {
    for (const auto k : gaps(i)) found[i] = k == column ? -1 : found[i];
  }
  std::erase(found, -1);
  return found;
}

double Table::sum_of_squares() const { return cells_.squaredNorm(); }

Matrix Table::marked_rows() const {
  return marked_rows(IndexVector::LinSpaced(rows(), 0, rows() - 1));
}

Matrix Table::marked_rows(const IndexVector& chosen) const {
  Matrix marked(chosen.size(), cols_);
  prefer_huge_pages(marked);
  for (Index r = 0; r < chosen.size(); ++r) marked_row(chosen[r], marked.data() + r * cols_);
  return marked;
}

IndexVector Table::gap_rows() const {
  IndexVector found(n_gaps());
  for (Index i = 0; i < rows(); ++i) std::fill_n(found.data() + first_gap(i), n_gaps(i), i);
  return found;
}

IndexVector Table::gap_columns() const {
  return Eigen::Map<const Eigen::VectorXi>(gap_columns_.data(), n_gaps()).cast<Index>();
}

Vector Table::spread(const Vector& per_column) const {
  Vector values(n_gaps());
  for (Index g = 0; g < n_gaps(); ++g) values[g] = per_column[gap_columns_[g]];
  return values;
}

GapsByColumn::GapsByColumn(const Table& table)
    : first_(table.cols() + 1, 0), gaps_(table.n_gaps()) {
  for (const auto column : table.all_gaps()) ++first_[column + 1];
  std::partial_sum(first_.begin(), first_.end(), first_.begin());
  std::vector<Index> next = first_;
  for (Index i = 0, position = 0; i < table.rows(); ++i) {
    for (const auto column : table.gaps(i)) gaps_[next[column]++] = {i, position++};
  }
}

}  // namespace fastimpute
