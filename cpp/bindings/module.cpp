#include <pybind11/pybind11.h>

namespace fastimpute {
void bind_platform(pybind11::module_& module);
void bind_table(pybind11::module_& module);
void bind_linear(pybind11::module_& module);
void bind_mixture(pybind11::module_& module);
void bind_attention(pybind11::module_& module);
void bind_forest(pybind11::module_& module);
void bind_imputebench(pybind11::module_& module);
void bind_reject(pybind11::module_& module);
void bind_sums(pybind11::module_& module);
void bind_chained(pybind11::module_& module);
void bind_neighbours(pybind11::module_& module);
}  // namespace fastimpute

PYBIND11_MODULE(FASTIMPUTE_MODULE, module) {
  fastimpute::bind_platform(module);
  fastimpute::bind_table(module);
  fastimpute::bind_linear(module);
  fastimpute::bind_mixture(module);
  fastimpute::bind_attention(module);
  fastimpute::bind_forest(module);
  fastimpute::bind_imputebench(module);
  fastimpute::bind_reject(module);
  fastimpute::bind_sums(module);
  fastimpute::bind_chained(module);
  fastimpute::bind_neighbours(module);
}
