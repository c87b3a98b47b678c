// How long a CacheCore lives. Each keeps its parent alive, and the root owns the PoolCore.

#pragma once

#include <cstdint>

#include "engine/core.h"

namespace magazine::internal {

// Takes `amount` from `cache.references`, and deletes the cache if that was all. Call it unlocked.
void unreference(CacheCore& cache, uint64_t amount) noexcept;

// Keeps a cache alive through a call in which its handle, or its last entry, may be destroyed.
class KeepAlive {
 public:
  explicit KeepAlive(CacheCore& cache) noexcept : cache_(cache) {
    cache.references += CacheCore::kOwner;
  }
  KeepAlive(const KeepAlive&) = delete;
  KeepAlive& operator=(const KeepAlive&) = delete;
  ~KeepAlive() { unreference(cache_, CacheCore::kOwner); }

 private:
  CacheCore& cache_;
};

}  // namespace magazine::internal
