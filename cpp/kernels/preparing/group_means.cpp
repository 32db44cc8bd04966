#include "kernels/preparing/group_means.hpp"

#include <array>

#include "support/pages.hpp"

namespace fastimpute {

void StandardNumbers::read(Index k, Index begin, Index end, Vector& to) const {
  to.resize(end - begin);
  cells.some_rows(begin, end).read_column(sources[k], to.data());
  const double code = codes[k], middle = centre[k];
  auto x = to.array();
  if (code > 0) x = (x == code).select(1.0, x * 0);  // which keeps a gap
  x = (x - middle) / scale[k];
}

GroupTotals sum_groups(const StandardNumbers& numbers, Index n_groups, Runner& runner) {
  const Index d = numbers.size();
  GroupTotals totals{Matrix(d, n_groups), Matrix(d, n_groups), Vector(d)};
  const Blocks blocks{numbers.cells.rows, 2048};
  runner.for_each(d, [&](Index k) {
    Vector z;
    double squares = 0;
    // Each count lies beside its sum. The first pair takes the cells that do not count.
    std::vector<std::array<double, 2>> pairs(n_groups + 1);
    for (Index block = 0; block < blocks.count(); ++block) {
      numbers.read(k, blocks.begin(block), blocks.end(block), z);
      for (const Index* group = &numbers.groups[blocks.begin(block)]; const double x : z) {
        const Index at = (*group++ + 1) * (x == x);
        pairs[at][0] += 1, pairs[at][1] += x, squares += at ? x * x : 0;
      }
    }
    for (Index group = 0; group < n_groups; ++group) {
      totals.counts(k, group) = pairs[group + 1][0], totals.sums(k, group) = pairs[group + 1][1];
    }
    totals.squares[k] = squares;
  });
  return totals;
}

Matrix means_without_rows(const StandardNumbers& numbers, MatrixView counts, MatrixView sums,
                          const Vector& priors, Runner& runner) {
  Matrix means(numbers.size(), numbers.cells.rows);
  prefer_huge_pages(means);
  runner.for_blocks({numbers.cells.rows, 512}, [&](Index begin, Index end) {
    Vector z;
    for (Index k = 0; k < numbers.size(); ++k) {
      numbers.read(k, begin, end, z);
      for (Index i = begin; i < end; ++i) {
        const Index group = numbers.groups[i];
        const double own = z[i - begin], count = group < 0 ? 0 : counts(group, k) - (own == own);
        means(k, i) =
            count > 0 ? (sums(group, k) - (own == own ? own : 0)) / (count + priors[k]) : kNaN;
      }
    }
  });
  return means;
}

}  // namespace fastimpute
