#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "magazine/options.h"

namespace magazine::internal {

// The entries that came and went.
struct Turnover {
  static constexpr size_t kCauses = static_cast<size_t>(Cause::kClosed) + 1;

  void add(const Turnover& other) {
    inserts += other.inserts;
    for (size_t cause = 0; cause < kCauses; ++cause) departures[cause] += other.departures[cause];
  }

  uint64_t inserts = 0;
  std::array<uint64_t, kCauses> departures{};
};

// The events of one cache, not of its live descendants.
struct Counters : Turnover {
  Counters& operator+=(const Counters& other) {
    add(other);
    hits += other.hits;
    misses += other.misses;
    loads += other.loads;
    load_failures += other.load_failures;
    refreshes += other.refreshes;
    loads_discarded += other.loads_discarded;
    charges_refused += other.charges_refused;
    load_nanoseconds += other.load_nanoseconds;
    callback_errors += other.callback_errors;
    return *this;
  }

  uint64_t hits = 0;
  uint64_t misses = 0;
  uint64_t loads = 0;
  uint64_t load_failures = 0;
  uint64_t refreshes = 0;
  uint64_t loads_discarded = 0;
  uint64_t charges_refused = 0;
  uint64_t load_nanoseconds = 0;
  uint64_t callback_errors = 0;
};

}  // namespace magazine::internal
