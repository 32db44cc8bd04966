#include "kernels/algebra/small_systems.hpp"

#include <type_traits>

namespace fastimpute {
namespace {

constexpr int kMostUnrolled = 8;
constexpr Index kPanelRows = 3;  // by four columns of sums, which leaves registers for the terms
constexpr Index kLeastInterruptible = 100;  // a smaller system is solved sooner than one could tell

struct LaneMatrix {
  Lanes* cells;
  Index stride;

  Lanes& operator()(Index a, Index b) const { return cells[a * stride + b]; }
};

// Calls small(n) with n as a constant of its type, if it is small enough, and otherwise large().
template <int N = kMostUnrolled, class Small, class Large>
void by_size(Index n, const Small& small, const Large& large) {
  if (n > kMostUnrolled) return large();
  if (n == N) return small(std::integral_constant<Index, N>{});
  if constexpr (N > 1) by_size<N - 1>(n, small, large);
}

// sums(r, c) −= Σ_k left(r, k) right(k, c), for a panel's rows and `Width` columns.
template <int Width>
EIGEN_ALWAYS_INLINE void subtract_block(LaneMatrix sums, const Lanes* left, Index left_row_step,
                                        Index left_step, const Lanes* right, Index right_step,
                                        Index depth) {
  Lanes held[kPanelRows][Width];
  for (Index r = 0; r < kPanelRows; ++r) {
    for (int c = 0; c < Width; ++c) held[r][c] = sums(r, c);
  }
  for (Index k = 0; k < depth; ++k, left += left_step, right += right_step) {
    for (int c = 0; c < Width; ++c) {
      for (Index r = 0; r < kPanelRows; ++r) held[r][c] -= left[r * left_row_step] * right[c];
    }
  }
  for (Index r = 0; r < kPanelRows; ++r) {
    for (int c = 0; c < Width; ++c) sums(r, c) = held[r][c];
  }
}

// The same for any width.
void subtract_panel(LaneMatrix sums, Index width, const Lanes* left, Index left_row_step,
                    Index left_step, const Lanes* right, Index right_step, Index depth) {
  const auto subtract = [&]<int Width>(Index c) {
    subtract_block<Width>({&sums(0, c), sums.stride}, left, left_row_step, left_step, right + c,
                          right_step, depth);
  };
  Index c = 0;
  for (; c + 4 <= width; c += 4) subtract.template operator()<4>(c);
  if (width - c == 3) subtract.template operator()<3>(c);
  if (width - c == 2) subtract.template operator()<2>(c);
  if (width - c == 1) subtract.template operator()<1>(c);
}

// Finishes row a of the factors, from which the rows before `first` are already subtracted.
EIGEN_ALWAYS_INLINE void eliminate(LaneMatrix u, Lanes* reciprocals, Index n, Index first, Index a,
                                   const Lanes& diagonal) {
  for (Index k = first; k < a; ++k) u(a, k) = u(k, a) * reciprocals[k];
  for (Index b = a; b < n; ++b) {
    Lanes rest = u(a, b);
    for (Index k = first; k < a; ++k) rest -= u(a, k) * u(k, b);
    u(a, b) = rest;
  }
  reciprocals[a] = (u(a, a) > 1e-13 * diagonal).select(u(a, a).inverse(), 0.0);
}

// Finishes the cell (a, b ≥ a) of the inverse and its mirror image, given the part of its sum that
// comes from the rows from `end` on. This is U A⁻¹ = D⁻¹ U⁻ᵀ, whose right side is lower triangular.
EIGEN_ALWAYS_INLINE void substitute(LaneMatrix u, LaneMatrix inverse, const Lanes* reciprocals,
                                    Index a, Index b, Index end, const Lanes& begun) {
  Lanes sum = begun;
  for (Index k = end - 1; k > a; --k) sum -= u(k, a) * inverse(k, b);
  if (a == b) sum += reciprocals[a];
  inverse(a, b) = inverse(b, a) = sum;
}

}  // namespace

void SmallSystems::resize(Index n) {
  n_ = n;
  if (n <= std::ssize(reciprocals_)) return;
  reciprocals_.resize(n);
  factors_.assign(n * (n | 1), Lanes::Zero());
}

void SmallSystems::factorise() {
  Lanes* const reciprocals = reciprocals_.data();
  const auto unrolled = [&](auto n) {
    const LaneMatrix u{factors_.data(), n | 1};
    for (Index a = 0; a < n; ++a) eliminate(u, reciprocals, n, 0, a, Lanes(u(a, a)));
  };
  by_size(n_, unrolled, [&, n = n_] {
    const LaneMatrix u{factors_.data(), n | 1};
    const Index n_spare = n % kPanelRows;
    for (Index a = 0; a < n_spare; ++a) eliminate(u, reciprocals, n, 0, a, Lanes(u(a, a)));
    for (Index top = n_spare; top < n; top += kPanelRows) {
      if (n >= kLeastInterruptible && top % 32 < kPanelRows) runner_.checkpoint();
      Lanes diagonal[kPanelRows];
      for (Index r = 0; r < kPanelRows; ++r) diagonal[r] = u(top + r, top + r);
      for (Index k = 0; k < top; ++k) {
        for (Index r = 0; r < kPanelRows; ++r) u(top + r, k) = u(k, top + r) * reciprocals[k];
      }
      subtract_panel({&u(top, top), u.stride}, n - top, &u(top, 0), u.stride, 1, &u(0, top),
                     u.stride, top);
      for (Index r = 0; r < kPanelRows; ++r)
        eliminate(u, reciprocals, n, top, top + r, diagonal[r]);
    }
  });
}

void SmallSystems::solve_in_place(Lanes* x) const {
  const auto solve = [&](auto n) {
    const Lanes* const u = factors_.data();
    const Index stride = n | 1;
    for (Index k = 0; k < n; ++k) {
      const Lanes known = x[k] *= reciprocals_[k];
      for (Index a = k + 1; a < n; ++a) x[a] -= u[k * stride + a] * known;
    }
    for (Index k = n - 1; k > 0; --k) {
      const Lanes known = x[k];
      for (Index a = 0; a < k; ++a) x[a] -= u[k * stride + a] * known;
    }
  };
  by_size(n_, solve, [&] { solve(n_); });
}

void SmallSystems::invert() {
  inverse_.resize(factors_.size());
  const Lanes* const reciprocals = reciprocals_.data();
  const auto unrolled = [&](auto n) {
    const LaneMatrix u{factors_.data(), n | 1}, inverse{inverse_.data(), n | 1};
    for (Index a = n - 1; a >= 0; --a) {
      for (Index b = n - 1; b >= a; --b)
        substitute(u, inverse, reciprocals, a, b, n, Lanes::Zero());
    }
  };
  by_size(n_, unrolled, [&, n = n_] {
    const Index stride = n | 1, n_spare = n % kPanelRows;
    const LaneMatrix u{factors_.data(), stride}, inverse{inverse_.data(), stride};
    for (Index a = n - 1; a >= n - kPanelRows - n_spare; --a) {
      for (Index b = n - 1; b >= a; --b)
        substitute(u, inverse, reciprocals, a, b, n, Lanes::Zero());
    }
    for (Index end = n - kPanelRows - n_spare; end > 0; end -= kPanelRows) {
      if (n >= kLeastInterruptible && end % 32 < kPanelRows) runner_.checkpoint();
      const Index top = end - kPanelRows;
      const auto finish_columns = [&](Index first, Index last) {
        for (Index a = top; a < end; ++a) {
          std::fill(&inverse(a, first), &inverse(a, 0) + last, Lanes::Zero());
        }
        subtract_panel({&inverse(top, first), stride}, last - first, &u(n - 1, top), 1, -stride,
                       &inverse(n - 1, first), -stride, n - end);
        for (Index r = kPanelRows - 1; r >= 0; --r) {
          for (Index a = top + r, b = last - 1; b >= std::max(a, first); --b) {
            substitute(u, inverse, reciprocals, a, b, end, inverse(a, b));
          }
        }
      };
      finish_columns(end, n);
      finish_columns(top, end);
    }
  });
}

// One logarithm serves a dozen pivots, unless their product nears the ends of float64's range.
Lanes SmallSystems::log_determinant() const {
  Lanes sum = Lanes::Zero();
  for (Index first = 0; first < n_; first += 12) {
    const Index end = std::min(n_, first + 12);
    Lanes product = Lanes::Ones();
    for (Index a = first; a < end; ++a) product *= factors_[a * (n_ | 1) + a];
    if ((product > 1e-200 && product < 1e200).all()) {
      sum += product.log();
    } else {
      for (Index a = first; a < end; ++a) sum += factors_[a * (n_ | 1) + a].log();
    }
  }
  return sum;
}

}  // namespace fastimpute
