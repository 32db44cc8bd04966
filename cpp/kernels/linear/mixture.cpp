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

// What every component makes of up to four rows, one in each lane. One per task.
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
    for (const QuadraticForm& form : forms) solvers_.emplace_back(table, form, true, runner);
  }

  void weigh(std::span<const Index> rows) {
    Lanes best = Lanes::Constant(-kInfinity);
    std::fill(cells_.begin(), cells_.end(), Lanes::Zero());
    for (Index lane = 0; lane < std::ssize(rows); ++lane) {
      for (Index a = 0; a < table_.cols(); ++a) cells_[a][lane] = table_.row(rows[lane])[a];
    }

    for (Index k = 0; k < mixture_.size(); ++k) {
      solvers_[k].solve(rows);
      const Lanes deviance = distances(k, rows) + solvers_[k].log_determinants();
      shares_[k] = mixture_.log_weights[k] - deviance / 2;
      best = best.max(shares_[k]);
    }
    Lanes total = Lanes::Zero();
    for (Lanes& share : shares_) total += share = (share - best).max(-100.0).exp();
    for (Lanes& share : shares_) share /= total;
    log_likelihoods_ = best + total.log();
  }

  const BatchSolver& solver(Index k) const { return solvers_[k]; }
  double share(Index k, Index lane) const { return shares_[k][lane]; }
  double log_likelihood(Index lane) const { return log_likelihoods_[lane]; }

 private:
  // (z − μ)ᵀ P (z − μ) of the filled rows, which is the distance of their observed cells.
  Lanes distances(Index k, std::span<const Index> rows) {
    const Index d = table_.cols();
    for (Index a = 0; a < d; ++a) offsets_[a] = cells_[a] - mixture_.means(k, a);
    for (Index lane = 0; lane < std::ssize(rows); ++lane) {
      for (Index g = 0; const auto a : table_.gaps(rows[lane])) {
        offsets_[a][lane] += solvers_[k].value(lane, g++);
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
  std::deque<BatchSolver> solvers_;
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

// One more row below the components' bands carries the log-likelihood.
Matrix expected_sums(const Table& table, const PatternOrder& order, const Mixture& mixture,
                     Runner& runner) {
  const auto forms = forms_of(mixture);
  const Index height = mixture.size() * ComponentSums::band(table);
  const auto add_block = [&](Index begin, Index end, Matrix& part) {
    MixturePosterior posterior(table, mixture, forms, runner);
    ComponentSums sums(table, mixture.size(), part);
    for_batches(order.rows(begin, end), [&](auto rows) {
      runner.checkpoint();
      posterior.weigh(rows);
      for (Index lane = 0; lane < std::ssize(rows); ++lane) {
        part(height, 0) += posterior.log_likelihood(lane);
        const Gaps gaps = table.gaps(rows[lane]);
        for (Index k = 0; k < mixture.size(); ++k) {
          const double share = posterior.share(k, lane);
          if (share < kNegligibleShare) continue;
          const BatchSolver& solver = posterior.solver(k);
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
  };
  return runner.sum_blocks(table.blocks(), height + 1, table.stride(), add_block);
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

// A table of few blocks gets its threads from the runs instead. The bits are the same.
template <class TreeProblem>
void for_runs(const Table& table, Index n_runs, Runner& runner, const TreeProblem& task) {
  if (table.blocks().count() < 8) return runner.for_each(n_runs, task);
  for (Index run = 0; run < n_runs; ++run) task(run);
}

void add_fill(const Table& table, const PatternOrder& order, const Mixture& mixture,
              const std::vector<QuadraticForm>& forms, Vector& values, Runner& runner) {
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    MixturePosterior posterior(table, mixture, forms, runner);
    for_batches(order.incomplete_rows(begin, end), [&](auto rows) {
      runner.checkpoint();
      posterior.weigh(rows);
      for (Index lane = 0; lane < std::ssize(rows); ++lane) {
        double* to = &values[table.first_gap(rows[lane])];
        for (Index k = 0; k < mixture.size(); ++k) {
          for (Index a = 0; a < table.n_gaps(rows[lane]); ++a) {
            to[a] += posterior.share(k, lane) * posterior.solver(k).value(lane, a);
          }
        }
      }
    });
    runner.advance(end - begin);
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
  for_runs(table, std::ssize(fits), runner, [&](Index run) {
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
