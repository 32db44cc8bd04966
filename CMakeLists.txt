cmake_minimum_required(VERSION 3.21...4.0)
project(fastimpute LANGUAGES CXX)

option(FASTIMPUTE_WERROR "Treat compiler warnings in our own C++ as errors" OFF)
option(FASTIMPUTE_PORTABLE "Optimise fully for processors older than this one, as in a wheel" OFF)
set(FASTIMPUTE_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
# Hot loops sit in one file each, so link-time optimisation would only cost time.
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)

set(PYBIND11_FINDPYTHON ON)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

# pip puts pybind11 in a new folder for each build. Compiling against a copy, which changes only
# with its content, lets the next build reuse this one's objects.
file(GLOB_RECURSE headers RELATIVE "${pybind11_INCLUDE_DIR}" "${pybind11_INCLUDE_DIR}/pybind11/*.h")
foreach(header IN LISTS headers)
  configure_file("${pybind11_INCLUDE_DIR}/${header}" "include/${header}" COPYONLY)
endforeach()
set_property(TARGET pybind11::pybind11_headers PROPERTY INTERFACE_INCLUDE_DIRECTORIES
                                                        "${PROJECT_BINARY_DIR}/include")
set_property(TARGET pybind11::pybind11 PROPERTY INTERFACE_INCLUDE_DIRECTORIES "")

# In a folder of their own, the objects also outlive the clearing of CMake's cache between builds.
add_subdirectory(cpp)
