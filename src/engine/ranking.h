// Which entry of a subtree comes first.
//
// For each Order, a cache keeps its children in a heap, each under a rank no higher than that of
// any entry below it. Hits and removals only raise ranks, so they leave the heaps alone and cost
// the same at any depth; first_in() corrects what it finds stale. Whatever lowers a rank says so.

#pragma once

#include "engine/core.h"
#include "engine/node.h"

namespace magazine::internal {

struct Ranked {
  Node* node = nullptr;
  Rank rank = kNever;
};

// Among the cache's own entries.
Ranked first_of_own(CacheCore& cache, Order order) MAGAZINE_LOCKED;

// Among those of `scope` and its descendants. The scope's own reservation plays no part.
Ranked first_in(CacheCore& scope, Order order) MAGAZINE_LOCKED;

// For a cache that has just had an entry evicted: corrects its rank now, to learn what the next
// eviction will need and start fetching it.
void prepare_next_eviction(CacheCore& cache) MAGAZINE_LOCKED;

// Says that an entry of `cache` or below may now have a rank as low as this.
void lower_rank(CacheCore& cache, Order order, Rank rank) MAGAZINE_LOCKED;

// Call it after changing the cache's queues, other than by removal.
void update_ancestors_slow(CacheCore& cache) MAGAZINE_LOCKED;
inline void update_ancestors(CacheCore& cache) MAGAZINE_LOCKED {
  if (cache.queues.take_rank_fell()) update_ancestors_slow(cache);
}

// Says that a reservation may protect less of `cache` than when it was last looked at.
void recheck_reservation(CacheCore& cache) MAGAZINE_LOCKED;

}  // namespace magazine::internal
