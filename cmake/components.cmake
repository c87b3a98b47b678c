# Adds magazine::<component> for each optional component whose dependency is found, and lists them
# in magazine_built_components.

include(${CMAKE_CURRENT_LIST_DIR}/component-dependencies.cmake)

# The tests call this too, for their copies that link the core with hooks.
function(magazine_add_component name component core)
  add_library(${name} STATIC ${magazine_${component}_sources})
  magazine_compile_as_library(${name})
  target_link_libraries(${name} PUBLIC ${core} ${magazine_${component}_dependency})
  if(component STREQUAL "disk")
    target_include_directories(${name} SYSTEM PRIVATE ${MAGAZINE_XXHASH_INCLUDE_DIR})
    set_target_properties(${name} PROPERTIES UNITY_BUILD_BATCH_SIZE 0)
    if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|amd64|AMD64)$")
      set_source_files_properties(${PROJECT_SOURCE_DIR}/src/disk/digest_avx2.cc
        PROPERTIES COMPILE_OPTIONS -mavx2 SKIP_UNITY_BUILD_INCLUSION ON)
    endif()
  endif()
endfunction()

# The disk compiles xxHash into itself, so a program that links it needs none.
find_path(MAGAZINE_XXHASH_INCLUDE_DIR xxhash.h)
mark_as_advanced(MAGAZINE_XXHASH_INCLUDE_DIR)

set(magazine_built_components "")
foreach(component IN LISTS magazine_components)
  file(GLOB magazine_${component}_sources CONFIGURE_DEPENDS
    ${PROJECT_SOURCE_DIR}/src/${component}/*.cc ${PROJECT_SOURCE_DIR}/src/adapters/${component}/*.cc)
  magazine_find_dependency(${component})
  if(NOT TARGET ${magazine_${component}_dependency}
     OR (component STREQUAL "disk" AND NOT MAGAZINE_XXHASH_INCLUDE_DIR))
    message(STATUS "magazine: no magazine::${component} without ${magazine_${component}_needs}")
    continue()
  endif()
  list(APPEND magazine_built_components ${component})
  magazine_add_component(magazine_${component} ${component} magazine)
  add_library(magazine::${component} ALIAS magazine_${component})
  set_target_properties(magazine_${component} PROPERTIES EXPORT_NAME ${component})
  # A parent project builds only those that it links.
  if(NOT PROJECT_IS_TOP_LEVEL AND NOT MAGAZINE_INSTALL)
    set_target_properties(magazine_${component} PROPERTIES EXCLUDE_FROM_ALL ON)
  endif()
endforeach()
