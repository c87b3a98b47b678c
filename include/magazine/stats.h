// What an operator needs to know of a pool or cache.
//
//   std::cout << pool.stats().to_string();

#pragma once

#include "magazine/internal/abi.h"

#include <chrono>
#include <cstdint>
#include <iosfwd>
#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <string>
#include <vector>

#include "magazine/options.h"

namespace magazine {

// What a MemoryMonitor last saw, in bytes.
struct MemoryStatus {
  uint64_t limit = kNoLimit;  // The tightest on the process.
  std::string source;         // Where that limit comes from, or why none is known.
  uint64_t usage = 0;         // What counts against it.

  // What the pool evicts down to for now. It is never above max_heft().
  uint64_t working_limit = kNoLimit;

  // What malloc keeps resident beyond what it has given out, or 0 if it does not tell.
  uint64_t malloc_waste = 0;
};

// Each figure but the limits covers the cache and its descendants. Counters only grow: they keep
// what sub-caches counted before they were destroyed.
struct Stats {
  std::string name;
  std::string path;     // Empty for a pool, and for a cache with a private pool.
  bool closed = false;  // Closed or destroyed.

  // Every hold(), emplace() and load of a key is one or the other. Peeks and writes are neither.
  uint64_t hits = 0;
  uint64_t misses = 0;

  uint64_t inserts = 0;
  uint64_t loads = 0;  // Keys that a loader was run for, failures and refreshes included.
  uint64_t load_failures = 0;

  // Entries that left, by Cause.
  uint64_t evictions = 0;
  uint64_t expirations = 0;
  uint64_t removals = 0;
  uint64_t replacements = 0;
  uint64_t closures = 0;

  uint64_t callback_errors = 0;  // Exceptions from on_remove, on_leak and `done` callbacks.

  uint64_t count = 0;
  uint64_t heft = 0;        // Of entries and charges.
  uint64_t held_count = 0;  // The part of `count` that someone holds.
  uint64_t held_heft = 0;
  uint64_t detached_count = 0;  // No longer in `count`, but kept alive by a holder.
  uint64_t detached_heft = 0;

  uint64_t max_count = kNoLimit;
  uint64_t max_heft = kNoLimit;
  uint64_t reserved_heft = 0;

  std::vector<Stats> children;  // In order of creation.

  std::optional<MemoryStatus> memory = std::nullopt;  // For a whole pool that has a monitor.

  uint64_t refreshes = 0;  // The loads that CacheOptions::refresh_after began.

  // The real time that loads took, once they have ended. A batch counts once.
  std::chrono::nanoseconds load_time{0};

  // For a whole pool: the bytes of the pages that it keeps resident for Bytes, used or not.
  uint64_t own_pages = 0;

  // Loads that succeeded and were not cached, because a write or invalidation came first.
  uint64_t loads_discarded = 0;

  uint64_t charges_refused = 0;  // Calls of try_charge(), wait_for_charge() and try_set_heft().
  uint64_t charges_waiting = 0;  // The calls of wait_for_charge() that are in the queue now.

  // From 0 to 1, and 0 before the first lookup.
  double hit_ratio() const;

  // A tree with a row for each cache.
  std::string to_string() const;

  // The fields above under the same names; kNoLimit is null, and load_time is load_seconds.
  nlohmann::json to_json() const;
};

std::ostream& operator<<(std::ostream& out, const Stats& stats);

}  // namespace magazine
