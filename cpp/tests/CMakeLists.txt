include(CheckCXXSymbolExists)

# The harness and the naive loops gain nothing from the optimiser, which is slow on them.
if(NOT MSVC)
  add_compile_options(-O1)
endif()

add_library(certrom_testing STATIC harness.cpp stored.cpp)
target_compile_definitions(certrom_testing
                           PRIVATE CERTROM_STORED="${PROJECT_SOURCE_DIR}/tests/data/format1")
target_link_libraries(certrom_testing PUBLIC certrom Threads::Threads)

function(certrom_add_test name)
  add_executable(test_${name} test_${name}.cpp)
  target_link_libraries(test_${name} PRIVATE certrom_testing ${ARGN})
  add_test(NAME ${name} COMMAND test_${name})
  if(WIN32)
    set_property(TEST ${name} PROPERTY WORKING_DIRECTORY $<TARGET_FILE_DIR:certrom>)
  endif()
endfunction()

certrom_add_test(kernels certrom_core)
certrom_add_test(api)
certrom_add_test(runs)
certrom_add_test(threads)

function(certrom_check_symbols name options files allowed)
  add_test(NAME ${name}
           COMMAND ${CMAKE_COMMAND} -DNM=${CMAKE_NM} -DOPTIONS=${options} "-DFILES=${files}"
                   "-DALLOWED=${allowed}" -P ${CMAKE_CURRENT_SOURCE_DIR}/check_symbols.cmake)
endfunction()

# Sanitizers bring an allocator and symbols of their own.
check_cxx_symbol_exists(__GLIBC__ cstdlib CERTROM_GLIBC)
if(CERTROM_GLIBC AND NOT CMAKE_CXX_FLAGS MATCHES "sanitize")
  certrom_add_test(allocation certrom_core)
  certrom_check_symbols(library_exports --dynamic $<TARGET_FILE:certrom> " T certrom_")
  certrom_check_symbols(fmu_exports --dynamic $<TARGET_FILE:certrom_fmu> " T fmi2")
  # The linker could pick the wide copy of a weak symbol for a caller that any processor reaches.
  certrom_check_symbols(lanes_export_only_their_table --demangle
                        "$<FILTER:$<TARGET_OBJECTS:certrom_core>,INCLUDE,/isa/>"
                        " [DR] certrom::k[A-Za-z0-9]+Kernels$")
endif()

if(CERTROM_FUZZ)
  add_executable(fuzz_model ${PROJECT_SOURCE_DIR}/fuzz/model_file.cpp)
  target_link_libraries(fuzz_model PRIVATE certrom_capi)
  target_link_options(fuzz_model PRIVATE -fsanitize=fuzzer)
  # The kernels are left out: their branches depend on sizes alone, and they are slow to compile.
  file(GLOB guided ../methods/*.cpp ../model/*.cpp ../runtime/*.cpp ../transient/*.cpp)
  set_source_files_properties(${guided} TARGET_DIRECTORY certrom_core
                              PROPERTIES COMPILE_OPTIONS -fsanitize=fuzzer-no-link)
endif()
