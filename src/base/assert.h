#pragma once

#include <cstdio>
#include <cstdlib>

namespace magazine::internal {

[[noreturn]] inline void fail_assertion(const char* condition, const char* file, int line) {
  std::fprintf(stderr, "%s:%d: magazine: assertion failed: %s\n", file, line, condition);
  std::abort();
}

}  // namespace magazine::internal

// Checked in the test builds. The real library only compiles the condition.
#ifdef MAGAZINE_TEST_HOOKS
#define MAGAZINE_ASSERT(condition) \
  ((condition) ? void() : ::magazine::internal::fail_assertion(#condition, __FILE__, __LINE__))
#else
#define MAGAZINE_ASSERT(condition) (true ? void() : void(condition))
#endif
