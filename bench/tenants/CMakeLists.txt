# The tests' noisy neighbour serves here too.
add_executable(magazine_tenants_bench main.cc)
target_include_directories(magazine_tenants_bench PRIVATE ${PROJECT_SOURCE_DIR}/tests)
target_link_libraries(magazine_tenants_bench PRIVATE magazine::magazine)
