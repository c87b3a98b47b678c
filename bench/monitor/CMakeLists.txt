# A program of its own, because each run needs a fresh heap, and some need another malloc.
add_executable(magazine_monitor_bench child.cc main.cc scenario.cc)
target_link_libraries(magazine_monitor_bench PRIVATE magazine::magazine ${CMAKE_DL_LIBS})
