// A miss waits for one cache line after another: its victim's bucket, and among many sub-caches the
// fields of two cold ones too. These ask for each a step ahead. Nothing here changes any result.

#pragma once

#include <bit>
#include <cstdint>

#include "absl/base/optimization.h"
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
  if (ABSL_PREDICT_TRUE(!cache.is_one_of_many())) return;
  CacheCore& next = *CacheCore::of(&cache.sibling_in_turn());
  cache.order().segments()[Segments::kWindow].prefetch_ends();
  next.order().segments()[Segments::kWindow].prefetch_ends();
  next.index.prefetch_if_small();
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

// For a victim that is about to go: what the node behind it, which is likely to go next, will need.
inline void prefetch_next_victim(CacheCore& cache, const Node& victim) MAGAZINE_LOCKED {
  const Queue<ByStamp>& queue = cache.order().segments().queue_of(victim);
  const uint64_t slots = queue.unpassed_slots_after(victim);
  if (ABSL_PREDICT_FALSE(slots == 0)) return;
  Node& next = queue.chunk_of(victim)[*Slots(slots)];
  cache.index.prefetch_for_write(next.key().hash());
  if (cache.type.starts_with_object) {
    const auto object = load_word<uintptr_t>(static_cast<char*>(next.value(cache.type)));
    prefetch_for_write(std::bit_cast<void*>(object));
  }
}

// For one of many caches, which has just lost an entry.
[[gnu::noinline]] inline void prefetch_next_loser(CacheCore& cache) MAGAZINE_LOCKED {
  if (const Account* next = cache.yield_turn()) prefetch_fields(*CacheCore::of(next));
}

}  // namespace magazine::internal
