#include <malloc.h>

#include <algorithm>
#include <cstdint>

#include "absl/strings/str_format.h"
#include "magazine/magazine.h"
#include "soak/checks.h"
#include "soak/memory.h"

namespace magazine::soak {
namespace {

struct Sample {
  int64_t allocated;
  int64_t resident;  // Also covers the index's tables.
};

Sample sample() {
  const int64_t allocated = allocated_bytes();
  malloc_trim(0);
  return {allocated, resident_bytes()};
}

// Returns the percentage that went back.
double report(const char* measure, int64_t empty, int64_t full, int64_t shrunk) {
  const double percent = 100 * mebibytes(full - shrunk) / mebibytes(full - empty);
  absl::PrintF("  %s: %.1f MiB empty, %.1f MiB full, %.1f MiB after; %.2f%% returned\n", measure,
               mebibytes(empty), mebibytes(full), mebibytes(shrunk), percent);
  return percent;
}

}  // namespace

bool check_shrink() {
  constexpr uint64_t kEntries = 5'000'000;
  constexpr double kLeastPercent = 90;

  Pool pool;
  auto cache = pool.cache<uint64_t>("numbers");
  const Sample empty = sample();
  for (uint64_t key = 0; key < kEntries; ++key) cache.put(key, key);
  const Sample full = sample();
  const uint64_t evicted = pool.shrink(0).count;
  const Sample shrunk = sample();

  absl::PrintF("shrink(0) evicted %d entries\n", evicted);
  const double allocated =
      report("in use from malloc", empty.allocated, full.allocated, shrunk.allocated);
  const double resident =
      report("resident after malloc_trim", empty.resident, full.resident, shrunk.resident);
  const bool passed = evicted == kEntries && std::min(allocated, resident) >= kLeastPercent;
  absl::PrintF("%s: at least %.0f%% of each must be returned\n", passed ? "PASSED" : "FAILED",
               kLeastPercent);
  return passed;
}

}  // namespace magazine::soak
