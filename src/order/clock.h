#pragma once

#include <atomic>

#include "base/processor.h"
#include "base/rank.h"

namespace magazine::internal {

// The source of a pool's stamps, so that ages compare across its caches. The first is 1.
// Relaxed: stamps order nothing but eviction.
class alignas(kCacheLine) StampClock {
 public:
  Rank now() const { return next_.load(std::memory_order_relaxed) - 1; }

  // Returns the first of `count` new stamps.
  Rank take(Rank count) { return next_.fetch_add(count, std::memory_order_relaxed); }

 private:
  std::atomic<Rank> next_{1};
};

}  // namespace magazine::internal
