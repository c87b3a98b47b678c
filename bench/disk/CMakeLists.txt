if(TARGET magazine::disk AND TARGET magazine::rocksdb AND TARGET magazine::sqlite)
  add_executable(magazine_disk_bench main.cc tiers.cc)
  target_link_libraries(magazine_disk_bench PRIVATE
    magazine::disk magazine::rocksdb_engine magazine::sqlite_engine)
endif()
