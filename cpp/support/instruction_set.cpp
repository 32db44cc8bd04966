#include "support/instruction_set.hpp"

namespace fastimpute {

const char* instruction_set() {
#ifdef __AVX2__
  return "avx2";
#else
  return "baseline";
#endif
}

}  // namespace fastimpute
