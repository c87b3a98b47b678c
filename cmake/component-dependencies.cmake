# What each optional component depends on. The build and the installed package both use this rather
# than find_package(), which for most of these demands other libraries too, and stops the
# configuration when one of them is incomplete.

set(magazine_components "")

# `targets` are those by which a parent project may offer the dependency.
macro(magazine_describe component dependency header library pkg_config targets needs)
  list(APPEND magazine_components ${component})
  set(magazine_${component}_dependency magazine::${dependency})
  set(magazine_${component}_header ${header})
  set(magazine_${component}_library ${library})
  set(magazine_${component}_pkg_config "${pkg_config}")
  set(magazine_${component}_targets "${targets}")
  set(magazine_${component}_needs "${needs}")
endmacro()

magazine_describe(prometheus prometheus_cpp_core prometheus/collectable.h prometheus-cpp-core
  prometheus-cpp-core prometheus-cpp::core "prometheus-cpp (on Debian: prometheus-cpp-dev)")
magazine_describe(leveldb leveldb_engine leveldb/cache.h leveldb
  "" "leveldb::leveldb;leveldb" "LevelDB (on Debian: libleveldb-dev)")
magazine_describe(rocksdb rocksdb_engine rocksdb/cache.h rocksdb
  rocksdb "RocksDB::rocksdb-shared;RocksDB::rocksdb;rocksdb-shared;rocksdb"
  "RocksDB 7.8, 7.9, or 8.7 or later (on Debian: librocksdb-dev)")
magazine_describe(sqlite sqlite_engine sqlite3.h sqlite3
  sqlite3 SQLite::SQLite3 "SQLite (on Debian: libsqlite3-dev)")
magazine_describe(disk zstd zstd.h zstd
  libzstd "zstd::libzstd;zstd::libzstd_shared;zstd::libzstd_static"
  "zstd, and xxHash 0.8 to build it (on Debian: libzstd-dev libxxhash-dev)")

# RocksDB changed its Cache class in most of the releases between these.
function(magazine_check_rocksdb include_dir result)
  file(STRINGS "${include_dir}/rocksdb/version.h" lines REGEX "^#define ROCKSDB_M(AJ|IN)OR ")
  string(REGEX REPLACE "[^0-9;]" "" version "${lines}")
  list(JOIN version . version)
  if(NOT version MATCHES "^7\\.[89]$" AND version VERSION_LESS 8.7)
    set(${result} FALSE PARENT_SCOPE)
  endif()
endfunction()

# Defines the target that magazine_<component>_dependency names, if the dependency is there.
function(magazine_find_dependency component)
  set(dependency ${magazine_${component}_dependency})
  if(TARGET ${dependency})
    return()
  endif()
  foreach(target IN LISTS magazine_${component}_targets)
    if(TARGET ${target})
      add_library(${dependency} INTERFACE IMPORTED)
      target_link_libraries(${dependency} INTERFACE ${target})
      return()
    endif()
  endforeach()

  string(TOUPPER MAGAZINE_${component} prefix)
  find_path(${prefix}_INCLUDE_DIR ${magazine_${component}_header})
  find_library(${prefix}_LIBRARY ${magazine_${component}_library})
  mark_as_advanced(${prefix}_INCLUDE_DIR ${prefix}_LIBRARY)
  set(is_usable TRUE)
  if(component STREQUAL "rocksdb" AND ${prefix}_INCLUDE_DIR)
    magazine_check_rocksdb("${${prefix}_INCLUDE_DIR}" is_usable)
  endif()
  if(${prefix}_INCLUDE_DIR AND ${prefix}_LIBRARY AND is_usable)
    add_library(${dependency} UNKNOWN IMPORTED)
    set_target_properties(${dependency} PROPERTIES
      IMPORTED_LOCATION "${${prefix}_LIBRARY}"
      INTERFACE_INCLUDE_DIRECTORIES "${${prefix}_INCLUDE_DIR}")
  endif()
endfunction()
