# Defines magazine::prometheus_cpp_core if the core of prometheus-cpp is there. The build and the
# installed package both use this rather than find_package(prometheus-cpp), which also demands
# civetweb, curl and zlib and stops the configuration when one of them is incomplete.

if(TARGET magazine::prometheus_cpp_core)
  return()
endif()

if(TARGET prometheus-cpp::core)
  add_library(magazine::prometheus_cpp_core INTERFACE IMPORTED)
  target_link_libraries(magazine::prometheus_cpp_core INTERFACE prometheus-cpp::core)
  return()
endif()

find_path(MAGAZINE_PROMETHEUS_INCLUDE_DIR prometheus/collectable.h)
find_library(MAGAZINE_PROMETHEUS_LIBRARY prometheus-cpp-core)
mark_as_advanced(MAGAZINE_PROMETHEUS_INCLUDE_DIR MAGAZINE_PROMETHEUS_LIBRARY)
if(MAGAZINE_PROMETHEUS_INCLUDE_DIR AND MAGAZINE_PROMETHEUS_LIBRARY)
  add_library(magazine::prometheus_cpp_core UNKNOWN IMPORTED)
  set_target_properties(magazine::prometheus_cpp_core PROPERTIES
    IMPORTED_LOCATION "${MAGAZINE_PROMETHEUS_LIBRARY}"
    INTERFACE_INCLUDE_DIRECTORIES "${MAGAZINE_PROMETHEUS_INCLUDE_DIR}")
endif()
