// What all bindings share: checked conversion of arrays, and running a kernel without the GIL.
//
// Parameters are copied into Eigen's own storage. That costs little, and it keeps sums in one
// order: Eigen splits some of them by the alignment of their address.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <memory>
#include <string>

#include "kernels/convergence.hpp"
#include "support/table.hpp"

namespace fastimpute {

namespace py = pybind11;
using namespace py::literals;

template <class Scalar>
using ArrayOf = py::array_t<Scalar, py::array::c_style | py::array::forcecast>;
using Array = ArrayOf<double>;
using IndexArray = ArrayOf<Index>;

inline constexpr Index kAnySize = -1;

inline void require(bool condition, const std::string& message) {
  if (!condition) throw py::value_error(message);
}

inline void require_shape(const py::array& array, std::initializer_list<Index> shape,
                          const char* name) {
  bool matches = array.ndim() == std::ssize(shape);
  for (Index axis = 0; matches && axis < std::ssize(shape); ++axis) {
    const Index wanted = shape.begin()[axis];
    matches = wanted == kAnySize || wanted == array.shape(axis);
  }
  if (!matches) throw py::value_error(std::string(name) + " does not have the shape it needs");
}

inline Vector to_vector(const Array& array, Index size, const char* name) {
  require_shape(array, {size}, name);
  return Eigen::Map<const Vector>(array.data(), array.size());
}

inline MatrixView to_view(const Array& array, Index rows, Index cols, const char* name) {
  require_shape(array, {rows, cols}, name);
  return {array.data(), array.shape(0), array.shape(1)};
}

inline Matrix to_matrix(const Array& array, Index rows, Index cols, const char* name) {
  return to_view(array, rows, cols, name);
}

// Each index must lie in [0, limit).
inline IndexVector to_indices(const IndexArray& array, Index size, Index limit, const char* name) {
  require_shape(array, {size}, name);
  IndexVector indices = Eigen::Map<const IndexVector>(array.data(), array.size());
  require((indices.array() >= 0 && indices.array() < limit).all(),
          std::string(name) + " holds an index out of range");
  return indices;
}

// Hands an Eigen vector or row-major matrix to NumPy without copying it.
template <class Dense>
py::array to_numpy(Dense dense) {
  auto owned = std::make_unique<Dense>(std::move(dense));
  const py::capsule owner(owned.get(), [](void* pointer) { delete static_cast<Dense*>(pointer); });
  const Dense& kept = *owned.release();
  using Result = py::array_t<typename Dense::Scalar>;
  if constexpr (Dense::IsVectorAtCompileTime) {
    return Result(kept.size(), kept.data(), owner);
  } else {
    static_assert(Dense::IsRowMajor);
    return Result({kept.rows(), kept.cols()}, kept.data(), owner);
  }
}

inline py::tuple to_python(const Trace& trace) {
  return py::make_tuple(trace.history, trace.converged);
}

// Calls kernel(runner) without the GIL. The context gives `n_threads` and `report(done, total)`.
template <class Kernel>
auto run(const py::object& context, const Kernel& kernel) {
  const int n_threads = context.attr("n_threads").cast<int>();
  const auto monitor = [&context](Index done, Index total) {
    const py::gil_scoped_acquire held;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    context.attr("report")(done, total);
  };
  const py::gil_scoped_release released;
  Runner runner(n_threads, monitor);
  return kernel(runner);
}

}  // namespace fastimpute
