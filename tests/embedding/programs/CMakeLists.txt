# A user's programs. The project above has made magazine::magazine one way or another, and sets no
# language standard: the target has to bring C++20 itself.

add_compile_options(-Wall -Wextra -Wconversion -Werror)

add_executable(hello hello.cc)
target_link_libraries(hello PRIVATE magazine::magazine)

add_executable(busy busy.cc)
target_link_libraries(busy PRIVATE magazine::magazine)

# The plug-in and its host each link their own copy of the archive.
add_library(plugin SHARED plugin.cc)
target_link_libraries(plugin PRIVATE magazine::magazine)
add_executable(host host.cc)
target_link_libraries(host PRIVATE plugin magazine::magazine)
set_target_properties(plugin host PROPERTIES
  CXX_VISIBILITY_PRESET hidden
  VISIBILITY_INLINES_HIDDEN ON)

# The same, but the loader cannot merge the two copies.
add_library(sealed_plugin SHARED $<TARGET_OBJECTS:plugin>)
target_link_libraries(sealed_plugin PRIVATE magazine::magazine)
target_link_options(sealed_plugin PRIVATE LINKER:--exclude-libs,ALL)
add_executable(sealed_host $<TARGET_OBJECTS:host>)
target_link_libraries(sealed_host PRIVATE sealed_plugin magazine::magazine)
