#include "kernels/ppca.hpp"

#include <numbers>

#include "kernels/dense.hpp"
#include "kernels/small_systems.hpp"

namespace fastimpute {
namespace {

constexpr double kLeastNoise = 1e-8;  // of the mean variance

// The model in the layouts that the row loops read.
struct Layout {
  explicit Layout(const PpcaModel& fitted, Runner& runner)
      : model(fitted),
        q(fitted.loadings.cols()),
        width(padded(q)),
        by_column(pad_rows(fitted.loadings)),
        by_component(pad_rows(fitted.loadings.transpose())),
        complete_system(pad_rows(multiply_transposed(by_component, by_component, runner))),
        projected_mean(fitted.loadings.transpose() * fitted.mean) {
    complete_system.diagonal().array() += fitted.noise;
  }

  const PpcaModel& model;
  const Index q, width;
  const Matrix by_column, by_component;
  Matrix complete_system;       // M of a row without gaps
  const Vector projected_mean;  // Wᵀ μ
};

// The scores of up to four rows at a time. One per task.
class Posterior {
 public:
  Posterior(const Table& table, const Layout& layout, Runner& runner)
      : table_(table), layout_(layout), systems_(runner), right_(layout.q) {
    systems_.resize(layout.q);
  }

  void infer(Index first, Index count) {
    for (Index lane = 0; lane < kLanes; ++lane) {
      if (lane < count) build_system(first + lane);
      for (Index a = 0; a < layout_.q; ++a) {
        right_[a][lane] = projection_[a];
        for (Index b = a; b < layout_.q; ++b) systems_.at(a, b)[lane] = system_(b, a);
      }
    }
    systems_.factorise();
    scores_ = right_;
    systems_.solve_in_place(scores_.data());
  }

  SmallSystems& systems() { return systems_; }

  void copy_scores(Index lane, double* to) const {
    for (Index a = 0; a < layout_.q; ++a) to[a] = scores_[a][lane];
  }

  // The part of |z − μ|² over the observed cells that the scores account for.
  double explained(Index lane) const {
    double sum = 0;
    for (Index a = 0; a < layout_.q; ++a) sum += scores_[a][lane] * right_[a][lane];
    return sum;
  }

 private:
  // Takes the gaps' share out of the complete row's system and projection.
  void build_system(Index i) {
    const Index q = layout_.q, width = layout_.width;
    const Gaps gaps = table_.gaps(i);
    projection_.setZero(width);
    for (Index a = 0; a < q; ++a) {
      projection_[a] = dot(&layout_.by_component(a, 0), table_.row(i), table_.stride()) -
                       layout_.projected_mean[a];
    }
    missing_.resize(gaps.size() * width);
    for (Index g = 0; g < std::ssize(gaps); ++g) {
      const double* loading = layout_.by_column.data() + gaps[g] * width;
      std::copy_n(loading, width, missing_.data() + g * width);
      add_scaled(layout_.model.mean[gaps[g]], loading, projection_.data(), width);
    }
    system_.setZero(width, width);
    add_gram(missing_.data(), gaps.size(), width, system_.data());
    system_.topRows(q) = layout_.complete_system - system_.topRows(q);
  }

  const Table& table_;
  const Layout& layout_;
  SmallSystems systems_;
  std::vector<Lanes> right_, scores_;
  std::vector<double> missing_;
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

void add_expectations(const Table& table, const Layout& layout, Index begin, Index end,
                      Matrix& sums, Runner& runner) {
  const PpcaModel& model = layout.model;
  const SumsShape shape{table.cols(), layout.q};
  const Index q = layout.q, width = layout.width, stride = table.stride();
  const Vector mean = pad(model.mean);
  const double mean_square = mean.squaredNorm(), log_noise = std::log(model.noise);

  Posterior posterior(table, layout, runner);
  Matrix scores = Matrix::Zero(end - begin, shape.width());
  Matrix spread = Matrix::Zero(q, width);  // the covariance of t
  Vector linked(width);                    // the covariance of t with one gap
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
          spread(a, b) = model.noise * posterior.systems().inverse(a, b)[lane];
        }
        add_scaled(1, &spread(a, 0), &sums(shape.second_moment() + a, 0), width);
      }

      const double observed_square = dot(table.row(i), table.row(i), stride);
      double distance = observed_square - 2 * dot(table.row(i), mean.data(), stride) + mean_square;
      squares += observed_square;
      for (const auto k : table.gaps(i)) {
        const double* loading = layout.by_column.data() + k * width;
        const double value = mean[k] + dot(loading, u, width);
        for (Index b = 0; b < width; b += kLanes) {
          Lanes sum = Lanes::Zero();
          for (Index a = 0; a < q; ++a) sum += loading[a] * load(&spread(a, b));
          store(&linked[b], sum);
        }
        add_scaled(value, u, &sums(k, 0), shape.width());
        add_scaled(1, linked.data(), &sums(k, 0), width);
        squares += value * value + dot(loading, linked.data(), width) + model.noise;
        distance -= mean[k] * mean[k];
      }
      deviance += (distance - posterior.explained(lane)) / model.noise + log_determinants[lane] +
                  (table.cols() - table.n_gaps(i) - q) * log_noise;
    }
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
PpcaModel maximise(const Matrix& sums, SumsShape shape, double n, Runner& runner) {
  const Index q = shape.q, d = shape.cols;
  const Vector mean = sums.col(q).head(d) / n;
  const Vector score_mean = sums.col(q).segment(shape.second_moment(), q) / n;
  const Matrix linked = sums.topLeftCorner(d, q) / n - mean * score_mean.transpose();
  const Matrix spread =
      sums.block(shape.second_moment(), 0, q, q) / n - score_mean * score_mean.transpose();
  const Matrix whitening = multiply(invert(spread, runner).matrix, cholesky(spread), runner);
  Matrix loadings = multiply(linked, whitening, runner);
  const double variance = (sums(shape.scalars(), SumsShape::kSquares) / n - mean.squaredNorm()) / d;
  const double noise = std::max(variance - loadings.squaredNorm() / d, kLeastNoise * variance);
  return {mean, std::move(loadings), noise};
}

}  // namespace

PpcaFit fit_ppca(const Table& table, PpcaModel start, Stopping stopping, Runner& runner) {
  const SumsShape shape{table.cols(), start.loadings.cols()};
  const double n_observed = table.rows() * table.cols() - table.n_gaps();
  PpcaFit fit{std::move(start), {}};
  runner.expect(stopping.max_iter);
  while (true) {
    const Layout layout(fit.model, runner);
    const Matrix sums = runner.sum_blocks(
        table.blocks(), shape.height(), shape.width(), [&](Index begin, Index end, Matrix& part) {
          add_expectations(table, layout, begin, end, part, runner);
        });
    const double deviance = sums(shape.scalars(), SumsShape::kDeviance);
    const double loss = (deviance / n_observed + std::log(2 * std::numbers::pi)) / 2;
    runner.advance();
    if (fit.trace.settles_at(loss, stopping.tol) || fit.trace.size() >= stopping.max_iter) break;
    fit.model = maximise(sums, shape, table.rows(), runner);
  }
  return fit;
}

Vector fill_ppca(const Table& table, const PpcaModel& model, Runner& runner) {
  const Layout layout(model, runner);
  Vector values(table.n_gaps());
  runner.expect(table.rows());
  runner.for_blocks(table.blocks(), [&](Index begin, Index end) {
    Posterior posterior(table, layout, runner);
    Vector scores = Vector::Zero(layout.width);
    for (Index first = begin; first < end; first += kLanes) {
      const Index count = std::min(kLanes, end - first);
      if (table.first_gap(first) == table.first_gap(first + count)) continue;
      posterior.infer(first, count);
      for (Index lane = 0; lane < count; ++lane) {
        posterior.copy_scores(lane, scores.data());
        Index g = table.first_gap(first + lane);
        for (const auto k : table.gaps(first + lane)) {
          const double* loading = layout.by_column.data() + k * layout.width;
          values[g++] = model.mean[k] + dot(loading, scores.data(), layout.width);
        }
      }
    }
    runner.advance(end - begin);
  });
  return values;
}

}  // namespace fastimpute
