#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

namespace magazine::test {

struct TracedRequest {
  uint64_t key = 0;
  uint64_t heft = 1;
};
using Trace = std::vector<TracedRequest>;

// A file in ../shared/traces. Empty where that folder is absent.
Trace shared_trace(std::string_view file);

}  // namespace magazine::test
