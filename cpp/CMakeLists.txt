file(GLOB sources CONFIGURE_DEPENDS kernels/*/*.cpp support/*.cpp)
file(GLOB bindings_sources CONFIGURE_DEPENDS bindings/*.cpp)
if(NOT MSVC)
  set_source_files_properties(kernels/neighbours/distance.cpp PROPERTIES COMPILE_OPTIONS
                                                                         -ffp-contract=off)
endif()

function(set_options target)
  target_include_directories(${target} PRIVATE .)
  target_include_directories(${target} SYSTEM PRIVATE third_party/eigen)
  # Eigen's alignment would follow the instruction set, and the bindings must agree with every one.
  target_compile_definitions(${target} PRIVATE EIGEN_DONT_PARALLELIZE EIGEN_MAX_ALIGN_BYTES=32
                                               EIGEN_MAX_STATIC_ALIGN_BYTES=32)
  target_compile_options(${target} PRIVATE ${ARGN})
  # Instantiating Eigen's templates is most of the work, and files compiled as one share it. Names
  # in anonymous namespaces must therefore be unique.
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0
                        POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
  if(MSVC)
    target_compile_options(${target} PRIVATE /utf-8 /bigobj)
    return()
  endif()
  target_compile_options(${target} PRIVATE -ffp-contract=fast -fno-math-errno)
  if(FASTIMPUTE_WERROR)
    target_compile_options(${target} PRIVATE -Wall -Wextra -Wpedantic -Wshadow -Werror)
    # GCC raises this one inside Eigen's headers, in spite of SYSTEM.
    target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
  endif()
  if(FASTIMPUTE_SANITIZE)
    # The checks left out pin Eigen's temporaries in memory, which slows the tests tenfold.
    target_compile_options(${target} PRIVATE -fsanitize=${FASTIMPUTE_SANITIZE} -O1 -g1
                           -fno-sanitize-recover=all -fno-sanitize-address-use-after-scope
                           -fno-sanitize=null,alignment,vptr,pointer-overflow,object-size)
    target_link_options(${target} PRIVATE -fsanitize=${FASTIMPUTE_SANITIZE})
  endif()
endfunction()

# The bindings have no hot loop, so they are compiled once, lightly, for any processor.
add_library(bindings OBJECT ${bindings_sources})
set_options(bindings $<$<NOT:$<CXX_COMPILER_ID:MSVC>>:-O1>)
target_link_libraries(bindings PRIVATE pybind11::module)

# Each instruction set gets its own kernels, in a module of its own. Within one module a linker
# keeps one copy of each template, so baseline code could end up running AVX2.
function(add_instruction_set name)
  add_library(${name}_kernels OBJECT ${sources})
  set_options(${name}_kernels ${ARGN})
  # The kernels come first, so that theirs is the copy kept.
  pybind11_add_module(${name} $<TARGET_OBJECTS:${name}_kernels> $<TARGET_OBJECTS:bindings>)
  set_options(${name})
  set_target_properties(${name} PROPERTIES OUTPUT_NAME _kernels LINKER_LANGUAGE CXX
                                           LIBRARY_OUTPUT_DIRECTORY ${name})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  install(TARGETS ${name} DESTINATION fastimpute/_native/${name})
endfunction()

if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$" AND CMAKE_SIZEOF_VOID_P EQUAL 8
   AND NOT APPLE)
  if(MSVC)
    add_instruction_set(avx2 /arch:AVX2)
  else()
    add_instruction_set(avx2 -mavx2 -mfma)
    # A build for this machine alone will choose AVX2, so its baseline need not be quick.
    include(CheckCXXSourceRuns)
    if(NOT FASTIMPUTE_PORTABLE AND NOT CMAKE_CROSSCOMPILING)
      check_cxx_source_runs("int main() { return !__builtin_cpu_supports(\"avx2\"); }" HOST_HAS_AVX2)
      if(HOST_HAS_AVX2)
        set(baseline_options -O1)
      endif()
    endif()
  endif()
endif()
add_instruction_set(baseline ${baseline_options})
