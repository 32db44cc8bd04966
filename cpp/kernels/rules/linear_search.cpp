// A total is a dependence among columns, which a Cholesky factorisation of a few complete rows
// shows. Gaps leave only small sets of columns complete, so each column proposes two: its
// neighbours, and those that predict it best. What a set shows is then tried on all sampled rows.
#include <bit>
#include <optional>
#include <ranges>

#include "kernels/algebra/dense.hpp"
#include "kernels/rules/search.hpp"

namespace fastimpute {
namespace {

constexpr Index kLinearCells = 200'000, kFewestLinearRows = 512, kMostLinearRows = 4096;
constexpr Index kMostTerms = 40, kMostPredictors = 10, kMostCorrelated = 500;
constexpr Index kSpareRows = 10;       // beyond a set's size, which any rows would fit
constexpr double kSumRounding = 3e-7;  // of float32, which any column may once have been

using RowBits = std::vector<std::uint64_t>;

class LinearSearch {
 public:
  LinearSearch(const RuleTable& table, Runner& runner) : runner_(runner) {
    for (Index k = 0; k < table.n_columns(); ++k) {
      if (table.columns[k].is_number()) columns_.push_back(k);
    }
    const Index affordable = kLinearCells / std::max<Index>(size(), 1);
    n_ = std::min(table.n_rows(), std::clamp(affordable, kFewestLinearRows, kMostLinearRows));
    cells_.resize(size(), n_);
    seen_.assign(size(), RowBits(ceil_div(n_, 64)));
    Scatter scatter(table.n_rows());
    std::vector<Index> rows(n_);
    for (Index& row : rows) row = scatter.next();
    runner.for_blocks(row_blocks(size(), n_), [&](Index begin, Index end) {
      for (Index i = 0; i < n_; ++i) {
        for (Index k = begin; k < end; ++k) {
          cells_(k, i) = table.at(rows[i], columns_[k]);
          seen_[k][i / 64] |= std::uint64_t{!std::isnan(cells_(k, i))} << i % 64;
        }
      }
    });
  }

  std::vector<LinearRule> run() const {
    if (size() < 2 || n_ < Evidence::kFewestExpected) return {};
    const Matrix correlations = size() > 3 && size() <= kMostCorrelated ? correlate() : Matrix();
    std::vector<std::vector<LinearRule>> found(size());
    runner_.for_blocks(row_blocks(size(), 4096), [&](Index begin, Index end) {
      std::vector<Index> last;
      for (Index k = begin; k < end; ++k) {
        // Neighbours propose much the same set, so in a wide table a few of each set will do.
        if (correlations.size() > 0 || k % (last.size() / 4 + 1) == 0) {
          const std::vector<Index> near = observed_together({k});
          if (near != last) find_totals(last = near, k, found[k]);
        }
        if (correlations.size() > 0 && std::ssize(last) < size()) {
          find_totals(observed_together(best_predictors(k, correlations)), k + size(), found[k]);
        }
        const Index end_of_pairs = std::min(size(), k + 1 + pairing_reach(size()));
        for (Index other = k + 1; other < end_of_pairs; ++other) find_order(k, other, found[k]);
      }
    });
    std::vector<LinearRule> rules;
    for (auto& some : found) {
      for (LinearRule& rule : some) {
        for (Index& k : rule.columns) k = columns_[k];
        rules.push_back(std::move(rule));
      }
    }
    return rules;
  }

 private:
  Index size() const { return std::ssize(columns_); }

  // With each gap at its column's mean.
  Matrix correlate() const {
    Matrix scores = cells_.leftCols(std::min(n_, kFewestLinearRows));
    for (auto column : scores.rowwise()) {
      const auto is_seen = (column.array() == column.array()).eval();
      const double mean = is_seen.select(column.array(), 0).sum() / (is_seen.count() + 1e-9);
      column = is_seen.select(column.array() - mean, 0);
      column /= column.norm() + 1e-300;
    }
    return multiply_transposed(scores, scores, runner_);
  }

  // A column, and then forward selection among the others.
  std::vector<Index> best_predictors(Index column, const Matrix& correlations) const {
    std::vector<Index> chosen{column};
    Matrix factor(kMostPredictors, size());
    Eigen::RowVectorXd links = correlations.row(column), left = correlations.diagonal();
    left[column] = 0;
    for (Index step = 0, best; step < kMostPredictors; ++step) {
      const auto gains = (left.array() > 1e-9).select(links.array().square() / left.array(), 0);
      if (!(gains.maxCoeff(&best) > 1e-9)) break;
      factor.row(step) = correlations.row(best);
      for (Index s = 0; s < step; ++s) factor.row(step) -= factor(s, best) * factor.row(s);
      factor.row(step) /= std::sqrt(left[best]);
      links -= links[best] / std::sqrt(left[best]) * factor.row(step);
      left -= factor.row(step).cwiseAbs2();
      chosen.push_back(best);
    }
    return chosen;
  }

  // Takes some columns and then the first one's neighbours, while enough rows are complete in all.
  std::vector<Index> observed_together(std::vector<Index> wanted) const {
    for (Index step = 1, first = wanted[0]; step < kMostTerms; ++step) {
      for (const Index k : {first - step, first + step}) {
        if (k >= 0 && k < size()) wanted.push_back(k);
      }
    }
    std::vector<Index> set;
    RowBits complete = seen_[wanted[0]], fewer = complete;
    for (const Index k : wanted) {
      if (std::ssize(set) == kMostTerms) break;
      if (std::ranges::count(set, k) > 0) continue;
      Index count = 0;
      for (std::size_t w = 0; w < fewer.size(); ++w) {
        count += std::popcount(fewer[w] = complete[w] & seen_[k][w]);
      }
      if (count > std::ssize(set) + kSpareRows) set.push_back(k), complete = fewer;
    }
    std::ranges::sort(set);
    return set;
  }

  std::vector<Index> complete_rows(std::span<const Index> set) const {
    std::vector<Index> rows;
    for (std::size_t w = 0; w < seen_[0].size(); ++w) {
      std::uint64_t bits = ~std::uint64_t{0};
      for (const Index k : set) bits &= seen_[k][w];
      for (; bits; bits &= bits - 1) rows.push_back(64 * w + std::countr_zero(bits));
    }
    return rows;
  }

  // One mistyped row hides a total, so a set with rows to spare gets a few tries.
  void find_totals(std::span<const Index> set, Index turn, std::vector<LinearRule>& found) const {
    if (set.size() < 2) return;
    const std::vector<Index> rows = complete_rows(set);
    const Index m = std::ssize(set), n = std::min(std::ssize(rows), 2 * m + 3 * kSpareRows);
    const Index n_parts = std::ssize(rows) / n, n_tries = m == size() ? 3 : 1;
    for (Index attempt = 0; attempt < std::min(n_parts, n_tries); ++attempt) {
      factorise(set, std::span(rows).subspan((turn + attempt) % n_parts * n, n), found);
    }
  }

  // A column whose pivot vanishes is a sum of earlier ones.
  void factorise(std::span<const Index> set, std::span<const Index> rows,
                 std::vector<LinearRule>& found) const {
    const Index m = std::ssize(set), n = std::ssize(rows), stride = padded(m);
    Matrix centred = Matrix::Zero(n, stride), gram = Matrix::Zero(stride, stride);
    for (Index a = 0; a < m; ++a) {
      for (Index i = 0; i < n; ++i)
        centred(i, a) = cells_(set[a], rows[i]) - cells_(set[a], rows[0]);
    }
    add_gram(centred.data(), n, stride, gram.data());
    Matrix factor = Matrix::Zero(m, stride);
    for (Index a = 0; a < m; ++a) {
      for (Index b = 0; b < a; ++b) {
        if (factor(b, b) == 0) continue;
        factor(a, b) = (gram(a, b) - dot(&factor(a, 0), &factor(b, 0), padded(b))) / factor(b, b);
      }
      const double pivot = gram(a, a) - dot(&factor(a, 0), &factor(a, 0), stride);
      if (pivot > 1e-9 * gram(a, a)) {
        factor(a, a) = std::sqrt(pivot);
      } else if (gram(a, a) > 0) {
        if (auto rule = read_total(set, factor, a); rule && confirm_total(*rule)) {
          found.push_back(*rule);
        }
        factor.row(a).setZero();
      }
    }
  }

  // Back-substitution, which must give slopes of 0 and ±1.
  static std::optional<LinearRule> read_total(std::span<const Index> set, const Matrix& factor,
                                              Index total) {
    LinearRule rule{LinearRule::Kind::kTotal, {set[total]}, {-1}, 0};
    Eigen::RowVectorXd rest = factor.row(total);
    for (Index b = total - 1; b >= 0; --b) {
      if (factor(b, b) == 0) continue;
      const double slope = rest[b] / factor(b, b), sign = std::round(slope);
      if (!(std::abs(slope - sign) < 0.01 && std::abs(sign) <= 1)) return {};
      rest -= slope * factor.row(b);
      if (sign != 0) rule.columns.push_back(set[b]), rule.signs.push_back(sign);
    }
    return rule.columns.size() > 1 ? std::optional(rule) : std::nullopt;
  }

  // Σ sign × cell − constant for some rows, and 0 within rounding. `shift` puts each term in
  // another row, which shows what chance would do.
  std::vector<double> residuals(const LinearRule& rule, std::span<const Index> rows,
                                Index shift = 0) const {
    const Index n = std::ssize(rows);
    std::vector<double> sums(n, -rule.constant), sizes(n);
    for (Index t = 0; t < std::ssize(rule.columns); ++t) {
      for (Index i = 0, at = t * shift % n; i < n; ++i, at = at + 1 < n ? at + 1 : 0) {
        const double cell = cells_(rule.columns[t], rows[at]);
        sums[i] += rule.signs[t] * cell, sizes[i] += std::abs(cell);
      }
    }
    for (Index i = 0; i < n; ++i) sums[i] *= std::abs(sums[i]) > kSumRounding * sizes[i];
    return sums;
  }

  Evidence weigh(const LinearRule& rule, std::span<const Index> rows) const {
    const auto count_breaks = [&](Index shift) {
      return std::ranges::count_if(residuals(rule, rows, shift), [&](double residual) {
        return rule.kind == LinearRule::Kind::kOrder ? residual < 0 : residual != 0;
      });
    };
    Evidence evidence{.breaks = static_cast<double>(count_breaks(0))};
    evidence.add(rows.size(), count_breaks(1) / (rows.size() + 1.0));
    return evidence;
  }

  // Sets the constant, and adds any part that was 0 in all the rows that were factorised.
  bool confirm_total(LinearRule& rule) const {
    std::vector<Index> rows = complete_rows(rule.columns);
    std::vector<double> sums = residuals(rule, rows);
    std::ranges::nth_element(sums, sums.begin() + sums.size() / 2);
    const double median = sums[sums.size() / 2], whole = std::round(median);
    rule.constant = std::abs(median - whole) < kSumRounding * std::abs(whole) ? whole : median;
    while (add_rare_part(rule, rows)) rows = complete_rows(rule.columns);
    const double n_terms = rule.columns.size();
    return weigh(rule, rows).proves(std::min(n_terms * std::log(2 * size()), 1.1 * size()));
  }

  bool add_rare_part(LinearRule& rule, std::span<const Index> rows) const {
    if (rows.empty()) return false;
    const std::vector<double> sums = residuals(rule, rows);
    std::vector<Index> broken;
    for (Index i = 0; i < std::ssize(rows); ++i) {
      if (sums[i] != 0) broken.push_back(i);
    }
    for (Index k = 0; k < size() && !broken.empty() && 4 * broken.size() < rows.size(); ++k) {
      if (std::ranges::count(rule.columns, k) > 0) continue;
      for (const double sign : {1.0, -1.0}) {
        const auto mends = [&](Index i) {
          return std::abs(sums[i] + sign * cells_(k, rows[i])) < 1e-4 * std::abs(sums[i]);
        };
        const auto spoils = [&](Index i) {
          return sums[i] == 0 && std::abs(cells_(k, rows[i])) > 0;
        };
        if (std::ranges::none_of(broken, mends)) continue;
        if (std::ranges::any_of(std::views::iota(Index{0}, std::ssize(rows)), spoils)) continue;
        rule.columns.push_back(k), rule.signs.push_back(sign);
        return true;
      }
    }
    return false;
  }

  void find_order(Index a, Index b, std::vector<LinearRule>& found) const {
    Index n_above = 0, n_below = 0;
    for (Index i = 0; i < n_; ++i) {
      n_above += cells_(a, i) > cells_(b, i), n_below += cells_(a, i) < cells_(b, i);
      if (std::min(n_above, n_below) > 1 + i / 200) return;
    }
    const Index low = n_above < n_below ? a : b, high = a + b - low;
    // In a table without ties, most pairs end here: their ranges hardly overlap.
    Index n_shuffled = 0;
    for (Index i = 1; i < n_; ++i) n_shuffled += cells_(low, i) > cells_(high, i - 1);
    if (n_shuffled < Evidence::kFewestExpected / 2) return;
    const LinearRule rule{LinearRule::Kind::kOrder, {low, high}, {-1, 1}, 0};
    const std::vector<Index> rows = complete_rows(rule.columns);
    if (rows.empty() || !weigh(rule, rows).proves(2 * std::log(size()))) return;
    // Columns that merely move together, a step apart, keep their order too. Their differences
    // thin out towards 0, as a normal curve's would, where a rule cuts them off.
    const std::vector<double> differences = residuals(rule, rows);
    const Eigen::Map<const Eigen::ArrayXd> each(differences.data(), std::ssize(differences));
    const double mean = each.mean(), variance = (each - mean).square().mean();
    const double expected = each.size() * std::erfc(mean / std::sqrt(2 * variance)) / 2;
    if (expected >= Evidence::kFewestExpected) found.push_back(rule);
  }

  Runner& runner_;
  std::vector<Index> columns_;  // of the table
  Index n_;
  Matrix cells_;  // columns × sampled rows
  std::vector<RowBits> seen_;
};

}  // namespace

std::vector<LinearRule> find_linear_rules(const RuleTable& table, Runner& runner) {
  return LinearSearch(table, runner).run();
}

}  // namespace fastimpute
