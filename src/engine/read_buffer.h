#pragma once

#include <algorithm>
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

  // These two are for the owning thread, whose relaxed loads see its own stores.

  // Adds the hit if it is `wanted`, with no branch: that is hard to predict, and a misprediction
  // would stall the lookups that follow. Returns false, adding nothing, if it is time for renew().
  bool push(Node& node, bool wanted) {
    const uint64_t pushed = pushed_.load(std::memory_order_relaxed);
    if (pushed == limit_) [[unlikely]] {
      return false;
    }
    slots_[pushed % kCapacity] = &node;
    yield_point("buffer.written");
    pushed_.store(pushed + uint64_t{wanted}, std::memory_order_release);
    return true;
  }

  // Lets push() take up to `hits` more, as far as there is room.
  void renew(size_t hits) {
    limit_ = std::min(pushed_.load(std::memory_order_relaxed) + hits,
                      drained_.load(std::memory_order_acquire) + kCapacity);
  }

  size_t size() const { return pushed_.load() - drained_.load(); }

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
  uint64_t limit_ = 0;  // Spares push() a look at `drained_`.
  std::atomic<uint64_t> drained_{0};
  Batch slots_{};
};

}  // namespace magazine::internal
