#include "kernels/factors/least_squares.hpp"

#include <cstring>

#include "kernels/algebra/pattern_order.hpp"
#include "kernels/factors/residual.hpp"
#include "kernels/neighbours/search.hpp"

namespace fastimpute {
namespace {

constexpr double kFallbackTolerance = 1e-4;  // of IMLS where ILS diverged, and it would creep on
constexpr double kLeastSteps = 25;  // a fit with few gaps settles sooner than a new row with many

void start_loadings(ResidualTable& residual, const FactorOptions& options) {
  options.gabriel_zamir ? residual.start_from_gabriel_zamir() : residual.start_from_ones();
}

// With c fixed, IMLS repeats z ← x·c + (1 − seen) z from zero, where `seen` is the share of |c|²
// in the observed columns. Its limit is ILS's x·c / seen.
double imls_score(double projection, double seen, double n_steps) {
  return projection * (1 - std::pow(1 - seen, std::max(n_steps, kLeastSteps))) / seen;
}

// Fits one neighbourhood after another. One per task.
class LocalFitter {
 public:
  LocalFitter(const LocalModel& model, Runner& runner)
      : model_(model), options_(model.options), cols_(model.cols()), residual_(cols_, runner) {}

  // Returns whether ILS gave way to IMLS.
  bool fill(const double* own, std::span<const Neighbour> nearest, double* values) {
    std::vector<Neighbour> neighbours(nearest.begin(), nearest.end());
    const auto cells = [&](Neighbour other) { return model_.reference.data() + other.row * cols_; };

    // The search took one row too many, in case the target is among the reference rows.
    const auto itself = std::ranges::find_if(neighbours, [&](Neighbour other) {
      return std::memcmp(own, cells(other), cols_ * sizeof(double)) == 0;
    });
    if (itself != neighbours.end()) neighbours.erase(itself);
    neighbours.resize(std::min(std::ssize(neighbours), model_.n_neighbours));

    members_.assign(1, own);
    for (const Neighbour other : neighbours) members_.push_back(cells(other));
    residual_.read(members_);
    const bool fell_back = estimate_first_row(std::min(std::ssize(neighbours), cols_ - 1));

    for (Index k = 0; k < cols_; ++k) {
      if (!std::isnan(own[k])) continue;
      const auto observes = [&](Neighbour other) { return !std::isnan(cells(other)[k]); };
      *values++ = std::ranges::any_of(neighbours, observes) ? estimate_[k] : kNaN;
    }
    return fell_back;
  }

 private:
  bool estimate_first_row(Index most_factors) {
    estimate_.setZero(padded(cols_));
    bool fell_back = false;
    for (Index t = 0; t < std::min(options_.n_factors, most_factors); ++t) {
      if (t > 0) residual_.subtract_factor();
      start_loadings(residual_, options_);
      const bool by_ils = options_.use_ils &&
                          residual_.fit_ils(options_.stopping, false, nullptr) &&
                          residual_.converged();
      if (!by_ils) {
        residual_.start_from_ones();
        residual_.fit_imls(options_.stopping, false, nullptr);
        fell_back = options_.use_ils;
      }
      estimate_ += residual_.score(0) * residual_.loadings();
    }
    return fell_back;
  }

  const LocalModel& model_;
  const FactorOptions& options_;
  const Index cols_;
  ResidualTable residual_;
  std::vector<const double*> members_;
  Vector estimate_;
};

}  // namespace

FactorFit fit_factors(const Table& table, const FactorOptions& options, Runner& runner) {
  // Rows with equally many gaps sit together, which makes the loops over gaps predictable.
  ResidualTable residual(table.cols(), runner);
  residual.read(table, rows_by_pattern(table, runner));

  const Index p = options.n_factors;
  FactorFit fit{{Matrix(p, table.cols()), Vector::Zero(p), Vector(p)}, {{}, true}};
  runner.expect(p * options.stopping.max_iter);
  for (Index t = 0; t < p; ++t) {
    if (t > 0) residual.subtract_factor();
    const Index before = fit.trace.size();
    fit.factors.score_limits[t] = residual.score_limit();
    start_loadings(residual, options);
    if (!options.use_ils || !residual.fit_ils(options.stopping, true, &fit.trace)) {
      fit.trace.history.resize(before);
      residual.start_from_ones();
      // Where ILS diverges IMLS creeps after it, so there it stops early.
      const double tol = std::max(options.stopping.tol, options.use_ils ? kFallbackTolerance : 0);
      residual.fit_imls({options.stopping.max_iter, tol}, true, &fit.trace);
      fit.factors.n_steps[t] = fit.trace.size() - before;
    }
    fit.trace.converged = fit.trace.converged && residual.converged();
    fit.factors.loadings.row(t) = residual.loadings().head(table.cols());
  }
  return fit;
}

GapEstimates FactorModel::fill(const Table& table, Runner& runner) const {
  const Matrix& loadings = factors.loadings;
  const Index stride = table.stride();
  GapEstimates filled(table.n_gaps());
  runner.expect(table.rows());
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    Vector rest(stride);
    for (Index i = begin; i < end; ++i) {
      const Gaps gaps = table.gaps(i);
      std::copy_n(table.row(i), stride, rest.data());
      bool fell_back = false;
      for (Index t = 0; t < loadings.rows() && !gaps.empty(); ++t) {
        const double* c = loadings.data() + t * stride;
        double seen = 1;
        for (const auto k : gaps) seen -= c[k] * c[k];
        if (seen <= 1e-14) continue;
        const double projection = dot(rest.data(), c, stride);
        double z = projection / seen;
        const bool by_ils = factors.n_steps[t] == 0;
        const bool ran_off = by_ils && seen < 0.5 && std::abs(z) > factors.score_limits[t];
        // With most of c observed, the two scores agree to rounding.
        if (ran_off || (!by_ils && seen < 0.8))
          z = imls_score(projection, seen, factors.n_steps[t]);
        fell_back = fell_back || ran_off;
        add_scaled(-z, c, rest.data(), stride);
        double* value = &filled.values[table.first_gap(i)];
        for (const auto k : gaps) *value++ += z * c[k], rest[k] = 0;
      }
      filled.is_fallback.segment(table.first_gap(i), gaps.size()) = fell_back;
    }
    runner.advance(end - begin);
  });
  return filled;
}

GapEstimates LocalModel::fill(MatrixView targets, MatrixView searched, Runner& runner) const {
  const MarkedGaps gaps(targets);
  GapEstimates filled(gaps.first.back());
  const auto use = [&](std::span<SearchResult> block) {
    LocalFitter fitter(*this, runner);
    for (auto& [i, lists] : block) {
      runner.checkpoint();
      const Index first = gaps.first[i];
      filled.is_fallback.segment(first, gaps.first[i + 1] - first) =
          fitter.fill(targets.data() + i * cols(), lists[0].sorted(), &filled.values[first]);
    }
  };
  index.search(searched, gaps.incomplete_rows, {n_neighbours + 1, false}, use, runner);
  return filled;
}

}  // namespace fastimpute
