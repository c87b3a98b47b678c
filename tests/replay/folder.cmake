# Replay starts no thread, so ThreadSanitizer would spend minutes with nothing to look at.
if(NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize=thread")
  add_test_folder(replay ${sources})
  target_link_libraries(replay_test_objects PUBLIC magazine_replay_parts)
endif()
