#pragma once

#include <cstdint>

#include "engine/locked.h"
#include "magazine/scope.h"

namespace magazine::test {

// Puts a cache in the state that long contention leaves: each of `stripes` has a share of its room
// and its index, and may evict any entry of its own when that room runs out.
inline void let_stripes_evict(Scope& scope, uint32_t stripes) {
  internal::CacheCore& cache = internal::Access::core(scope);
  internal::Locked lock(cache.pool, &cache.pool.worker(cache.pool.identify_thread()));
  lock.widen();
  for (uint32_t stripe = 0; stripe < stripes; ++stripe) cache.need_shard(stripe);
  cache.fit_index(cache.first_shard(), internal::Index::Shrinking::kAllowed);
  cache.set_horizon(internal::kNever - 1);
}

// Narrows that to the entries which the cache has now. A stripe whose entries have all been hit
// would otherwise find its own insert first, and take all the stripes.
inline void spare_later_inserts(Scope& scope) {
  internal::CacheCore& cache = internal::Access::core(scope);
  const internal::Locked lock(cache.pool);
  cache.set_horizon(cache.pool.clock.take(2));
}

}  // namespace magazine::test
