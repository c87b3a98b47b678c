add_executable(magazine_demo demo.cc)
target_link_libraries(magazine_demo PRIVATE magazine::magazine)
# So that the report names the file as the README does.
target_compile_options(magazine_demo PRIVATE -fmacro-prefix-map=${PROJECT_SOURCE_DIR}/=)

if(magazine_server_libraries)
  # All but main(), which the tests link too.
  file(GLOB sources CONFIGURE_DEPENDS server/*.cc)
  list(FILTER sources EXCLUDE REGEX "/main\\.cc$")
  add_library(magazine_server_parts STATIC ${sources})
  set_target_properties(magazine_server_parts PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_include_directories(magazine_server_parts PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
  target_link_libraries(magazine_server_parts PUBLIC ${magazine_server_libraries})

  add_executable(magazine_server server/main.cc)
  target_link_libraries(magazine_server PRIVATE magazine_server_parts)
endif()
