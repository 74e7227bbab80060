cmake_minimum_required(VERSION 3.21)
project(certrom VERSION 0.1.0 LANGUAGES CXX)

option(CERTROM_PYTHON "Build the Python extension" OFF)
option(CERTROM_TESTS "Build the C++ tests" OFF)
option(CERTROM_FUZZ "Build the fuzzer of model files with the tests; needs Clang" OFF)
option(CERTROM_WERROR "Treat compiler warnings as errors" OFF)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# A binary that goes into other people's programs cannot count on a C++ runtime being installed.
set(CMAKE_MSVC_RUNTIME_LIBRARY "MultiThreaded$<$<CONFIG:Debug>:Debug>")

if(CERTROM_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
endif()
include(cmake/Dependencies.cmake)

if(NOT MSVC)
  # Without errno, loops of square roots vectorise. No other floating-point rule is relaxed.
  add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -fno-math-errno)
  if(CERTROM_WERROR)
    add_compile_options(-Werror)
  endif()
endif()

if(CERTROM_TESTS)
  enable_testing()
endif()
add_subdirectory(cpp)
