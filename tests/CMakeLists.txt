# Every NAME_test.cc goes into magazine_tests. To build one folder alone, ask for FOLDER_tests.
# A folder that needs more than the library has a folder.cmake, which is given its `sources`.

magazine_require(GTest GTest::gmock "libgtest-dev libgmock-dev" MAGAZINE_BUILD_TESTS)
include(GoogleTest)

# The library again, with the yield points and other hooks that the real one compiles out.
magazine_add_library(magazine_instrumented)
target_compile_definitions(magazine_instrumented PUBLIC MAGAZINE_TEST_HOOKS)
target_include_directories(magazine_instrumented PUBLIC ${PROJECT_SOURCE_DIR}/src)
target_precompile_headers(magazine_instrumented PRIVATE
  <algorithm> <atomic> <chrono> <functional> <memory> <mutex> <string> <thread> <vector>
  <absl/status/statusor.h> <absl/strings/str_cat.h>)

add_library(magazine_test_settings INTERFACE)
target_link_libraries(magazine_test_settings INTERFACE
  magazine_instrumented GTest::gmock absl::flat_hash_map absl::flat_hash_set)
target_include_directories(magazine_test_settings INTERFACE
  . ${PROJECT_SOURCE_DIR}/examples ${PROJECT_SOURCE_DIR}/tools)
target_compile_definitions(magazine_test_settings INTERFACE
  MAGAZINE_SHARED_DIR="${PROJECT_SOURCE_DIR}/../shared")
# Optimising test bodies costs more time than it saves. The library keeps its flags.
target_compile_options(magazine_test_settings INTERFACE -O0)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cc)
add_library(magazine_test_support OBJECT ${support_sources})
target_link_libraries(magazine_test_support PUBLIC magazine_test_settings)
target_precompile_headers(magazine_test_support PRIVATE
  <atomic> <chrono> <filesystem> <fstream> <future> <random> <thread>
  <absl/container/flat_hash_map.h> <absl/status/statusor.h> <absl/strings/str_cat.h>
  <absl/strings/str_format.h> <gmock/gmock.h> <gtest/gtest.h> <nlohmann/json.hpp>)

# The tests replace operator new, which clang's static ThreadSanitizer runtime does not allow.
if(CMAKE_CXX_COMPILER_ID STREQUAL "Clang" AND CMAKE_CXX_FLAGS MATCHES "-fsanitize=thread")
  execute_process(
    COMMAND ${CMAKE_CXX_COMPILER} -print-file-name=libclang_rt.tsan-${CMAKE_SYSTEM_PROCESSOR}.so
    OUTPUT_VARIABLE tsan_runtime OUTPUT_STRIP_TRAILING_WHITESPACE)
  cmake_path(GET tsan_runtime PARENT_PATH tsan_folder)
  target_link_options(magazine_test_support INTERFACE -shared-libsan LINKER:-rpath,${tsan_folder})
endif()

add_executable(magazine_tests)
target_link_libraries(magazine_tests PRIVATE magazine_test_support)
gtest_discover_tests(magazine_tests
  DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES)

# add_test_folder(<name> <source>...): programs under test are compiled again here, without their
# main(), because they have to see the same hooks as the library they link.
function(add_test_folder name)
  set(sources ${ARGN})
  list(FILTER sources EXCLUDE REGEX "/main\\.cc$")
  add_library(${name}_test_objects OBJECT ${sources})
  target_link_libraries(${name}_test_objects PUBLIC magazine_test_settings)
  # Most of a test file's compile time goes on templates that its neighbours use too.
  set_target_properties(${name}_test_objects PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_precompile_headers(${name}_test_objects REUSE_FROM magazine_test_support)
  target_link_libraries(magazine_tests PRIVATE ${name}_test_objects)

  add_executable(${name}_tests EXCLUDE_FROM_ALL)
  target_link_libraries(${name}_tests PRIVATE ${name}_test_objects magazine_test_support)
endfunction()

file(GLOB_RECURSE folders CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *_test.cc)
list(FILTER folders INCLUDE REGEX "/")
list(TRANSFORM folders REPLACE "/.*" "")
list(REMOVE_DUPLICATES folders)
foreach(folder IN LISTS folders)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${folder}/*.cc)
  if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/${folder}/folder.cmake)
    include(${folder}/folder.cmake)
  elseif(NOT folder STREQUAL "embedding")
    add_test_folder(${folder} ${sources})
  endif()
endforeach()

file(GLOB soak_sources CONFIGURE_DEPENDS soak/*.cc)
add_executable(magazine_soak ${soak_sources})
target_include_directories(magazine_soak PRIVATE .)
target_link_libraries(magazine_soak PRIVATE magazine::magazine)

if(MAGAZINE_BUILD_FUZZERS)
  if(NOT CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
    message(FATAL_ERROR "MAGAZINE_BUILD_FUZZERS needs clang, which has libFuzzer.")
  endif()
  target_compile_options(magazine_instrumented PRIVATE -fsanitize=fuzzer-no-link)
  target_link_options(magazine_instrumented INTERFACE -fsanitize=fuzzer-no-link)
  add_custom_target(magazine_fuzzers)

  file(GLOB fuzzers CONFIGURE_DEPENDS fuzz/*_fuzzer.cc)
  if(NOT TARGET magazine::disk)
    list(FILTER fuzzers EXCLUDE REGEX "/disk_fuzzer\\.cc$")
  endif()
  foreach(source IN LISTS fuzzers)
    cmake_path(GET source STEM name)
    add_executable(${name} ${source})
    target_include_directories(${name} PRIVATE .)
    target_compile_options(${name} PRIVATE -fsanitize=fuzzer)
    target_link_options(${name} PRIVATE -fsanitize=fuzzer)
    target_link_libraries(${name} PRIVATE magazine_instrumented)
    add_dependencies(magazine_fuzzers ${name})
  endforeach()
  if(TARGET disk_fuzzer)
    target_compile_options(magazine_disk_instrumented PRIVATE -fsanitize=fuzzer-no-link)
    target_sources(disk_fuzzer PRIVATE disk/saved_folder.cc)
    target_link_libraries(disk_fuzzer PRIVATE magazine_disk_instrumented)
  endif()
endif()
