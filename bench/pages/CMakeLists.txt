# A program of its own, because each run needs a fresh heap, and some need another malloc.
add_executable(magazine_pages_bench main.cc residence.cc speed.cc ../monitor/child.cc)
set_target_properties(magazine_pages_bench PROPERTIES UNITY_BUILD ON)
target_link_libraries(magazine_pages_bench PRIVATE magazine::magazine)
