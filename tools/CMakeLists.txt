# All but main(), which the tests link too.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS replay/*.cc)
list(FILTER sources EXCLUDE REGEX "/main\\.cc$")
add_library(magazine_replay_parts STATIC ${sources})
set_target_properties(magazine_replay_parts PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_include_directories(magazine_replay_parts PUBLIC . ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(magazine_replay_parts PUBLIC magazine::magazine absl::flat_hash_map)

add_executable(magazine_replay replay/main.cc)
target_link_libraries(magazine_replay PRIVATE magazine_replay_parts)
