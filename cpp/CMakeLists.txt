file(GLOB core_sources CONFIGURE_DEPENDS kernels/*.cpp methods/*.cpp model/*.cpp runtime/*.cpp)
add_library(certrom_core STATIC ${core_sources})
target_include_directories(certrom_core PUBLIC .)
target_link_libraries(certrom_core PUBLIC nlohmann_json::nlohmann_json Threads::Threads
                                   PRIVATE Eigen3::Eigen)

if(CERTROM_PYTHON)
  find_package(pybind11 CONFIG REQUIRED)
  file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${binding_sources})
  target_link_libraries(_core PRIVATE certrom_core)
  install(TARGETS _core LIBRARY DESTINATION certrom)
endif()
