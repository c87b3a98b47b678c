# The tests of an engine are in files that start with its name, and together_test.cc needs all.
set(engines "")
foreach(engine leveldb rocksdb sqlite)
  if(TARGET magazine::${engine})
    list(APPEND engines magazine::${engine})
  else()
    list(FILTER sources EXCLUDE REGEX "/(${engine}|together)[^/]*$")
  endif()
endforeach()

if(engines)
  add_test_folder(engines ${sources})
  target_link_libraries(engines_test_objects PUBLIC ${engines})
endif()
