# Installs the C library with its headers, CMake package and pkg-config file. The tree can be moved.

include(CMakePackageConfigHelpers)
set(run_path "")
if(CERTROM_PYTHON)
  set(root certrom/_native)
  set(bin ${root}/bin)
  set(lib ${root}/lib)
  set(include ${root}/include)
  install(TARGETS certrom_fmu LIBRARY DESTINATION ${root}/fmu)
  if(UNIX)
    set(run_path " -Wl,-rpath,\${libdir}") # no loader looks into site-packages
  endif()
else()
  include(GNUInstallDirs)
  set(bin ${CMAKE_INSTALL_BINDIR})
  set(lib ${CMAKE_INSTALL_LIBDIR})
  set(include ${CMAKE_INSTALL_INCLUDEDIR})
endif()

install(TARGETS certrom EXPORT certrom RUNTIME DESTINATION ${bin} LIBRARY DESTINATION ${lib}
        ARCHIVE DESTINATION ${lib} INCLUDES DESTINATION ${include})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/cpp/include/ DESTINATION ${include})
install(EXPORT certrom NAMESPACE certrom:: FILE certromConfig.cmake DESTINATION ${lib}/cmake/certrom)
write_basic_package_version_file(certromConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/certromConfigVersion.cmake DESTINATION ${lib}/cmake/certrom)

cmake_path(ABSOLUTE_PATH lib BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}" OUTPUT_VARIABLE full_lib)
cmake_path(ABSOLUTE_PATH include BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}" OUTPUT_VARIABLE headers)
cmake_path(RELATIVE_PATH headers BASE_DIRECTORY "${full_lib}")
configure_file(${CMAKE_CURRENT_LIST_DIR}/certrom.pc.in certrom.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/certrom.pc DESTINATION ${lib}/pkgconfig)
