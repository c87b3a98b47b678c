if(NOT TARGET magazine::disk)
  set(sources "")
  return()
endif()

if(MAGAZINE_INSTRUMENT)
  target_link_libraries(${needs} INTERFACE magazine::disk)
else()
  magazine_add_component(magazine_disk_instrumented disk magazine_instrumented)
  target_link_libraries(${needs} INTERFACE magazine_disk_instrumented)
endif()
target_include_directories(${needs} SYSTEM INTERFACE ${MAGAZINE_XXHASH_INCLUDE_DIR})
target_compile_definitions(${needs} INTERFACE
  MAGAZINE_SAVED_FOLDER="${CMAKE_CURRENT_LIST_DIR}/saved-v1")
