// Where a profiler listens to a pool: it hears a sample of the hits, misses and writes, and every
// touch of the keys that it is watching.
//
// A pool gets its Tap with its first profiler and keeps it, so a thread that has seen a cache
// tapped may always use it. Only the observer comes and goes. A thread counts itself in and then
// reads the observer; remove_observer() clears that and then reads the counts. All four steps are
// sequentially consistent, so either the thread finds no observer or it is waited for.

#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "base/processor.h"
#include "engine/touch.h"

namespace magazine::internal {

struct ThreadCounters;

// Picks one event at random from each block of `gap` that a counter passes. Every event has the
// same chance however soon its thread stops, and the weights add up to the count within a block.
//
// Relaxed: it is one thread's, and a restart() that is lost only delays the first sample.
class SamplePicker {
 public:
  // Whether the event that follows `count` others is picked.
  bool is_due(uint64_t count) const {
    return static_cast<int16_t>(count - due_.load(std::memory_order_relaxed)) >= 0;
  }
  uint32_t weight() const { return gap_.load(std::memory_order_relaxed); }

  void restart(uint64_t count) { set(count, 1); }

  // After a pick. `seed` tells this counter from others.
  void pick_next(uint64_t count, uint32_t gap, uint64_t seed);

 private:
  void set(uint64_t due, uint32_t gap) {
    due_.store(static_cast<uint16_t>(due), std::memory_order_relaxed);
    gap_.store(static_cast<uint16_t>(gap), std::memory_order_relaxed);
  }

  std::atomic<uint16_t> due_{0};
  std::atomic<uint16_t> gap_{1};
};

// What a cache points to, to say which lookups may take the short cut: a copy of the library for
// all of that copy's, or a Tap for some. So a hit without a Tap pays nothing for there being Taps.
struct Shortcut {
  const Shortcut* tap_for = nullptr;  // In a Tap, the pool's copy of the library.
};

class Tap : public Shortcut {
 public:
  explicit Tap(const Shortcut& library) : Shortcut{&library} {}

  // For the engine, after it has counted a hit or a miss, and before a write takes effect.
  void tell(const Touch& touch) noexcept;

  void set_observer(TouchObserver& observer);

  // Returns when no thread is using it any more.
  void remove_observer() noexcept;

  // Does nothing if there is none.
  void with_observer(absl::FunctionRef<void(TouchObserver&)> use);

  KeyFilter filter;

 private:
  // Several, so that threads seldom share one.
  struct alignas(kCacheLine) Users {
    std::atomic<uint32_t> count{0};
  };

  void pass_on(const Touch& touch, ThreadCounters* picked_by) noexcept;

  std::atomic<TouchObserver*> observer_{nullptr};
  std::array<Users, 16> users_;
};

// The same for a cache that has been seen tapped, in as little of the caller's code as can be.
void tell_tap(Touch::Kind kind, const Node& node) noexcept;

}  // namespace magazine::internal
