// The ways in which a MemoryMonitor may slow the threads that insert.
//
// Malloc keeps freed memory in the arena that it came from. A thread that inserts for a whole
// timeslice fills its own arena with room that it made in the others, so each arena grows to
// several times its share. Short turns keep them level. Only a thread that adds memory about as
// fast as it can be written has to take turns: for any other, trimming keeps up.

#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>

#include "base/shared_arenas.h"
#include "base/test_hooks.h"
#include "base/waiting.h"
#include "engine/contention.h"

namespace magazine::internal {

// What one thread has inserted lately.
struct Burst {
  uint64_t bytes = 0;
  std::chrono::steady_clock::time_point began;
};

// Relaxed: a thread that sees a change late complies at a later insert.
class Brakes {
 public:
  // A contending thread gives up its core if it inserts this much within a timeslice. Zero is
  // never.
  void limit_bursts(uint64_t bytes) {
    // The monitor says it at every look, and hits read this line.
    if (most_per_burst_.load(std::memory_order_relaxed) == bytes) return;
    most_per_burst_.store(bytes, std::memory_order_relaxed);
  }

  // A contending thread sleeps this long before it inserts. The monitor's
  // thread is one among many, and would otherwise free memory too slowly.
  void set_nap(std::chrono::microseconds time) { nap_.store(time, std::memory_order_relaxed); }

  // Call it with no lock held.
  void before_insert(const Stamper& stamper, Burst& burst, const Node& node) const {
    join_shared_arena_if_asked();
    const bool is_on = (most_per_burst_.load(std::memory_order_relaxed) |
                        static_cast<uint64_t>(nap_.load(std::memory_order_relaxed).count())) != 0;
    if (is_on) apply(stamper, burst, node.heft());
  }

 private:
  [[gnu::cold]] void apply(const Stamper& stamper, Burst& burst, uint64_t bytes) const;

  std::atomic<uint64_t> most_per_burst_{0};
  std::atomic<std::chrono::microseconds> nap_{};
};

}  // namespace magazine::internal
