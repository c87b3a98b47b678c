// How hits reach the policies: noted in the thread's ReadBuffer, and replayed in batches.
//
// An uncontended thread replays its buffer before it inserts, and explicit calls replay every
// buffer, which makes the order exact for one thread. With several, a hit is dropped in two cases:
// its buffer is full while the lock is busy; or threads are crowding the pool, and the entry is
// both popular and still among the newest quarter of its cache, where moving it would change little
// and would make every other core fetch it again.

#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstdlib>

#include "engine/core.h"
#include "engine/lane.h"
#include "engine/node.h"
#include "engine/references.h"

namespace magazine::internal {

// For the lane's own thread. Unless it is crowded, it replays a few other lanes' hits too.
void replay_before_insert(PoolCore& pool, Lane& lane) MAGAZINE_LOCKED;

void replay_all_hits(PoolCore& pool) MAGAZINE_LOCKED;

// A hit on a cached node, recorded at once.
Ref hold_locked(CacheCore& cache, Node& node, const Caller& caller) MAGAZINE_LOCKED;

// Call it when the cache's count has changed. Every hit reads the field's line, so it is written
// only when it is an eighth off.
inline void update_young_stamps(CacheCore& cache) MAGAZINE_LOCKED {
  const auto quarter = static_cast<Rank>(cache.index.size() / 4);
  if (std::abs(quarter - cache.young_stamps.load()) > (quarter / 8) + 1)
    cache.young_stamps = quarter;
}

// For a node that the caller holds. If it returns false, call note_hit_slowly().
inline bool note_hit(const CacheCore& cache, Tally& tally, Node& node, uint32_t state) {
  Tally::bump(tally.hits);
  __builtin_prefetch(&node);  // Its links, for the replay.
  Lane& lane = tally.lane;
  bool wanted = true;
  if ((state & Node::kUncounted) != 0 && lane.is_crowded()) {
    // Relaxed: stale values only change which hits are dropped.
    const Rank age = cache.pool.stamp_ceiling.load(std::memory_order_relaxed) - node.stamp();
    wanted = age > cache.young_stamps.load(std::memory_order_relaxed);
  }
  return lane.hits.push(node, wanted);
}

// Replays the buffer if it is half full, unless the lock is busy.
void note_hit_slowly(PoolCore& pool, Lane& lane, Node& node) noexcept;

}  // namespace magazine::internal
