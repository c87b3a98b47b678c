if(TARGET magazine::disk)
  magazine_add_component(magazine_disk_instrumented disk magazine_instrumented)
  add_test_folder(disk ${sources})
  target_link_libraries(disk_test_objects PUBLIC magazine_disk_instrumented)
  set_property(SOURCE disk/saved_folder.cc PROPERTY COMPILE_DEFINITIONS
    MAGAZINE_SAVED_FOLDER="${CMAKE_CURRENT_LIST_DIR}/saved-v1")
endif()
