// Any sequence of API calls agrees with the simple model. A disagreement is an uncaught exception.

#include <cstddef>
#include <cstdint>

#include "model/script.h"
// Fuzzers do not link the test support, which has a main() and replaces operator new.
#include "support/invariants.cc"  // NOLINT(bugprone-suspicious-include)

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  magazine::test::TwinScript({data, size}).run();
  return 0;
}
