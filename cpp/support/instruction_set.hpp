// What the kernels of this module were compiled for. The bindings are the same in every module.
#pragma once

namespace fastimpute {

const char* instruction_set();

}  // namespace fastimpute
