# Replay starts no thread, so ThreadSanitizer would spend minutes with nothing to look at.
if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=thread")
  set(sources "")
endif()
target_link_libraries(${needs} INTERFACE magazine_replay_parts)
