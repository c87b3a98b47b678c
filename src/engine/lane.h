#pragma once

#include <atomic>
#include <cstdint>
#include <source_location>

#include "engine/hold_table.h"
#include "engine/read_buffer.h"
#include "engine/spare_nodes.h"
#include "sync/pool_mutex.h"
#include "sync/test_hooks.h"
#include "sync/thread_identity.h"

namespace magazine::internal {

// What one thread keeps in one pool. The pool owns it, and passes it on with the thread's index.
// The plain fields are the owning thread's alone.
struct alignas(kCacheLine) Lane {
  // A second clash soon after a first makes a lane crowded for this many holds.
  static constexpr uint64_t kCrowdedHolds = 4096;

  explicit Lane(uint32_t index) : thread_index(index) {}

  // Whether other threads have been using the pool at the same time lately.
  bool is_crowded() const { return holds_taken < crowded_until; }

  // Notes that the lock was busy, or that another thread had it since this one did.
  void note_clash() {
    if (holds_taken < wary_until) crowded_until = holds_taken + kCrowdedHolds;
    wary_until = holds_taken + (2 * kCrowdedHolds);
  }

  // The first step in filling one of `holds`.
  [[gnu::always_inline]] void describe(Hold& hold, std::source_location site,
                                       ThreadIdentity thread) {
    hold.describe(static_cast<uint32_t>(++holds_taken), site, thread.system_id);
    yield_point("hold.described");
  }

  HoldTable holds;

  std::atomic<uint64_t> reading_epoch{0};  // Zero outside a ReadSection.
  uint64_t holds_taken = 0;                // The lane's clock.
  uint64_t crowded_until = 0;
  uint64_t wary_until = 0;
  uint32_t hits_dropped = 0;  // For want of room in `hits`.
  const uint32_t thread_index;

  ReadBuffer hits;
  SpareNodes spare_nodes;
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
