cmake_minimum_required(VERSION 3.21...3.25)
project(magazine
  VERSION 0.3.0
  DESCRIPTION "A concurrent cache whose subsystems share one memory budget"
  LANGUAGES CXX)

option(MAGAZINE_BUILD_TESTS "Build the tests (needs GoogleTest)" ${PROJECT_IS_TOP_LEVEL})
option(MAGAZINE_BUILD_BENCH "Build the benchmarks (needs Google Benchmark)" ${PROJECT_IS_TOP_LEVEL})
option(MAGAZINE_BUILD_EXAMPLES "Build the examples" ${PROJECT_IS_TOP_LEVEL})
option(MAGAZINE_BUILD_TOOLS "Build the trace replay tool" ${PROJECT_IS_TOP_LEVEL})
option(MAGAZINE_BUILD_FUZZERS "Build the fuzzers with the tests (needs clang)" OFF)
option(MAGAZINE_INSTRUMENT "Give the library itself the tests' hooks and assertions"
  ${MAGAZINE_BUILD_FUZZERS})
option(MAGAZINE_INSTALL "Generate install and packaging rules" ${PROJECT_IS_TOP_LEVEL})

include(GNUInstallDirs)
if(PROJECT_IS_TOP_LEVEL)
  include(cmake/top-level.cmake)
endif()
include(cmake/dependencies.cmake)
include(cmake/library.cmake)

magazine_add_library(magazine)
add_library(magazine::magazine ALIAS magazine)
if(MAGAZINE_INSTRUMENT)
  magazine_instrument(magazine)
endif()

include(cmake/components.cmake)
include(cmake/server.cmake)

if(MAGAZINE_BUILD_TOOLS OR MAGAZINE_BUILD_TESTS)
  add_subdirectory(tools)
endif()
if(MAGAZINE_BUILD_EXAMPLES OR MAGAZINE_BUILD_TESTS)
  add_subdirectory(examples)
endif()
if(MAGAZINE_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(MAGAZINE_BUILD_BENCH)
  magazine_require(benchmark benchmark::benchmark libbenchmark-dev MAGAZINE_BUILD_BENCH)
  add_subdirectory(bench)
endif()
if(MAGAZINE_INSTALL)
  include(cmake/install.cmake)
endif()
