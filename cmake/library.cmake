# What the core and its components have in common.
function(magazine_compile_as_library name)
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON UNITY_BUILD ON)
  # Position-independent code would otherwise lose inlining between the library's own functions.
  target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU,Clang>:-fno-semantic-interposition>)
  target_compile_options(${name} PRIVATE
    "SHELL:-include \"${PROJECT_SOURCE_DIR}/src/base/shared_ptr_tsan.h\"")
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/src)
endfunction()

# Adds the core as a static library. The tests call this too, for their copy with hooks.
function(magazine_add_library name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/src/*.cc)
  list(FILTER sources EXCLUDE REGEX "/src/(disk|prometheus|adapters/[^/]*)/[^/]*$")
  list(TRANSFORM magazine_absl_libraries PREPEND absl:: OUTPUT_VARIABLE absl_targets)

  add_library(${name} STATIC ${sources})
  magazine_compile_as_library(${name})
  # Each folder compiles as one unit, and the engine with the parts it calls on every insert. That
  # lets small functions inline across files without link-time optimisation, and builds faster.
  set_target_properties(${name} PROPERTIES UNITY_BUILD_MODE GROUP)
  foreach(source IN LISTS sources)
    cmake_path(GET source PARENT_PATH folder)
    cmake_path(GET folder FILENAME group)
    string(REGEX REPLACE "^(base|pages|store|order|budget|engine|dispose|write|read|load)$" engine group ${group})
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
  endforeach()
  target_compile_features(${name} PUBLIC cxx_std_20)
  # Pairs of counters would be read as one vector just after being written as two words, which stalls.
  target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU,Clang>:-fno-tree-slp-vectorize>)
  target_include_directories(${name}
    PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
           $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  target_link_libraries(${name} PUBLIC ${absl_targets} nlohmann_json::nlohmann_json Threads::Threads)
endfunction()

# Turns on the yield points, assertions and other hooks that the library as it ships compiles out.
function(magazine_instrument name)
  target_compile_definitions(${name} PUBLIC MAGAZINE_TEST_HOOKS)
  # One unit builds fastest, and a test needs all of it anyway.
  set_target_properties(${name} PROPERTIES UNITY_BUILD_MODE BATCH UNITY_BUILD_BATCH_SIZE 0)
endfunction()
