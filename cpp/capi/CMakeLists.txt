# The C library and the binary of the FMUs. Each holds its own copy of the core.

add_library(certrom_capi OBJECT certrom.cpp run.cpp workspace.cpp)
target_include_directories(certrom_capi PUBLIC ../include)
target_compile_definitions(certrom_capi PRIVATE CERTROM_BUILDING CERTROM_RELEASE="${PROJECT_VERSION}")
target_link_libraries(certrom_capi PUBLIC certrom_core)

# Hidden visibility alone would still export the instances of the standard library's templates.
function(certrom_export_only target prefix)
  if(APPLE)
    target_link_options(${target} PRIVATE "LINKER:-exported_symbol,_${prefix}*")
  elseif(UNIX)
    set(script "${CMAKE_CURRENT_BINARY_DIR}/${target}.map")
    file(CONFIGURE OUTPUT "${script}" CONTENT "{ global: ${prefix}*; local: *; };\n")
    target_link_options(${target} PRIVATE "LINKER:--version-script=${script}")
  endif()
endfunction()

add_library(certrom SHARED)
add_library(certrom::certrom ALIAS certrom)
target_link_libraries(certrom PRIVATE certrom_capi)
target_include_directories(certrom INTERFACE "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>")
certrom_export_only(certrom certrom_)
if(NOT CERTROM_PYTHON)
  set_target_properties(certrom PROPERTIES SOVERSION 1) # a wheel cannot hold the symbolic link
endif()

add_library(certrom_fmu MODULE fmu/fmi2.cpp fmu/instance.cpp fmu/steady.cpp fmu/transient.cpp)
target_link_libraries(certrom_fmu PRIVATE certrom_capi)
set_target_properties(certrom_fmu PROPERTIES PREFIX "" SUFFIX "${CMAKE_SHARED_LIBRARY_SUFFIX}")
certrom_export_only(certrom_fmu fmi2)
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  # Simulators bring C++ runtimes of their own, which are often older than this compiler's.
  include(CheckLinkerFlag)
  check_linker_flag(CXX "-static-libstdc++;-static-libgcc" CERTROM_HAS_STATIC_RUNTIME)
  if(CERTROM_HAS_STATIC_RUNTIME)
    target_link_options(certrom_fmu PRIVATE -static-libstdc++ -static-libgcc)
  endif()
endif()

include(${PROJECT_SOURCE_DIR}/cmake/Install.cmake)
