#include "kernels/linear/mixture.hpp"

#include <deque>
#include <numbers>

#include "kernels/algebra/dense.hpp"
#include "kernels/algebra/masked_solve.hpp"
#include "kernels/linear/kmeans.hpp"

namespace fastimpute {
namespace {

constexpr double kNegligibleShare = 1e-9;  // of a row, for which a component's sums are skipped
constexpr double kEmptyComponent = 1e-3;   // rows, below which a component has no mean
constexpr Index kLloydRounds = 2;  // rough clusters make the runs differ, which their mean gains by

std::vector<QuadraticForm> forms_of(const Mixture& mixture) {
  const Index d = mixture.means.cols();
  std::vector<QuadraticForm> forms;
  for (Index k = 0; k < mixture.size(); ++k) {
    forms.emplace_back(mixture.means.row(k).transpose(), mixture.precisions.middleRows(k * d, d));
  }
  return forms;
}

bool have_inverses(const std::vector<QuadraticForm>& forms, Runner& runner) {
  return std::ranges::all_of(forms,
                             [&](const QuadraticForm& form) { return form.inverse(runner); });
}

// What every component makes of up to four rows, one in each lane. One per task.
template <class Solver>
class MixturePosterior {
 public:
  MixturePosterior(const Table& table, const Mixture& mixture,
                   const std::vector<QuadraticForm>& forms, Runner& runner)
      : table_(table),
        mixture_(mixture),
        forms_(forms),
        cells_(table.cols()),
        offsets_(table.cols()),
        shares_(mixture.size()) {
    for (const QuadraticForm& form : forms) {
      if constexpr (kSolvesGaps) {
        solvers_.emplace_back(table, form, true, runner);
      } else {
        solvers_.emplace_back(table, *form.inverse(runner), true, runner);
      }
    }
  }

  void weigh(std::span<const Index> rows) {
    Lanes best = Lanes::Constant(-kInfinity);
    for (Index lane = 0; kSolvesGaps && lane < kLanes; ++lane) {
      const double* const row = table_.row(spread_over_lanes(rows)[lane]);
      for (Index a = 0; a < table_.cols(); ++a) cells_[a][lane] = row[a];
    }

    for (Index k = 0; k < mixture_.size(); ++k) {
      solvers_[k].solve(rows);
      const Lanes deviance = distances(k, solvers_[k]) + solvers_[k].log_determinants();
      shares_[k] = mixture_.log_weights[k] - deviance / 2;
      best = best.max(shares_[k]);
    }
    Lanes total = Lanes::Zero();
    for (Lanes& share : shares_) total += share = (share - best).max(-100.0).exp();
    for (Lanes& share : shares_) share /= total;
    log_likelihoods_ = best + total.log();
  }

  Solver& solver(Index k) { return solvers_[k]; }
  const Lanes& shares(Index k) const { return shares_[k]; }
  const Lanes& log_likelihoods() const { return log_likelihoods_; }

 private:
  static constexpr bool kSolvesGaps = std::is_same_v<Solver, GapSolver>;

  // (z − μ)ᵀ P (z − μ) of the filled rows, which is the distance of their observed cells.
  Lanes distances(Index, const ObservedSolver& solver) { return solver.distances(); }

  Lanes distances(Index k, const GapSolver& solver) {
    const Index d = table_.cols();
    const LanePatterns& gaps = solver.patterns();
    for (Index a = 0; a < d; ++a) offsets_[a] = cells_[a] - mixture_.means(k, a);
    for (Index lane = 0; lane < kLanes; ++lane) {
      for (Index g = 0; g < gaps.sizes[lane]; ++g) {
        offsets_[gaps.columns[g][lane]][lane] += solver.value(lane, g);
      }
    }
    Lanes half = Lanes::Zero();
    for (Index a = 0; a < d; ++a) {
      const double* weights = &forms_[k].matrix(a, 0);
      Lanes sums[4] = {weights[a] / 2 * offsets_[a], Lanes::Zero(), Lanes::Zero(), Lanes::Zero()};
      Index b = 0;
      for (; b + 4 <= a; b += 4) {
        for (Index c = 0; c < 4; ++c) sums[c] += weights[b + c] * offsets_[b + c];
      }
      for (; b < a; ++b) sums[0] += weights[b] * offsets_[b];
      half += offsets_[a] * ((sums[0] + sums[1]) + (sums[2] + sums[3]));
    }
    return (2 * half).max(0.0);
  }

  const Table& table_;
  const Mixture& mixture_;
  const std::vector<QuadraticForm>& forms_;
  std::deque<Solver> solvers_;
  std::vector<Lanes> cells_, offsets_, shares_;
  Lanes log_likelihoods_;
};

// Adds weighted rows to each component's band of the sums: Σ w z zᵀ in the lower triangle, a row
// of Σ w z, then a row that begins with Σ w.
class ComponentSums {
 public:
  static Index band(const Table& table) { return table.stride() + 2; }

  ComponentSums(const Table& table, Index n_components, Matrix& sums)
      : table_(table),
        sums_(sums),
        waiting_(Matrix::Zero(n_components * kBatch, table.stride())),
        n_waiting_(n_components, 0) {}

  // `write(to)` puts the filled row at `to`.
  template <class Write>
  void add(Index k, double weight, const Write& write) {
    const Index stride = table_.stride(), top = k * band(table_);
    double* row = &waiting_(k * kBatch + n_waiting_[k], 0);
    write(row);
    add_scaled(weight, row, &sums_(top + stride, 0), stride);
    sums_(top + stride + 1, 0) += weight;

    Eigen::Map<Vector>(row, stride) *= std::sqrt(weight);
    if (++n_waiting_[k] == kBatch) flush(k);
  }

  double& cross(Index k, Index a, Index b) { return sums_(k * band(table_) + a, b); }

  void finish() {
    for (Index k = 0; k < std::ssize(n_waiting_); ++k) flush(k);
  }

 private:
  static constexpr Index kBatch = 32;  // rows, enough for add_gram to run from registers

  void flush(Index k) {
    add_gram(&waiting_(k * kBatch, 0), n_waiting_[k], table_.stride(), &cross(k, 0, 0));
    n_waiting_[k] = 0;
  }

  const Table& table_;
  Matrix& sums_;
  Matrix waiting_;
  std::vector<Index> n_waiting_;
};

Matrix labelled_sums(const Table& table, const Vector& gap_values, const IndexVector& labels,
                     Runner& runner) {
  const Index size = labels.maxCoeff() + 1;
  const auto add_block = [&](Index begin, Index end, Matrix& part) {
    ComponentSums sums(table, size, part);
    for (Index i = begin; i < end; ++i) {
      sums.add(labels[i], 1, [&](double* to) { table.complete_row(i, gap_values, to); });
    }
    sums.finish();
  };
  const Index height = size * ComponentSums::band(table);
  return runner.sum_blocks(table.blocks(), height + 1, table.stride(), add_block);
}

// Adds rows to the components' bands, and returns their log-likelihood.
double add_dense_rows(const Table& table, std::span<const Index> part, const Mixture& mixture,
                      const std::vector<QuadraticForm>& forms, Matrix& bands, Runner& runner) {
  MixturePosterior<GapSolver> posterior(table, mixture, forms, runner);
  ComponentSums sums(table, mixture.size(), bands);
  double log_likelihood = 0;
  for_batches(part, [&](auto rows) {
    runner.checkpoint();
    posterior.weigh(rows);
    for (Index lane = 0; lane < std::ssize(rows); ++lane) {
      log_likelihood += posterior.log_likelihoods()[lane];
      const Gaps gaps = table.gaps(rows[lane]);
      for (Index k = 0; k < mixture.size(); ++k) {
        const double share = posterior.shares(k)[lane];
        if (share < kNegligibleShare) continue;
        const GapSolver& solver = posterior.solver(k);
        sums.add(k, share, [&](double* to) {
          std::copy_n(table.row(rows[lane]), table.cols(), to);
          for (Index a = 0; a < std::ssize(gaps); ++a) to[gaps[a]] = solver.value(lane, a);
        });
        for (Index a = 0; a < std::ssize(gaps); ++a) {
          for (Index b = 0; b <= a; ++b) {
            sums.cross(k, gaps[a], gaps[b]) += share * solver.covariance(lane, a, b);
          }
        }
      }
    }
  });
  sums.finish();
  return log_likelihood;
}

// The same from the observed cells. Each band gets PatternSums, and Σ w in its usual place.
double add_sparse_rows(const Table& table, std::span<const Index> part, const Mixture& mixture,
                       const std::vector<QuadraticForm>& forms, double* bands, Runner& runner) {
  const Index stride = table.stride(), band_cells = ComponentSums::band(table) * stride;
  MixturePosterior<ObservedSolver> posterior(table, mixture, forms, runner);
  std::vector<PatternSums> sums;
  for (Index k = 0; k < mixture.size(); ++k) sums.emplace_back(table, -1, bands + k * band_cells);
  double log_likelihood = 0;
  for_batches(part, [&](auto rows) {
    runner.checkpoint();
    posterior.weigh(rows);
    log_likelihood += (used_lanes(rows) * posterior.log_likelihoods()).sum();
    for (Index k = 0; k < mixture.size(); ++k) {
      Lanes shares = used_lanes(rows) * posterior.shares(k);
      shares = (shares < kNegligibleShare).select(0.0, shares);
      if (shares.sum() > 0) sums[k].add(posterior.solver(k), shares);
      bands[(k + 1) * band_cells - stride] += shares.sum();
    }
  });
  for (PatternSums& one : sums) one.flush();
  return log_likelihood;
}

// One more row below the components' bands carries the log-likelihood.
Matrix expected_sums(const Table& table, const PatternOrder& order, const Mixture& mixture,
                     Runner& runner) {
  const auto forms = forms_of(mixture);
  const bool inverts = order.repays_inversion() && have_inverses(forms, runner);
  const Index d = table.cols(), stride = table.stride(), band = ComponentSums::band(table);
  const Index height = mixture.size() * band;
  const auto add_part = [&](Index part, Matrix& sums) {
    const auto rows = order.part(part);
    sums(height, 0) =
        inverts && order.is_sparse_part(part)
            ? add_sparse_rows(table, rows, mixture, forms, &sums(height + 1, 0), runner)
            : add_dense_rows(table, rows, mixture, forms, sums, runner);
  };
  Matrix sums = runner.sum_parts(order.n_parts(), (inverts ? 2 : 1) * height + 1, stride, add_part);
  for (Index k = 0; inverts && k < mixture.size(); ++k) {
    const Index top = k * band, sparse_top = height + 1 + top;
    const Moments sparse = forms[k].inverse(runner)->complete(
        &sums(sparse_top, 0), sums(sparse_top + stride + 1, 0), true, runner);
    sums.block(top, 0, d, d) += sparse.cross;
    sums.row(top + stride).head(d) += sparse.sum.transpose();
    sums(top + stride + 1, 0) += sparse.count;
  }
  return sums.topRows(height + 1);
}

// A component that has lost all its rows is dropped.
Mixture maximise(const Table& table, const Matrix& sums, const MixtureOptions& options,
                 Runner& runner) {
  const Index d = table.cols(), stride = table.stride(), band = ComponentSums::band(table);
  std::vector<Index> tops;
  for (Index top = 0; top + band < sums.rows(); top += band) {
    if (sums(top + stride + 1, 0) > kEmptyComponent) tops.push_back(top);
  }
  const Index size = std::ssize(tops);
  Mixture mixture{Vector(size), Matrix(size, d), Matrix(size * d, d)};
  for (Index k = 0; k < size; ++k) {
    const double count = sums(tops[k] + stride + 1, 0);
    mixture.means.row(k) = sums.row(tops[k] + stride).head(d) / count;
    Matrix scatter = sums.block(tops[k], 0, d, d);
    mirror_lower(scatter);
    for (Index a = 0; a < d; ++a) {
      scatter.row(a) -= count * mixture.means(k, a) * mixture.means.row(k);
    }
    scatter += options.prior_rows * options.prior_covariance;
    const Inverse inverse = invert(scatter / (count + options.prior_rows), runner);
    mixture.precisions.middleRows(k * d, d) = inverse.matrix;
    mixture.log_weights[k] = std::log(count / table.rows()) - inverse.log_determinant / 2;
  }
  return mixture;
}

// A table of few parts gets its threads from the runs instead. The bits are the same.
template <class Task>
void for_runs(const PatternOrder& order, Index n_runs, Runner& runner, const Task& task) {
  if (order.n_parts() < 8) return runner.for_each(n_runs, task);
  for (Index run = 0; run < n_runs; ++run) task(run);
}

void add_fill(const Table& table, const PatternOrder& order, const Mixture& mixture,
              const std::vector<QuadraticForm>& forms, Vector& values, Runner& runner) {
  const bool inverts = !order.sparse_rows().empty() && have_inverses(forms, runner);
  runner.for_each(order.n_parts(), [&](Index part) {
    Vector own(table.cols());
    const auto fill = [&](auto&& posterior) {
      for_incomplete_batches(table, order.part(part), [&](auto rows) {
        runner.checkpoint();
        posterior.weigh(rows);
        for (Index lane = 0; lane < std::ssize(rows); ++lane) {
          double* const to = values.data() + table.first_gap(rows[lane]);
          for (Index k = 0; k < mixture.size(); ++k) {
            posterior.solver(k).copy_values(lane, own.data());
            const double share = posterior.shares(k)[lane];
            for (Index a = 0; a < table.n_gaps(rows[lane]); ++a) to[a] += share * own[a];
          }
        }
      });
    };
    inverts&& order.is_sparse_part(part)
        ? fill(MixturePosterior<ObservedSolver>(table, mixture, forms, runner))
        : fill(MixturePosterior<GapSolver>(table, mixture, forms, runner));
    runner.advance(std::ssize(order.part(part)));
  });
}

}  // namespace

std::vector<MixtureFit> fit_mixtures(const Table& table, const Vector& gap_values,
                                     const std::vector<IndexVector>& seeds,
                                     const MixtureOptions& options, Runner& runner) {
  const PatternOrder order(table, runner);
  const double n_observed = table.rows() * table.cols() - table.n_gaps();
  std::vector<MixtureFit> fits(seeds.size());
  runner.expect(std::ssize(fits) * options.stopping.max_iter);
  for_runs(order, std::ssize(fits), runner, [&](Index run) {
    auto& [mixture, trace] = fits[run];
    const IndexVector labels = cluster_rows(table, gap_values, seeds[run], kLloydRounds, runner);
    mixture = maximise(table, labelled_sums(table, gap_values, labels, runner), options, runner);
    while (!trace.converged && trace.size() < options.stopping.max_iter) {
      const Matrix sums = expected_sums(table, order, mixture, runner);
      const double loss =
          std::log(2 * std::numbers::pi) / 2 - sums(sums.rows() - 1, 0) / n_observed;
      trace.settles_at(loss, options.stopping.tol);
      mixture = maximise(table, sums, options, runner);
      runner.advance();
    }
  });
  return fits;
}

MixtureModel::MixtureModel(std::vector<Mixture> mixtures) : mixtures_(std::move(mixtures)) {
  for (const Mixture& mixture : mixtures_) forms_.push_back(forms_of(mixture));
}

Vector MixtureModel::fill(const Table& table, Runner& runner) const {
  const PatternOrder order(table, runner);
  Vector values = Vector::Zero(table.n_gaps());
  runner.expect(table.rows() * std::ssize(mixtures_));
  for (std::size_t m = 0; m < mixtures_.size(); ++m) {
    add_fill(table, order, mixtures_[m], forms_[m], values, runner);
  }
  return values / std::ssize(mixtures_);
}

}  // namespace fastimpute
