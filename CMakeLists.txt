cmake_minimum_required(VERSION 3.20...4.0)
project(fastimpute LANGUAGES CXX)

option(FASTIMPUTE_WERROR "Treat compiler warnings in our own C++ as errors" OFF)
set(FASTIMPUTE_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
# Hot loops sit in one file each, so link-time optimisation would only slow the build.
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)

set(PYBIND11_FINDPYTHON ON)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

file(GLOB binding_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)
file(GLOB kernel_sources CONFIGURE_DEPENDS cpp/kernels/*.cpp cpp/support/*.cpp)

# Each instruction set gets a module of its own and shares no object file with another: a linker
# would keep one copy of each template, and baseline code could end up running AVX2.
function(add_extension name)
  pybind11_add_module(${name} ${binding_sources} ${kernel_sources})
  target_include_directories(${name} PRIVATE cpp)
  target_include_directories(${name} SYSTEM PRIVATE cpp/third_party/eigen)
  target_compile_definitions(${name} PRIVATE FASTIMPUTE_MODULE=${name} EIGEN_DONT_PARALLELIZE)
  target_compile_options(${name} PRIVATE ${ARGN})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  # Parsing Eigen and pybind11 afresh for each file would be most of the build's time.
  target_precompile_headers(${name} PRIVATE <Eigen/Core> <functional> <span> <vector>)
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  if(MSVC)
    target_compile_options(${name} PRIVATE /utf-8 /bigobj)
  else()
    target_compile_options(${name} PRIVATE -ffp-contract=fast -fno-math-errno)
    if(FASTIMPUTE_WERROR)
      target_compile_options(${name} PRIVATE -Wall -Wextra -Wpedantic -Wshadow -Werror)
      # GCC raises this one inside Eigen's headers, in spite of SYSTEM.
      target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
    endif()
    if(FASTIMPUTE_SANITIZE)
      # The checks left out pin Eigen's temporaries in memory, which slows the tests tenfold.
      target_compile_options(${name} PRIVATE -fsanitize=${FASTIMPUTE_SANITIZE} -O1 -g1
                             -fno-sanitize-recover=all -fno-sanitize-address-use-after-scope
                             -fno-sanitize=null,alignment,vptr,pointer-overflow,object-size)
      target_link_options(${name} PRIVATE -fsanitize=${FASTIMPUTE_SANITIZE})
    endif()
  endif()
  install(TARGETS ${name} DESTINATION fastimpute/_native)
endfunction()

set_source_files_properties(${binding_sources} PROPERTIES UNITY_GROUP bindings)
if(NOT MSVC)
  set_source_files_properties(cpp/kernels/distance.cpp PROPERTIES COMPILE_OPTIONS -ffp-contract=off
                                                                  SKIP_PRECOMPILE_HEADERS ON)
endif()

add_extension(_baseline)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$" AND CMAKE_SIZEOF_VOID_P EQUAL 8
   AND NOT APPLE)
  if(MSVC)
    add_extension(_avx2 /arch:AVX2)
  else()
    add_extension(_avx2 -mavx2 -mfma)
  endif()
endif()
