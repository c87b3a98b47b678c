// A miss touches about fifteen cache lines under the pool's lock, most of them cold or last written
// by another core. Asking for them all at once, or before the lock is taken, shortens the wait from
// one line after another to about one. Nothing here changes any result.

#pragma once

#include "engine/core.h"
#include "engine/node.h"

namespace magazine::internal {

// The fields that an insert or eviction uses.
void prefetch_cache(const CacheCore& cache);

// For a cache that has just had an entry evicted, and whose next victim is `next`, if any.
void prefetch_next_victim(CacheCore& cache, const Node* next) MAGAZINE_LOCKED;

// For an insert into one of many siblings, whose victim is likely to be in a cold one.
void prefetch_among_many(CacheCore& cache) MAGAZINE_LOCKED;

// For an insert that follows another thread's.
void take_over_lines(CacheCore& cache, uint64_t hash) MAGAZINE_LOCKED;

// Starts taking a line away from other cores. `address` need not be valid.
inline void prefetch_for_write(const void* address) {
#if defined(__x86_64__)
  // The builtin gives only a read unless the build names a processor, though all accept this.
  asm volatile("prefetchw (%0)" : : "r"(address));
#else
  __builtin_prefetch(address, 1);
#endif
}

}  // namespace magazine::internal
