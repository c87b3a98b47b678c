# The tests of an engine are in files that start with its name, and together_test.cc needs all.
foreach(engine leveldb rocksdb sqlite)
  if(TARGET magazine::${engine})
    target_link_libraries(${needs} INTERFACE magazine::${engine})
  else()
    list(FILTER sources EXCLUDE REGEX "/(${engine}|together)[^/]*$")
  endif()
endforeach()
