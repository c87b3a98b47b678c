// A miss waits for one cache line after another: its victim's bucket, and among many sub-caches the
// fields of two cold ones too. These ask for each a step ahead. Nothing here changes any result.

#pragma once

#include "cache/core.h"

namespace magazine::internal {

// The fields that an insert or eviction uses.
inline void prefetch_fields(const CacheCore& cache) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  cache.prefetch();
  cache.index.prefetch();
  __builtin_prefetch(&cache.type);
  __builtin_prefetch(&cache.weigher);
  __builtin_prefetch(&cache.on_remove);
  __builtin_prefetch(&cache.counters);
  __builtin_prefetch(&cache.flights);
}

// What those point to, in the cache of an insert and in the one that is likely to make room for it.
inline void prefetch_for_insert(CacheCore& cache) MAGAZINE_LOCKED {
  CacheCore* next = CacheCore::of(cache.sibling_in_turn());
  if (next == nullptr) return;
  cache.order().segments()[Segments::kWindow].prefetch_ends();
  next->order().segments()[Segments::kWindow].prefetch_ends();
  next->index.prefetch_if_small();
}

// For a call that evicts many: the nodes that lie with this victim, and then their buckets.
[[gnu::noinline]] inline void prefetch_fellow_victims(Node& node) MAGAZINE_LOCKED {
  CacheCore& cache = node.cache();
  Chunk& chunk = cache.order().segments().queue_of(node).chunk_of(node);
  if (!chunk.take_coldness()) return;
  for (const uint32_t slot : Slots(chunk.live_slots())) chunk[slot].prefetch();
  for (const uint32_t slot : Slots(chunk.live_slots())) {
    cache.index.prefetch_for_write(chunk[slot].key().hash());
  }
}

// For a cache that has just lost an entry.
inline void prefetch_next_victim(CacheCore& cache) MAGAZINE_LOCKED {
  const Ranked next = cache.first_of_own_for_limit();
  if (const CacheCore* other = CacheCore::of(cache.yield_turn(next.rank)))
    return prefetch_fields(*other);
  if (next.node != nullptr) cache.index.prefetch_for_write(next.node->key().hash());
}

}  // namespace magazine::internal
