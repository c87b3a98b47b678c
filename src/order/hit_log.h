#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "base/rank.h"
#include "base/test_hooks.h"

namespace magazine::internal {

// One thread's hits on a pool's adaptive caches, for steering their policies. It names no node, so
// it keeps nothing alive, and hits that do not fit still count in the order of eviction. An
// adaptive cache drains every log before it is destroyed.
//
// It is a ring that its thread fills and one holder of a stripe at a time drains. Each side
// releases its own count and acquires the other's, which hands the slots back and forth.
class HitLog {
 public:
  struct Hit {
    Rank previous;  // The node's stamps before and after.
    Rank stamp;
    uint32_t segment;
  };

  void push(CacheCore& cache, Hit hit) {
    const uint32_t pushed = pushed_.load(std::memory_order_relaxed);
    if (pushed - drained_.load(std::memory_order_acquire) == kCapacity) return;
    lines_[pushed % kCapacity] = {&cache, hit.previous, (hit.stamp * kSegments) + hit.segment};
    yield_point("log.written");
    pushed_.store(pushed + 1, std::memory_order_release);
  }

  // Does nothing while another thread is draining it.
  template <class F>
  void drain(F visit) {
    const auto is_empty = [this] { return drained_.load() == pushed_.load(); };
    if (is_empty() || is_draining_.exchange(true, std::memory_order_acquire)) return;
    const uint32_t pushed = pushed_.load(std::memory_order_acquire);
    for (uint32_t next = drained_.load(std::memory_order_relaxed); next != pushed; ++next) {
      const auto [cache, previous, packed] = lines_[next % kCapacity];
      visit(*cache, Hit{previous, packed / kSegments, static_cast<uint32_t>(packed % kSegments)});
    }
    yield_point("log.read");
    drained_.store(pushed, std::memory_order_release);
    is_draining_.store(false, std::memory_order_release);  // Pairs with the exchange.
  }

 private:
  static constexpr Rank kSegments = 4;

  // The hits between two misses, at a hit ratio of 99.9%.
  static constexpr uint32_t kCapacity = 1024;

  struct Line {
    CacheCore* cache;
    Rank previous;
    Rank stamp_and_segment;
  };

  std::atomic<uint32_t> pushed_{0};
  std::atomic<uint32_t> drained_{0};
  std::atomic<bool> is_draining_{false};
  std::array<Line, kCapacity> lines_;
};

}  // namespace magazine::internal
