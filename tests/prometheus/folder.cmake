if(TARGET magazine::prometheus)
  add_test_folder(prometheus ${sources})
  target_link_libraries(prometheus_test_objects PUBLIC magazine::prometheus)
endif()
