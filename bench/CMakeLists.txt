# The peers are optional, so that a default build needs none of them. The report names any that
# are missing; `./run bench` installs them all.

add_executable(magazine_bench
  batches.cc chart.cc features.cc hit_ratio.cc latency.cc machine.cc main.cc memory.cc peers.cc
  profiler.cc race.cc ratios.cc scaling.cc timings.cc workload.cc
  isolation/crowds.cc isolation/large_calls.cc isolation/leftovers.cc isolation/report.cc
  isolation/sleepers.cc isolation/stats.cc)
set_target_properties(magazine_bench PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
# The raced loops stay apart, so that the size of the rest cannot change what is inlined into them.
set_source_files_properties(batches.cc features.cc peers.cc profiler.cc scaling.cc
  PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_include_directories(magazine_bench PRIVATE ${PROJECT_SOURCE_DIR}/src)  # For chart/.
target_link_libraries(magazine_bench PRIVATE
  magazine::magazine benchmark::benchmark absl::flat_hash_map)

function(add_peer name header library)
  find_path(MAGAZINE_PEER_${name}_INCLUDE ${header})
  find_library(MAGAZINE_PEER_${name}_LIBRARY ${library})
  if(MAGAZINE_PEER_${name}_INCLUDE AND MAGAZINE_PEER_${name}_LIBRARY)
    target_include_directories(magazine_bench SYSTEM PRIVATE ${MAGAZINE_PEER_${name}_INCLUDE})
    target_link_libraries(magazine_bench PRIVATE ${MAGAZINE_PEER_${name}_LIBRARY})
    target_compile_definitions(magazine_bench PRIVATE MAGAZINE_HAVE_${name})
  endif()
endfunction()

add_peer(ROCKSDB rocksdb/cache.h rocksdb)
add_peer(LEVELDB leveldb/cache.h leveldb)
add_peer(TBB oneapi/tbb/concurrent_lru_cache.h tbb)

# A prefix may bring what its RocksDB needs, such as a newer libstdc++. This sets the run path too.
if(MAGAZINE_PEER_ROCKSDB_LIBRARY)
  cmake_path(GET MAGAZINE_PEER_ROCKSDB_LIBRARY PARENT_PATH rocksdb_folder)
  target_link_directories(magazine_bench PRIVATE ${rocksdb_folder})
endif()

# An archive does not say which libraries it was built to use, so it is offered the usual ones.
if(MAGAZINE_PEER_ROCKSDB_LIBRARY MATCHES "\\.a$")
  target_link_options(magazine_bench PRIVATE LINKER:--gc-sections,--as-needed)
  foreach(name snappy z bz2 lz4 zstd uring numa)
    find_library(MAGAZINE_PEER_${name}_LIBRARY ${name})
    if(MAGAZINE_PEER_${name}_LIBRARY)
      target_link_libraries(magazine_bench PRIVATE ${MAGAZINE_PEER_${name}_LIBRARY})
    endif()
  endforeach()
endif()

# `./run bench --rocksdb=DIR` sets these, and the next build must find the installed one again.
unset(MAGAZINE_PEER_ROCKSDB_INCLUDE CACHE)
unset(MAGAZINE_PEER_ROCKSDB_LIBRARY CACHE)

# Sections that need a program of their own, since they link or load other libraries.
add_subdirectory(bytes)
add_subdirectory(disk)
add_subdirectory(engines)
add_subdirectory(instructions)
add_subdirectory(monitor)
add_subdirectory(pages)
add_subdirectory(tenants)
foreach(program bytes_bench disk_bench engines_bench monitor_bench pages_bench tenants_bench)
  if(TARGET magazine_${program})
    add_dependencies(magazine_bench magazine_${program})
  endif()
endforeach()
