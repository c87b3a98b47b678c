cmake_minimum_required(VERSION 3.21)
project(installed_user LANGUAGES CXX)

set(WANTED 0.1 CACHE STRING "The version that the user asks for")
find_package(magazine ${WANTED} REQUIRED COMPONENTS ${COMPONENTS})
add_subdirectory(../programs programs)

if(TARGET magazine::prometheus)
  add_executable(metrics ../programs/metrics.cc)
  target_link_libraries(metrics PRIVATE magazine::prometheus)
endif()

if(TARGET magazine::leveldb AND TARGET magazine::rocksdb AND TARGET magazine::sqlite)
  add_executable(engines ../programs/engines.cc)
  target_link_libraries(engines PRIVATE magazine::leveldb magazine::rocksdb magazine::sqlite)
endif()

if(TARGET magazine::disk)
  foreach(program warm handovers)
    add_executable(${program} ../programs/${program}.cc)
    target_link_libraries(${program} PRIVATE magazine::disk)
  endforeach()
endif()
