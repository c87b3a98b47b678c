# Every NAME_test.cc is built by the target magazine_tests, into one of two programs. FOLDER_tests
# builds one folder alone. A folder that needs more than the library has a folder.cmake, which may
# change its `sources`, and adds to the target that `needs` names.
#
# These folders need none of the library's hooks, and go into magazine_shipped_tests, which links the
# library as it ships. With MAGAZINE_INSTRUMENT there is only one library, and it has the hooks.
set(shipped_folders engines key maps prometheus replay resource server)

magazine_require(GTest GTest::gmock "libgtest-dev libgmock-dev" MAGAZINE_BUILD_TESTS)
include(GoogleTest)

if(MAGAZINE_INSTRUMENT)
  add_library(magazine_instrumented ALIAS magazine)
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
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 12)
  target_compile_options(magazine_test_settings INTERFACE -ffold-simple-inlines)
endif()

# What any test may use. It links no copy of the library.
set(hooked_sources support/invariants.cc support/main.cc support/point_watcher.cc)
file(GLOB support_sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} support/*.cc)
list(REMOVE_ITEM support_sources ${hooked_sources})
add_library(magazine_test_support OBJECT ${support_sources})
set_target_properties(magazine_test_support PROPERTIES UNITY_BUILD ON)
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

# Most of a test file's compile time goes on templates that the others use too, so many files make
# one translation unit.
function(compile_as_tests target)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  target_precompile_headers(${target} REUSE_FROM magazine_test_support)
endfunction()

add_library(magazine_test_hooks OBJECT ${hooked_sources})
set_source_files_properties(${hooked_sources} PROPERTIES UNITY_GROUP hooks)
target_link_libraries(magazine_test_hooks PUBLIC magazine_test_settings magazine_instrumented)
compile_as_tests(magazine_test_hooks)

# add_test_program(<name> <program that it is, or is a part of> [EXCLUDE_FROM_ALL])
# Its sources go in <name>_objects. The library is linked before those, or its calls of inline
# functions would go to the tests' unoptimised copies.
function(add_test_program name whole)
  set(library magazine_instrumented)
  set(main magazine_test_hooks)
  if(whole STREQUAL "magazine_shipped_tests" AND NOT MAGAZINE_INSTRUMENT)
    set(library magazine)
    set(main GTest::gmock_main)
  endif()
  add_library(${name}_objects OBJECT ${ARGN})
  target_link_libraries(${name}_objects PUBLIC magazine_test_settings ${library})
  compile_as_tests(${name}_objects)
  add_executable(${name} ${ARGN} $<TARGET_OBJECTS:${library}>)
  target_link_libraries(${name} PRIVATE ${name}_objects magazine_test_support ${main})
endfunction()

foreach(program magazine_tests magazine_shipped_tests)
  add_test_program(${program} ${program})
  gtest_discover_tests(${program} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES
    PROPERTIES LABELS ${program})
endforeach()
add_dependencies(magazine_tests magazine_shipped_tests)

file(GLOB_RECURSE folders CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *_test.cc)
list(FILTER folders INCLUDE REGEX "/")
list(TRANSFORM folders REPLACE "/.*" "")
list(REMOVE_DUPLICATES folders)
foreach(folder IN LISTS folders)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cc)
  set(needs magazine_${folder}_test_needs)
  add_library(${needs} INTERFACE)
  include(${folder}/folder.cmake OPTIONAL)
  if(NOT sources)
    continue()
  endif()

  # Three units of about equal size, each of which takes g++ about 2 GiB.
  if(folder IN_LIST shipped_folders)
    set(whole magazine_shipped_tests)
    set(unit shipped)
  else()
    set(whole magazine_tests)
    string(REGEX REPLACE "^[a-c].*" A_to_C unit ${folder})
    string(REGEX REPLACE "^[d-z].*" D_to_Z unit ${unit})
  endif()
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${unit})
  add_test_program(${folder}_tests ${whole} EXCLUDE_FROM_ALL)
  foreach(program ${whole} ${folder}_tests)
    target_sources(${program}_objects PRIVATE ${sources})
    target_link_libraries(${program}_objects PUBLIC ${needs})
  endforeach()
endforeach()

file(GLOB soak_sources CONFIGURE_DEPENDS soak/*.cc)
add_executable(magazine_soak ${soak_sources})
set_target_properties(magazine_soak PROPERTIES UNITY_BUILD ON)
target_include_directories(magazine_soak PRIVATE .)
target_link_libraries(magazine_soak PRIVATE magazine::magazine)

if(MAGAZINE_BUILD_FUZZERS)
  add_subdirectory(fuzz)
endif()
