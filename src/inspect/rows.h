// Statistics, as the layers above the engine read them.

#pragma once

#include <cstdint>
#include <vector>

#include "base/counters.h"
#include "magazine/stats.h"

namespace magazine::internal {

class CacheCore;

// One cache's own events, and its place in the tree. `stats` has its name, path, totals and limits.
struct CacheRow {
  uint64_t serial = 0;
  uint64_t parent = 0;  // Its serial.
  Counters counters;
  Stats stats;
};

// In order of creation, so each row comes after its parent's.
std::vector<CacheRow> read_rows(CacheCore& scope);
CacheRow& row_of(std::vector<CacheRow>& rows, uint64_t serial);

Stats collect_stats(CacheCore& scope);

}  // namespace magazine::internal
