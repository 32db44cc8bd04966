#include "kernels/factors/ppca.hpp"

#include <numbers>

#include "kernels/algebra/dense.hpp"
#include "kernels/linear/gaussian.hpp"

namespace fastimpute {
namespace {

constexpr double kLeastNoise = 1e-8;  // of the mean variance: keeps an exact fit's systems solvable

bool is_mostly_gaps(const Table& table, Index row) { return 2 * table.n_gaps(row) > table.cols(); }

// The scores of up to four rows at a time. One per task.
class PpcaPosterior {
 public:
  PpcaPosterior(const Table& table, const PpcaModel& model, Runner& runner)
      : table_(table), model_(model), systems_(runner), right_(model.q) {
    systems_.resize(model.q);
  }

  void infer(Index first, Index count) {
    for (Index lane = 0; lane < kLanes; ++lane) {
      if (lane < count) build_system(first + lane);
      for (Index a = 0; a < model_.q; ++a) {
        right_[a][lane] = projection_[a];
        for (Index b = a; b < model_.q; ++b) systems_.at(a, b)[lane] = system_(b, a);
      }
    }
    systems_.factorise();
    scores_ = right_;
    systems_.solve_in_place(scores_.data());
  }

  SmallSystems& systems() { return systems_; }

  void copy_scores(Index lane, double* to) const {
    for (Index a = 0; a < model_.q; ++a) to[a] = scores_[a][lane];
  }

  // The part of |z − μ|² over the observed cells that the scores account for.
  double explained(Index lane) const {
    double sum = 0;
    for (Index a = 0; a < model_.q; ++a) sum += scores_[a][lane] * right_[a][lane];
    return sum;
  }

 private:
  // Sums over the row's observed cells, or takes the gaps' share out of a complete row's sums.
  void build_system(Index i) {
    const Index q = model_.q, width = model_.width;
    projection_.setZero(width);
    system_.setZero(width, width);
    loadings_.clear();
    const auto take = [&](Index column, double weight) {
      const double* loading = model_.by_column.data() + column * width;
      loadings_.insert(loadings_.end(), loading, loading + width);
      add_scaled(weight, loading, projection_.data(), width);
    };
    if (is_mostly_gaps(table_, i)) {
      table_.for_observed(i, [&](Index k) { take(k, table_.row(i)[k] - model_.mean[k]); });
      add_gram(loadings_.data(), table_.cols() - table_.n_gaps(i), width, system_.data());
      system_.diagonal().array() += model_.noise;
      return;
    }
    for (Index a = 0; a < q; ++a) {
      projection_[a] = dot(&model_.by_component(a, 0), table_.row(i), table_.stride()) -
                       model_.projected_mean[a];
    }
    for (const auto k : table_.gaps(i)) take(k, model_.mean[k]);
    add_gram(loadings_.data(), table_.n_gaps(i), width, system_.data());
    system_.topRows(q) = model_.complete_system - system_.topRows(q);
  }

  const Table& table_;
  const PpcaModel& model_;
  SmallSystems systems_;
  std::vector<Lanes> right_, scores_;
  std::vector<double> loadings_;
  Matrix system_;
  Vector projection_;
};

// Expected sums over the rows, with u = (t, 1): a row of Σ z uᵀ for each column, then Σ u uᵀ, then
// a row of scalars.
struct SumsShape {
  enum Scalar { kSquares, kDeviance };

  Index cols, q;

  Index second_moment() const { return cols; }
  Index scalars() const { return cols + q + 1; }
  Index height() const { return scalars() + 1; }
  Index width() const { return padded(q + 1); }
};

void add_expectations(const Table& table, const PpcaModel& model, Index begin, Index end,
                      Matrix& sums, Runner& runner) {
  const SumsShape shape{table.cols(), model.q};
  const Index q = model.q, width = model.width, stride = table.stride();
  const Vector mean = pad(model.mean);
  const double mean_square = mean.squaredNorm(), log_noise = std::log(model.noise);

  PpcaPosterior posterior(table, model, runner);
  Matrix scores = Matrix::Zero(end - begin, shape.width());
  Matrix score_covariance = Matrix::Zero(q, width);           // the covariance of t
  Vector covariances(width);                                  // the covariance of t with one gap
  Matrix sparse_moment = Matrix::Zero(q + 1, shape.width());  // Σ u uᵀ of rows that are mostly gaps
  double squares = 0, deviance = 0;
  for (Index first = begin; first < end; first += kLanes) {
    const Index count = std::min(kLanes, end - first);
    posterior.infer(first, count);
    posterior.systems().invert();
    const Lanes log_determinants = posterior.systems().log_determinant();
    for (Index lane = 0; lane < count; ++lane) {
      const Index i = first + lane;
      double* u = &scores(i - begin, 0);
      posterior.copy_scores(lane, u);
      u[q] = 1;
      for (Index a = 0; a < q; ++a) {
        for (Index b = 0; b < q; ++b) {
          score_covariance(a, b) = model.noise * posterior.systems().inverse(a, b)[lane];
        }
        add_scaled(1, &score_covariance(a, 0), &sums(shape.second_moment() + a, 0), width);
      }

      const double observed_square = dot(table.row(i), table.row(i), stride);
      double distance = observed_square - 2 * dot(table.row(i), mean.data(), stride) + mean_square;
      squares += observed_square;
      for (const auto k : table.gaps(i)) distance -= mean[k] * mean[k];
      const auto add_cell = [&](Index k, double sign) {
        const double* loading = model.by_column.data() + k * width;
        const double value = mean[k] + dot(loading, u, width);
        for (Index b = 0; b < width; b += kLanes) {
          Lanes sum = Lanes::Zero();
          for (Index a = 0; a < q; ++a) sum += loading[a] * load(&score_covariance(a, b));
          store(&covariances[b], sum);
        }
        add_scaled(sign * value, u, &sums(k, 0), shape.width());
        add_scaled(sign, covariances.data(), &sums(k, 0), width);
        squares += sign * (value * value + dot(loading, covariances.data(), width) + model.noise);
      };
      if (is_mostly_gaps(table, i)) {  // all its cells count as gaps below, so take some out here
        table.for_observed(i, [&](Index k) { add_cell(k, -1); });
        for (Index a = 0; a <= q; ++a) add_scaled(u[a], u, &sparse_moment(a, 0), shape.width());
        sparse_moment.topLeftCorner(q, width) += score_covariance;
      } else {
        for (const auto k : table.gaps(i)) add_cell(k, 1);
      }
      deviance += (distance - posterior.explained(lane)) / model.noise + log_determinants[lane] +
                  (table.cols() - table.n_gaps(i) - q) * log_noise;
    }
  }
  if (const double n_sparse = sparse_moment(q, q); n_sparse > 0) {
    Matrix coefficients(shape.cols, q + 1);  // of z on u
    coefficients << model.by_column.leftCols(q), model.mean;
    const Matrix products = coefficients * sparse_moment;
    sums.topRows(shape.cols) += products;
    squares += products.leftCols(q + 1).cwiseProduct(coefficients).sum() +
               n_sparse * shape.cols * model.noise;
  }
  const MatrixView rows(table.row(begin), end - begin, stride);
  sums.topRows(shape.cols).noalias() += rows.leftCols(shape.cols).transpose() * scores;
  sums.middleRows(shape.second_moment(), q + 1).noalias() +=
      scores.leftCols(q + 1).transpose() * scores;
  sums(shape.scalars(), SumsShape::kSquares) += squares;
  sums(shape.scalars(), SumsShape::kDeviance) += deviance;
}

// Regresses z on t, then absorbs the mean and covariance of t into μ and W. With L Lᵀ the
// covariance of t, that leaves μ = E z and W = cov(z, t) L⁻ᵀ.
PpcaParameters maximise(const Matrix& sums, SumsShape shape, double n, Runner& runner) {
  const Index q = shape.q, d = shape.cols;
  const Vector mean = sums.col(q).head(d) / n;
  const Vector score_mean = sums.col(q).segment(shape.second_moment(), q) / n;
  const Matrix covariances = sums.topLeftCorner(d, q) / n - mean * score_mean.transpose();
  const Matrix score_covariance =
      sums.block(shape.second_moment(), 0, q, q) / n - score_mean * score_mean.transpose();
  const Matrix whitening =
      multiply(invert(score_covariance, runner).matrix, cholesky(score_covariance), runner);
  Matrix loadings = multiply(covariances, whitening, runner);
  const double variance = (sums(shape.scalars(), SumsShape::kSquares) / n - mean.squaredNorm()) / d;
  const double noise = std::max(variance - loadings.squaredNorm() / d, kLeastNoise * variance);
  return {mean, std::move(loadings), noise};
}

}  // namespace

PpcaModel::PpcaModel(const PpcaParameters& parameters, Runner& runner)
    : mean(parameters.mean),
      noise(parameters.noise),
      q(parameters.loadings.cols()),
      width(padded(q)),
      by_column(pad_rows(parameters.loadings)),
      by_component(pad_rows(parameters.loadings.transpose())),
      complete_system(pad_rows(multiply_transposed(by_component, by_component, runner))),
      projected_mean(parameters.loadings.transpose() * mean) {
  complete_system.diagonal().array() += noise;
}

PpcaFit fit_ppca(const Table& table, PpcaParameters start, Stopping stopping, Runner& runner) {
  const SumsShape shape{table.cols(), start.loadings.cols()};
  const double n_observed = table.rows() * table.cols() - table.n_gaps();
  PpcaFit fit{std::move(start), {}};
  runner.expect(stopping.max_iter);
  while (true) {
    const PpcaModel model(fit.parameters, runner);
    const Matrix sums = runner.sum_blocks(
        table.blocks(), shape.height(), shape.width(), [&](Index begin, Index end, Matrix& part) {
          add_expectations(table, model, begin, end, part, runner);
        });
    const double deviance = sums(shape.scalars(), SumsShape::kDeviance);
    const double loss = (deviance / n_observed + std::log(2 * std::numbers::pi)) / 2;
    runner.advance();
    if (fit.trace.settles_at(loss, stopping.tol) || fit.trace.size() >= stopping.max_iter) break;
    fit.parameters = maximise(sums, shape, table.rows(), runner);
  }
  return fit;
}

PpcaFit fit_ppca_by_covariance(const Table& table, PpcaParameters start, Stopping stopping,
                               Runner& runner) {
  const Index d = table.cols(), q = start.loadings.cols();
  const double n_observed = table.rows() * d - table.n_gaps();
  const MaskedSolver solver(table, runner);
  PpcaFit fit{std::move(start), {}};
  auto& [mean, loadings, noise] = fit.parameters;
  runner.expect(stopping.max_iter);
  while (true) {
    Matrix covariance = multiply_transposed(loadings, loadings, runner);
    covariance.diagonal().array() += noise;
    const Inverse inverse = invert(covariance, runner);
    const Expectation expectation = solver.expect({mean, inverse.matrix});
    const double loss =
        normal_loss(expectation, mean, inverse.matrix, inverse.log_determinant, n_observed);
    runner.advance();
    if (fit.trace.settles_at(loss, stopping.tol) || fit.trace.size() >= stopping.max_iter) break;

    const Spectrum spectrum = eigendecompose(expectation.moments.covariance());
    mean = expectation.moments.mean();
    noise = std::max(spectrum.values.tail(d - q).mean(), kLeastNoise * spectrum.values.mean());
    const Vector lengths = (spectrum.values.head(q).array() - noise).max(0).sqrt();
    loadings = spectrum.vectors.topRows(q).transpose() * lengths.asDiagonal();
  }
  return fit;
}

Vector PpcaModel::fill(const Table& table, Runner& runner) const {
  Vector values(table.n_gaps());
  runner.expect(table.rows());
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    PpcaPosterior posterior(table, *this, runner);
    Vector scores = Vector::Zero(width);
    for (Index first = begin; first < end; first += kLanes) {
      const Index count = std::min(kLanes, end - first);
      if (table.first_gap(first) == table.first_gap(first + count)) continue;
      posterior.infer(first, count);
      for (Index lane = 0; lane < count; ++lane) {
        posterior.copy_scores(lane, scores.data());
        Index g = table.first_gap(first + lane);
        for (const auto k : table.gaps(first + lane)) {
          const double* loading = by_column.data() + k * width;
          values[g++] = mean[k] + dot(loading, scores.data(), width);
        }
      }
    }
    runner.advance(end - begin);
  });
  return values;
}

}  // namespace fastimpute
