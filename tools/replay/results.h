#pragma once

#include <cstdint>
#include <vector>

#include "magazine/options.h"

namespace magazine::replay {

struct Tally {
  uint64_t requests = 0;
  uint64_t hits = 0;
  uint64_t resident_count = 0;  // after the last request
  uint64_t resident_heft = 0;
  double cost = 0;  // of all the misses

  double hit_ratio() const {
    return requests == 0 ? 0 : static_cast<double>(hits) / static_cast<double>(requests);
  }
};

// What one pool did with all the files.
struct Run {
  Policy policy = Policy::kLru;
  uint64_t limit = 0;
  std::vector<Tally> files;  // in the order of Options::files
  Tally total;
};

}  // namespace magazine::replay
