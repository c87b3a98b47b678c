list(FILTER sources EXCLUDE REGEX "/malloc_test\\.cc$")

# A program of its own, since tcmalloc cannot start under the other tests' operator new. It is left
# out under a sanitizer, which brings its own malloc.
if(NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize")
  add_executable(malloc_tests monitor/malloc_test.cc)
  target_link_libraries(malloc_tests PRIVATE magazine magazine_test_settings GTest::gtest_main)
  target_precompile_headers(malloc_tests REUSE_FROM magazine_test_support)
  add_dependencies(magazine_tests malloc_tests)
  add_test(NAME Malloc.glibc COMMAND malloc_tests)
  foreach(library IN ITEMS libjemalloc.so.2 libtcmalloc_minimal.so.4 libmimalloc.so.2)
    string(REGEX MATCH "[a-z][a-z]malloc" name ${library})
    find_library(MAGAZINE_${name} NAMES ${library})
    if(MAGAZINE_${name})
      add_test(NAME Malloc.${name} COMMAND malloc_tests)
      set_tests_properties(Malloc.${name} PROPERTIES ENVIRONMENT LD_PRELOAD=${MAGAZINE_${name}})
    endif()
  endforeach()
endif()
