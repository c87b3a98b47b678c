# The tests' request streams serve here too.
add_executable(magazine_bytes_bench
  accuracy.cc costs.cc main.cc speed.cc
  ${PROJECT_SOURCE_DIR}/tests/policy/workloads.cc ${PROJECT_SOURCE_DIR}/tests/support/traces.cc)
set_target_properties(magazine_bytes_bench PROPERTIES UNITY_BUILD ON)
target_include_directories(magazine_bytes_bench PRIVATE ${PROJECT_SOURCE_DIR}/tests)
target_compile_definitions(magazine_bytes_bench PRIVATE
  MAGAZINE_SHARED_DIR="${PROJECT_SOURCE_DIR}/../shared")
target_link_libraries(magazine_bytes_bench PRIVATE magazine::magazine absl::flat_hash_map absl::flat_hash_set)
