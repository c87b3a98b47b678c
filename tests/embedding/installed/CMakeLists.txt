cmake_minimum_required(VERSION 3.21)
project(installed_user LANGUAGES CXX)

find_package(magazine 0.1 REQUIRED COMPONENTS ${COMPONENTS})
add_subdirectory(../programs programs)

if(TARGET magazine::prometheus)
  add_executable(metrics ../programs/metrics.cc)
  target_link_libraries(metrics PRIVATE magazine::prometheus)
endif()
