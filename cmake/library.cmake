# Adds the core as a static library. The tests call this too, for their copy with hooks.
function(magazine_add_library name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/src/*.cc)
  list(FILTER sources EXCLUDE REGEX "/src/prometheus/[^/]*$")
  list(TRANSFORM magazine_absl_libraries PREPEND absl:: OUTPUT_VARIABLE absl_targets)

  add_library(${name} STATIC ${sources})
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON)
  target_compile_features(${name} PUBLIC cxx_std_20)
  # Position-independent code would otherwise lose inlining between the library's own functions.
  target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU,Clang>:-fno-semantic-interposition>)
  target_include_directories(${name}
    PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
           $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
    PRIVATE ${PROJECT_SOURCE_DIR}/src)
  target_link_libraries(${name} PUBLIC ${absl_targets} nlohmann_json::nlohmann_json Threads::Threads)
endfunction()
