// A caller's array as it lies in memory: float32 or float64, with any strides.
#pragma once

#include <cstddef>

#include "support/matrix.hpp"

namespace fastimpute {

struct StridedArray {
  const std::byte* data;
  Index rows, cols;
  Index row_stride, col_stride;  // in bytes
  bool is_float32;

  double at(Index row, Index column) const {
    const std::byte* cell = data + row * row_stride + column * col_stride;
    return is_float32 ? *reinterpret_cast<const float*>(cell)
                      : *reinterpret_cast<const double*>(cell);
  }

  StridedArray some_rows(Index begin, Index end) const {
    return {data + begin * row_stride, end - begin, cols, row_stride, col_stride, is_float32};
  }

  void read_row(Index row, double* to) const {
    const std::byte* first = data + row * row_stride;
    is_float32 ? read<float>(first, col_stride, cols, to)
               : read<double>(first, col_stride, cols, to);
  }

  void read_column(Index column, double* to) const {
    const std::byte* first = data + column * col_stride;
    is_float32 ? read<float>(first, row_stride, rows, to)
               : read<double>(first, row_stride, rows, to);
  }

 private:
  template <class Scalar>
  static void read(const std::byte* first, Index stride, Index count, double* to) {
    const auto* from = reinterpret_cast<const Scalar*>(first);
    const Index step = stride / Index{sizeof(Scalar)};
    if (step == 1) {
      for (Index k = 0; k < count; ++k) to[k] = from[k];
    } else {
      for (Index k = 0; k < count; ++k) to[k] = from[k * step];
    }
  }
};

inline StridedArray strided(const Matrix& matrix) {
  constexpr Index kBytes = sizeof(double);
  const auto* const data = reinterpret_cast<const std::byte*>(matrix.data());
  return {data, matrix.rows(), matrix.cols(), matrix.cols() * kBytes, kBytes, false};
}

}  // namespace fastimpute
