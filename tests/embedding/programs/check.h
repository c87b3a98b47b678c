#pragma once

#include <cstdio>
#include <cstdlib>
#include <source_location>

// These programs link nothing but what a user would, so there is no GoogleTest.
inline void check(bool holds, std::source_location site = std::source_location::current()) {
  if (holds) return;
  std::fprintf(stderr, "%s:%u: check failed\n", site.file_name(), site.line());
  std::abort();
}
