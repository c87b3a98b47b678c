# Sets magazine_server_libraries to what the example server needs, if it can be built.

if(MAGAZINE_BUILD_EXAMPLES OR MAGAZINE_BUILD_TESTS)
  find_package(PkgConfig QUIET)
  if(PKG_CONFIG_FOUND)
    pkg_check_modules(magazine_httplib QUIET IMPORTED_TARGET cpp-httplib)
    pkg_check_modules(magazine_hiredis QUIET IMPORTED_TARGET hiredis)
  endif()
  if(TARGET PkgConfig::magazine_hiredis)
    # Its only option is _FILE_OFFSET_BITS, which its header does not need, and which would keep the
    # tests from using their precompiled header.
    set_property(TARGET PkgConfig::magazine_hiredis PROPERTY INTERFACE_COMPILE_OPTIONS "")
  endif()
  if(TARGET PkgConfig::magazine_httplib AND TARGET PkgConfig::magazine_hiredis
     AND TARGET magazine::prometheus AND TARGET magazine::sqlite AND TARGET magazine::disk)
    set(magazine_server_libraries magazine::disk magazine::prometheus magazine::sqlite
      PkgConfig::magazine_httplib PkgConfig::magazine_hiredis absl::flat_hash_set)
  else()
    message(STATUS "magazine: no example server without pkg-config, cpp-httplib "
                   "(libcpp-httplib-dev), hiredis (libhiredis-dev), SQLite, "
                   "prometheus-cpp, zstd and xxHash")
  endif()
endif()
