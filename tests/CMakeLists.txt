# Every NAME_test.cc is built by the target magazine_tests. To build one folder alone, ask for
# FOLDER_tests. A folder that needs more than the library has a folder.cmake, which is given its
# `sources`.
#
# The folders that need none of the library's hooks go into magazine_shipped_tests, which links the
# library as it ships. With MAGAZINE_INSTRUMENT there is only one library, and one program.
set(shipped_folders engines key maps prometheus replay resource server)

magazine_require(GTest GTest::gmock "libgtest-dev libgmock-dev" MAGAZINE_BUILD_TESTS)
include(GoogleTest)

if(MAGAZINE_INSTRUMENT)
  add_library(magazine_instrumented ALIAS magazine)
  set(shipped_folders "")
else()
  magazine_add_library(magazine_instrumented)
  magazine_instrument(magazine_instrumented)
endif()

add_library(magazine_test_settings INTERFACE)
target_link_libraries(magazine_test_settings INTERFACE
  GTest::gmock absl::flat_hash_map absl::flat_hash_set)
target_include_directories(magazine_test_settings INTERFACE . ${PROJECT_SOURCE_DIR}/src)
target_compile_definitions(magazine_test_settings INTERFACE
  MAGAZINE_SHARED_DIR="${PROJECT_SOURCE_DIR}/../shared")
# Optimising test bodies costs more time than it saves. The library keeps its flags.
target_compile_options(magazine_test_settings INTERFACE -O0)

# What any test may use. It links no copy of the library.
set(hooked_sources support/invariants.cc support/main.cc support/point_watcher.cc)
file(GLOB support_sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} support/*.cc)
list(REMOVE_ITEM support_sources ${hooked_sources})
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

# Most of a test file's compile time goes on templates that its neighbours use too.
function(add_test_objects name library)
  add_library(${name} OBJECT ${ARGN})
  target_link_libraries(${name} PUBLIC magazine_test_settings ${library})
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_precompile_headers(${name} REUSE_FROM magazine_test_support)
endfunction()

add_test_objects(magazine_test_hooks magazine_instrumented ${hooked_sources})

function(add_test_program name main)
  add_executable(${name})
  target_link_libraries(${name} PRIVATE magazine_test_support ${main})
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES
    PROPERTIES LABELS ${name})
endfunction()

add_test_program(magazine_tests magazine_test_hooks)
if(shipped_folders)
  add_test_program(magazine_shipped_tests GTest::gmock_main)
  add_dependencies(magazine_tests magazine_shipped_tests)
endif()

# add_test_folder(<name> <source>...)
function(add_test_folder name)
  if(name IN_LIST shipped_folders)
    add_test_objects(${name}_test_objects magazine ${ARGN})
    target_link_libraries(magazine_shipped_tests PRIVATE ${name}_test_objects)
    set(main GTest::gmock_main)
  else()
    add_test_objects(${name}_test_objects magazine_instrumented ${ARGN})
    target_link_libraries(magazine_tests PRIVATE ${name}_test_objects)
    set(main magazine_test_hooks)
  endif()
  add_executable(${name}_tests EXCLUDE_FROM_ALL)
  target_link_libraries(${name}_tests PRIVATE ${name}_test_objects magazine_test_support ${main})
endfunction()

file(GLOB_RECURSE folders CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *_test.cc)
list(FILTER folders INCLUDE REGEX "/")
list(TRANSFORM folders REPLACE "/.*" "")
list(REMOVE_DUPLICATES folders)
foreach(folder IN LISTS folders)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cc)
  if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/${folder}/folder.cmake)
    include(${folder}/folder.cmake)
  else()
    add_test_folder(${folder} ${sources})
  endif()
endforeach()

file(GLOB soak_sources CONFIGURE_DEPENDS soak/*.cc)
add_executable(magazine_soak ${soak_sources})
set_target_properties(magazine_soak PROPERTIES UNITY_BUILD ON)
target_include_directories(magazine_soak PRIVATE .)
target_link_libraries(magazine_soak PRIVATE magazine::magazine)

if(MAGAZINE_BUILD_FUZZERS)
  add_subdirectory(fuzz)
endif()
