cmake_minimum_required(VERSION 3.21)
project(certrom VERSION 0.1.0 LANGUAGES CXX)

option(CERTROM_PYTHON "Build the Python extension" ${SKBUILD})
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

add_subdirectory(cpp)
