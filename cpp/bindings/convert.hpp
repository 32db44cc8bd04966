// What all bindings share: checked conversion of arrays, and running a kernel without the GIL.
//
// Parameters are copied into Eigen's own storage, which keeps sums in one order: Eigen splits some
// of them by the alignment of their address. Donor rows and trees are viewed instead.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <memory>
#include <string>

#include "support/convergence.hpp"
#include "support/table.hpp"

namespace fastimpute {

namespace py = pybind11;
using namespace py::literals;

template <class Scalar>
using ArrayOf = py::array_t<Scalar, py::array::c_style | py::array::forcecast>;
using Array = ArrayOf<double>;
using IndexArray = ArrayOf<Index>;

inline constexpr Index kAnySize = -1;

inline void require(bool condition, const char* message) {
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

// Each column's number of observed cells, of which there is taken to be at least one.
inline Vector to_counts(const Array& array, Index size) {
  const Vector counts = to_vector(array, size, "counts");
  require((counts.array() >= 0 && counts.array() < 1e15).all(), "a count is out of range");
  return counts.cwiseMax(1.0);
}

inline MatrixView to_view(const Array& array, Index rows, Index cols, const char* name) {
  require_shape(array, {rows, cols}, name);
  return {array.data(), array.shape(0), array.shape(1)};
}

inline Matrix to_matrix(const Array& array, Index rows, Index cols, const char* name) {
  return to_view(array, rows, cols, name);
}

inline StridedArray to_strided(const py::array& array) {
  require_shape(array, {kAnySize, kAnySize}, "the table");
  const bool is_float32 = py::isinstance<py::array_t<float>>(array);
  require(is_float32 || py::isinstance<py::array_t<double>>(array),
          "the table must be float32 or float64");
  require(array.attr("flags").attr("aligned").cast<bool>(), "the table must be aligned");
  require(array.shape(1) < (1 << 24), "the table must have fewer than 16,777,216 columns");
  return {static_cast<const std::byte*>(array.data()),
          array.shape(0),
          array.shape(1),
          array.strides(0),
          array.strides(1),
          is_float32};
}

// Each index must lie in [0, limit).
inline IndexVector to_indices(const IndexArray& array, Index size, Index limit, const char* name) {
  require_shape(array, {size}, name);
  IndexVector indices = Eigen::Map<const IndexVector>(array.data(), array.size());
  if (!(indices.array() >= 0 && indices.array() < limit).all()) {
    throw py::value_error(std::string(name) + " holds an index out of range");
  }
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

// Makes one of the named tuples that _native/results.py defines.
inline py::object result(const char* type, std::initializer_list<py::arg_v> fields) {
  py::dict keywords;
  for (const py::arg_v& field : fields) keywords[field.name] = field.value;
  return py::module_::import("fastimpute._native.results").attr(type)(**keywords);
}

inline py::object to_python(const Trace& trace) {
  return result("Trace", {"history"_a = trace.history, "converged"_a = trace.converged});
}

// While it lives, the GIL is released. The context gives `n_threads`, `block` and `report(done,
// total)`.
class KernelCall {
 public:
  explicit KernelCall(const py::object& context)
      : n_threads_(context.attr("n_threads").cast<int>()),
        block_(context.attr("block").cast<std::uint64_t>()),
        runner(
            n_threads_,
            [&context](Index done, Index total) {
              const py::gil_scoped_acquire held;
              if (PyErr_CheckSignals() != 0) throw py::error_already_set();
              context.attr("report")(done, total);
            },
            block_) {}

 private:
  const int n_threads_;
  const std::uint64_t block_;
  const py::gil_scoped_release released_;

 public:
  Runner runner;  // last, so that its threads are joined before the GIL is taken back
};

// Calls kernel(runner) without the GIL.
template <class Kernel>
auto run(const py::object& context, const Kernel& kernel) {
  KernelCall call(context);
  return kernel(call.runner);
}

// A model, and the NumPy arrays that it views. No method of a model changes it, so any number of
// threads may use one.
template <class Model>
struct Prepared {
  Model model;
  std::vector<py::array> viewed = {};

  const Model& for_table(const Table& table) const {
    require(table.cols() == model.cols(), "the table does not have the model's columns");
    return model;
  }
};

template <class Model>
auto model_class(py::module_& module, const char* name) {
  return py::class_<Prepared<Model>>(module, name, py::module_local());
}

// The binding of a model's fill(table, runner).
template <class Model>
py::array fill_gaps(const Prepared<Model>& self, const Table& table, const py::object& context) {
  const Model& model = self.for_table(table);
  return to_numpy(run(context, [&](Runner& runner) { return model.fill(table, runner); }));
}

}  // namespace fastimpute
