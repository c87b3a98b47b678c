# The recorded counts are at -O2, which most users build with, so it has its own copy of the library.
# Neither is built unless asked for.
magazine_add_library(magazine_o2)
get_target_property(sources magazine_o2 SOURCES)
list(FILTER sources EXCLUDE REGEX "/src/(chart|monitor|profiler|resource)/[^/]*$")  # It calls none.
set_target_properties(magazine_o2 PROPERTIES SOURCES "${sources}")
add_executable(magazine_instructions main.cc)
target_link_libraries(magazine_instructions PRIVATE magazine_o2)
foreach(target magazine_o2 magazine_instructions)
  target_compile_options(${target} PRIVATE -O2)
  set_target_properties(${target} PROPERTIES EXCLUDE_FROM_ALL ON)
endforeach()
