# Header-only dependencies: the system's if found, else the Python build requirements.

set(CERTROM_PYTHON_ROOTS "")
if(Python_EXECUTABLE)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c "import sys; print(';'.join(sys.path), end='')"
    OUTPUT_VARIABLE CERTROM_PYTHON_ROOTS)
  file(TO_CMAKE_PATH "${CERTROM_PYTHON_ROOTS}" CERTROM_PYTHON_ROOTS)
endif()

function(certrom_header_dependency target package version header)
  find_package(${package} ${version} CONFIG QUIET)
  if(TARGET ${target})
    return()
  endif()
  # Not cached: an isolated build keeps its requirements in a new folder each time.
  find_path(folder ${header} HINTS ${CERTROM_PYTHON_ROOTS} PATH_SUFFIXES ${ARGN} NO_CACHE)
  if(NOT folder)
    message(FATAL_ERROR "${package} was not found. Install it, or add it to CMAKE_PREFIX_PATH.")
  endif()
  add_library(${target} INTERFACE IMPORTED GLOBAL)
  target_include_directories(${target} INTERFACE "${folder}")
endfunction()

certrom_header_dependency(Eigen3::Eigen Eigen3 3.4 Eigen/Core cmeel.prefix/include/eigen3 eigen3)
certrom_header_dependency(nlohmann_json::nlohmann_json nlohmann_json 3.11 nlohmann/json.hpp
                          nlohmann_json/include)
find_package(Threads REQUIRED)
