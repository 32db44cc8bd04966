#include "kernels/factors/residual.hpp"

#include <utility>

#include "kernels/algebra/dense.hpp"
#include "support/pages.hpp"

namespace fastimpute {
namespace {

constexpr double kRounding = 1e-14;  // of a sum, when a nearly equal one is subtracted
constexpr Index kRunawayInterval =
    32;  // iterations between looks for a runaway; early scores can be wild
constexpr Index kMostPowerSteps = 1000;  // ends the iteration between two nearly equal factors

double ratio_or_zero(double numerator, double denominator, double whole) {
  return denominator > kRounding * whole ? numerator / denominator : 0;
}

void normalise(Vector& vector) {
  const double length = std::sqrt(dot(vector.data(), vector.data(), vector.size()));
  vector *= length > 0 ? 1 / length : 0;
}

// Σ a_k b_k over a row's gaps.
double over_gaps(Gaps gaps, const double* a, const double* b) {
  double sum = 0;
  for (const auto k : gaps) sum += a[k] * b[k];
  return sum;
}

}  // namespace

ResidualTable::ResidualTable(Index cols, Runner& runner)
    : runner_(runner), cols_(cols), stride_(padded(cols)) {
  loadings_ = previous_ = next_ = Vector::Zero(stride_);
}

void ResidualTable::resize(Index rows) {
  rows_ = rows;
  cells_.resize(rows, stride_);
  prefer_huge_pages(cells_);
  scores_.resize(rows);
  row_energies_.resize(rows);
  first_gap_.resize(rows + 1);
}

void ResidualTable::load(const Table& table, std::span<const Index> order) {
  resize(table.rows());
  gap_columns_.resize(table.n_gaps());
  for (Index i = 0; i < rows_; ++i) first_gap_[i + 1] = first_gap_[i] + table.n_gaps(order[i]);
  runner_.for_blocks(table.blocks(), [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      std::copy_n(table.row(order[i]), stride_, &cells_(i, 0));
      std::ranges::copy(table.gaps(order[i]), gap_columns_.begin() + first_gap_[i]);
      row_energies_[i] = dot(row(i), row(i), stride_);
    }
  });
  energy_ = row_energies_.sum();
}

void ResidualTable::load(std::span<const double* const> rows) {
  resize(std::ssize(rows));
  gap_columns_.resize(rows_ * cols_ + 1);
  cells_.setZero();
  for (Index i = 0, n_gaps = 0; i < rows_; ++i) {
    std::copy_n(rows[i], cols_, &cells_(i, 0));
    for (std::int32_t k = 0; k < cols_; ++k) {  // no branch: gaps fall at random
      gap_columns_[n_gaps] = k;
      n_gaps += std::isnan(rows[i][k]);
    }
    first_gap_[i + 1] = n_gaps;
    for (const auto k : gaps(i)) cells_(i, k) = 0;
    row_energies_[i] = dot(row(i), row(i), stride_);
  }
  energy_ = row_energies_.sum();
}

template <class Add>
const double* ResidualTable::sum_rows(Index size, const Add& add) {
  const Index n_parts =
      std::clamp<Index>(rows_ * stride_ / std::max<Index>(32768, 16 * size), 1, 64);
  const Index spacing = padded(size) + 8;  // threads write to different cache lines
  if (sums_.size() < n_parts * spacing) sums_.resize(n_parts * spacing);
  const auto add_part = [&](Index part) {
    double* sums = sums_.data() + part * spacing;
    std::fill_n(sums, padded(size), 0.0);
    const Index end = (part + 1) * rows_ / n_parts;
    for (Index i = part * rows_ / n_parts; i < end; ++i) add(i, sums);
  };
  rows_ < 100 && n_parts == 1 ? add_part(0) : runner_.for_each(n_parts, add_part);
  for (Index part = 1; part < n_parts; ++part) {
    add_scaled(1, sums_.data() + part * spacing, sums_.data(), padded(size));
  }
  return sums_.data();
}

// Exactly equal loadings are orthogonal to the only factor of two opposed standardised columns,
// and the iteration would stay there. So the ones are tilted, irregularly.
void ResidualTable::start_from_ones() {
  for (Index k = 0; k < cols_; ++k) loadings_[k] = 1 + (k * 618 % 1000) / 2000.0;
  normalise(loadings_);
}

void ResidualTable::start_from_gabriel_zamir() {
  start_from_ones();
  const double* column_energy = sum_rows(stride_, [&](Index i, double* sums) {
    for (Index k = 0; k < stride_; ++k) sums[k] += row(i)[k] * row(i)[k];
  });
  Index best_row = 0, best_column = -1;
  double best = -1;
  for (Index i = 0; i < rows_; ++i) {
    const double row_energy = dot(row(i), row(i), stride_);
    for (const auto k : gaps(i)) {
      if (row_energy + column_energy[k] <= best) continue;
      best = row_energy + column_energy[k], best_row = i, best_column = k;
    }
  }
  const double* x = row(best_row);
  const double length = dot(x, x, stride_);
  if (best_column < 0 || length == 0) return;
  const double* beta = sum_rows(2, [&](Index b, double* sums) {
    const double cell = row(b)[best_column];
    sums[0] += cell * cell * (length - over_gaps(gaps(b), x, x));
    sums[1] += cell * dot(row(b), x, stride_);
  });
  std::copy_n(x, stride_, loadings_.data());
  if (beta[1] != 0) loadings_[best_column] = beta[0] / beta[1];
  normalise(loadings_);
}

bool ResidualTable::settles(double loss, double last_loss, Stopping stopping, Trace* trace) {
  converged_ = std::abs(last_loss - loss) <= stopping.tol * loss + kRounding * energy_;
  if (trace) trace->history.push_back(loss), runner_.advance();
  return converged_;
}

bool ResidualTable::fit_ils(Stopping stopping, bool accelerate, Trace* trace) {
  if (accelerate && is_tall()) measure_gram(), iterate_on_gram(stopping.tol);

  // The sums: Σ z x; Σ z² over each column's gaps; Σ z²; the energy explained.
  const Index stride = stride_, squares = 2 * stride, explained = squares + 1;
  const auto add_row = [=, this, c = loadings_.data()](Index i, double* sums) {
    const double* const x = row(i);
    const Gaps columns = gaps(i);
    const double projection = dot(x, c, stride);
    const double z = scores_[i] = ratio_or_zero(projection, 1 - over_gaps(columns, c, c), 1);
    add_scaled(z, x, sums, stride);
    for (const auto k : columns) sums[stride + k] += z * z;
    sums[squares] += z * z;
    sums[explained] += z * projection;
  };
  const auto is_sound = [&, most = score_limit()] { return (scores_.array().abs() <= most).all(); };

  double last_loss = kInfinity;
  for (Index step = 1, streak = 0;; ++step) {
    const double* sums = sum_rows(explained + 1, add_row);
    if (step % kRunawayInterval == 0 && !is_sound()) return false;
    const double loss = energy_ - sums[explained];
    if (streak > 1 && loss > last_loss && step < stopping.max_iter) {  // momentum overshot
      loadings_ = previous_, streak = 0;
      continue;
    }
    if (settles(loss, last_loss, stopping, trace) || step >= stopping.max_iter) return is_sound();
    last_loss = loss;

    for (Index k = 0; k < cols_; ++k) {
      next_[k] = ratio_or_zero(sums[k], sums[squares] - sums[stride_ + k], sums[squares]);
    }
    normalise(next_);
    loadings_ = next_ + streak / (streak + 3.0) * (next_ - previous_);
    if (streak > 0) normalise(loadings_);
    previous_.swap(next_);
    streak += accelerate;
  }
}

// Power iterations from the current loadings. multiply() sets next_ = Xᵀ X c and returns |X c|².
template <class Multiply>
double ResidualTable::iterate_power(double tol, const Multiply& multiply) {
  double explained = multiply();
  for (Index step = 0; step < kMostPowerSteps; ++step) {
    normalise(next_);
    loadings_.swap(next_);
    const double last = std::exchange(explained, multiply());
    if (!(explained - last > tol * explained)) break;
  }
  return explained;
}

void ResidualTable::measure_gram() {
  const auto add_block = [&](Index begin, Index end, Matrix& sums) {
    add_gram(row(begin), end - begin, stride_, sums.data());
  };
  observed_gram_ = runner_.sum_blocks(row_blocks(rows_, stride_), stride_, stride_, add_block);
  mirror_lower(observed_gram_);
  gram_ = observed_gram_;
}

double ResidualTable::iterate_on_gram(double tol) {
  return iterate_power(tol, [&] {
    for (Index k = 0; k < cols_; ++k) next_[k] = dot(&gram_(k, 0), loadings_.data(), stride_);
    return dot(next_.data(), loadings_.data(), stride_);
  });
}

// One IMLS step, with the filled gaps as a sparse correction to each product. Returns the loss.
double ResidualTable::refit_by_rows(double tol) {
  const double* filled = previous_.data();
  double gap_energy = 0;
  for (Index i = 0; i < rows_; ++i) {
    gap_energy += filling_[i] * filling_[i] * over_gaps(gaps(i), filled, filled);
  }
  const double explained = iterate_power(tol, [&] {
    const double* c = loadings_.data();
    const double* total = sum_rows(stride_ + 1, [&](Index i, double* sums) {
      const double z = dot(row(i), c, stride_) + filling_[i] * over_gaps(gaps(i), filled, c);
      add_scaled(z, row(i), sums, stride_);
      for (const auto k : gaps(i)) sums[k] += z * filling_[i] * filled[k];
      sums[stride_] += z * z;
      scores_[i] = z;
    });
    std::copy_n(total, stride_, next_.data());
    return total[stride_];
  });
  return energy_ + gap_energy - explained;
}

// For a tall table the power iterations run on the completed table's Gram matrix instead. One pass
// then finds the scores and, unless they are the last, the next Gram matrix.
void ResidualTable::score_by_gram(bool is_last) {
  const double *c = loadings_.data(), *filled = previous_.data();
  const Index stride = stride_, cols = cols_;
  // Row k of the sums is Σ z x over the rows that lack column k. Row cols + k is Σ z² over those
  // that lack a later column too.
  const double* total = sum_rows(is_last ? 0 : 2 * cols * stride, [=, this](Index i, double* sums) {
    const double* const x = row(i);
    const Gaps columns = gaps(i);
    const double z = scores_[i] = dot(x, c, stride) + filling_[i] * over_gaps(columns, filled, c);
    for (std::size_t a = 0; !is_last && a < columns.size(); ++a) {
      add_scaled(z, x, sums + columns[a] * stride, stride);
      for (const auto k : columns.subspan(a)) sums[(cols + columns[a]) * stride + k] += z * z;
    }
  });
  if (is_last) return;
  Matrix half = MatrixView(total + cols * stride, cols, stride) * loadings_.asDiagonal();
  half.diagonal() /= 2;
  half = loadings_.head(cols).asDiagonal() * (half + MatrixView(total, cols, stride));
  gram_ = observed_gram_;
  gram_.topRows(cols) += half;
  gram_.leftCols(cols) += half.transpose();
}

void ResidualTable::fit_imls(Stopping stopping, Trace* trace) {
  if (is_tall()) measure_gram();
  filling_.setZero(rows_);
  double last_loss = kInfinity;
  for (Index step = 1;; ++step) {
    const double loss = is_tall() ? gram_.trace() - iterate_on_gram(stopping.tol / 100)
                                  : refit_by_rows(stopping.tol);
    const bool is_last = settles(loss, last_loss, stopping, trace) || step >= stopping.max_iter;
    if (is_tall()) score_by_gram(is_last);
    if (is_last) return;
    last_loss = loss;
    filling_ = scores_;
    previous_ = loadings_;
  }
}

void ResidualTable::subtract_factor() {
  energy_ = *sum_rows(1, [&](Index i, double* sums) {
    double* cells = &cells_(i, 0);
    add_scaled(-scores_[i], loadings_.data(), cells, stride_);
    for (const auto k : gaps(i)) cells[k] = 0;
    *sums += row_energies_[i] = dot(cells, cells, stride_);
  });
}

}  // namespace fastimpute
