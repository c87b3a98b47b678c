#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "engine/node.h"
#include "sync/pool_mutex.h"
#include "sync/test_hooks.h"

namespace magazine::internal {

// The hits of one thread that the policies have yet to hear of: a ring that its thread fills and
// whoever has the pool's lock drains. Each side releases its own count and acquires the other's,
// which hands the slots back and forth.
class ReadBuffer {
 public:
  static constexpr size_t kCapacity = 128;
  using Batch = std::array<Node*, kCapacity>;

  // Drops the hit if the ring is full. Returns how many are waiting.
  size_t push(Node& node) {
    const uint64_t pushed = pushed_.load(std::memory_order_relaxed);  // Only this thread writes it.
    const uint64_t waiting = pushed - drained_.load(std::memory_order_acquire);
    if (waiting == kCapacity) return kCapacity;
    slots_[pushed % kCapacity] = &node;
    yield_point("buffer.written");
    pushed_.store(pushed + 1, std::memory_order_release);
    return waiting + 1;
  }

  // For the owning thread. Relaxed: a stale answer only drops a repeated hit.
  bool ends_with(const Node& node) const {
    const uint64_t pushed = pushed_.load(std::memory_order_relaxed);
    return slots_[(pushed - 1) % kCapacity] == &node &&
           pushed != drained_.load(std::memory_order_relaxed);
  }

  // Returns how many nodes it put in `batch`, oldest first.
  size_t drain(Batch& batch) MAGAZINE_LOCKED {
    const uint64_t drained = drained_.load(std::memory_order_relaxed);  // Ordered by the lock.
    const size_t count = pushed_.load(std::memory_order_acquire) - drained;
    if (count == 0) return 0;
    for (size_t i = 0; i < count; ++i) batch[i] = slots_[(drained + i) % kCapacity];
    yield_point("buffer.copied");
    drained_.store(drained + count, std::memory_order_release);
    return count;
  }

 private:
  std::atomic<uint64_t> pushed_{0};
  std::atomic<uint64_t> drained_{0};
  Batch slots_{};
};

}  // namespace magazine::internal
