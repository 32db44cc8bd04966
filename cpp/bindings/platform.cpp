// What this module was built with, and what the processor can run.
#include <pybind11/pybind11.h>

#include <Eigen/Version>

#include "support/instruction_set.hpp"

#if defined(_MSC_VER) && defined(_M_X64)
#include <intrin.h>
#endif

namespace fastimpute {
namespace {

// True only if the operating system also saves the AVX registers.
bool cpu_has_avx2_and_fma() {
#if defined(_MSC_VER) && defined(_M_X64)
  int basic[4], extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  const bool has_fma = basic[2] & (1 << 12), has_xgetbv = basic[2] & (1 << 27);
  return has_fma && has_xgetbv && (_xgetbv(0) & 6) == 6 && (extended[1] & (1 << 5));
#elif defined(__x86_64__)
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return false;
#endif
}

#if defined(__clang__)
constexpr auto kCompiler = "Clang " __clang_version__;
#elif defined(__GNUC__)
constexpr auto kCompiler = "GCC " __VERSION__;
#else
constexpr auto kCompiler = "MSVC " PYBIND11_TOSTRING(_MSC_VER);
#endif

}  // namespace

void bind_platform(pybind11::module_& module) {
  module.def("cpu_has_avx2_and_fma", cpu_has_avx2_and_fma);
  module.attr("instruction_set") = instruction_set();
  module.attr("compiler") = kCompiler;
  module.attr("eigen_version") = EIGEN_VERSION_STRING;
}

}  // namespace fastimpute
