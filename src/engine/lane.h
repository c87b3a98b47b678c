#pragma once

#include <atomic>
#include <cstdint>

#include "engine/hold_table.h"
#include "engine/read_buffer.h"
#include "sync/pool_mutex.h"

namespace magazine::internal {

// What one thread keeps in one pool. The pool owns it, and passes it on with the thread's index.
// The plain fields are the owning thread's alone.
struct alignas(kCacheLine) Lane {
  // Two clashes within this many lookups make a lane crowded for as many more.
  static constexpr uint64_t kCrowdedLookups = 4096;

  explicit Lane(uint32_t index) : thread_index(index) {}

  // Whether other threads have been using the pool at the same time lately.
  bool is_crowded() const { return lookups < crowded_until; }

  // Notes that the lock was busy, or that another thread had it since this one did.
  void note_clash() {
    if (lookups < wary_until) crowded_until = lookups + kCrowdedLookups;
    wary_until = lookups + kCrowdedLookups;
  }

  HoldTable holds;

  std::atomic<uint64_t> reading_epoch{0};  // Zero outside a ReadSection.
  uint64_t lookups = 0;
  uint64_t crowded_until = 0;
  uint64_t wary_until = 0;
  uint32_t hold_serial = 0;
  const uint32_t thread_index;

  ReadBuffer hits;
};

// What one thread counts in one cache, so that counting writes no shared line.
struct alignas(kCacheLine) Tally {
  // Relaxed: there is one writer, and stats() needs no particular moment.
  static void bump(std::atomic<uint64_t>& counter) {
    counter.store(counter.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  }

  explicit Tally(Lane& owner) : lane(owner) {}

  Lane& lane;
  std::atomic<uint64_t> hits{0};
  std::atomic<uint64_t> misses{0};
};

}  // namespace magazine::internal
