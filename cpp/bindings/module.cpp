// One function for each family of kernels, each in the file of its name.
#include <pybind11/pybind11.h>

namespace fastimpute {
void bind_platform(pybind11::module_& module);
void bind_algebra(pybind11::module_& module);
void bind_linear(pybind11::module_& module);
void bind_chained(pybind11::module_& module);
void bind_factors(pybind11::module_& module);
void bind_neighbours(pybind11::module_& module);
void bind_trees(pybind11::module_& module);
void bind_stack(pybind11::module_& module);
void bind_errors(pybind11::module_& module);
void bind_rules(pybind11::module_& module);
void bind_series(pybind11::module_& module);
void bind_limits(pybind11::module_& module);
void bind_preparing(pybind11::module_& module);
}  // namespace fastimpute

PYBIND11_MODULE(_kernels, module) {
  fastimpute::bind_platform(module);
  fastimpute::bind_algebra(module);
  fastimpute::bind_linear(module);
  fastimpute::bind_chained(module);
  fastimpute::bind_factors(module);
  fastimpute::bind_neighbours(module);
  fastimpute::bind_trees(module);
  fastimpute::bind_stack(module);
  fastimpute::bind_errors(module);
  fastimpute::bind_rules(module);
  fastimpute::bind_series(module);
  fastimpute::bind_limits(module);
  fastimpute::bind_preparing(module);
}
