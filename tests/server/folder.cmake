if(NOT TARGET magazine_server)
  set(sources "")
  return()
endif()

# Debian's redis-server is a link to redis-check-rdb, which acts by the name that it is run under.
find_program(MAGAZINE_REDIS_SERVER NAMES redis-server redis-check-rdb)
if(NOT MAGAZINE_REDIS_SERVER)
  message(STATUS "magazine: no tests of the example server's --redis without Redis (redis-tools)")
  list(FILTER sources EXCLUDE REGEX "/redis_[a-z_]*\\.cc$")
endif()

target_link_libraries(${needs} INTERFACE magazine_server_parts)
add_dependencies(${needs} magazine_server)
target_compile_definitions(${needs} INTERFACE
  MAGAZINE_SERVER="$<TARGET_FILE:magazine_server>" MAGAZINE_REDIS_SERVER="${MAGAZINE_REDIS_SERVER}")

add_executable(magazine_redis_timing EXCLUDE_FROM_ALL
  server/timing/main.cc server/redis_process.cc server/loopback.cc)
target_include_directories(magazine_redis_timing PRIVATE .)
target_link_libraries(magazine_redis_timing PRIVATE ${needs})
