# cmake -S . -B build -Dcertrom_DIR="$(certrom config --cmake-dir)" && cmake --build build
cmake_minimum_required(VERSION 3.16)
project(time_loop LANGUAGES C)

find_package(certrom 0.1 CONFIG REQUIRED)
add_executable(time_loop time_loop.c)
target_link_libraries(time_loop PRIVATE certrom::certrom)
add_executable(power_profile power_profile.c)
target_link_libraries(power_profile PRIVATE certrom::certrom)
