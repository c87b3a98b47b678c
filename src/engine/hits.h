// How hits reach the policies: noted in the thread's ReadBuffer, and replayed in batches.
//
// A thread replays its own buffer before it inserts, and explicit calls replay every buffer, which
// makes the order exact for one thread. With several, a hit is dropped in two cases: its buffer is
// full while the lock is busy; or threads are crowding the pool, and the entry is both popular and
// still among the newest quarter of its cache, where moving it would change little and would make
// every other core fetch it again.

#pragma once

#include <atomic>
#include <cstddef>

#include "engine/core.h"
#include "engine/lane.h"
#include "engine/node.h"
#include "engine/references.h"

namespace magazine::internal {

// For the lane's own thread. When threads merely take turns, it replays the others' hits too.
void replay_own_hits(PoolCore& pool, Lane& lane) MAGAZINE_LOCKED;

void replay_all_hits(PoolCore& pool) MAGAZINE_LOCKED;

// A hit on a cached node, recorded at once.
Ref hold_locked(CacheCore& cache, Node& node, const Caller& caller) MAGAZINE_LOCKED;

// Does nothing if the lock is busy.
void try_replay_own_hits(PoolCore& pool, Lane& lane) noexcept;

// The caller holds `node`.
inline void note_hit(PoolCore& pool, Lane& lane, Node& node) {
  // The second half of the buffer is slack for a busy lock, which is retried now and then.
  constexpr size_t kReplayAt = ReadBuffer::kCapacity / 2;
  constexpr size_t kRetryEvery = 16;
  const size_t waiting = lane.hits.push(node);
  if (waiting >= kReplayAt && waiting % kRetryEvery == 0) try_replay_own_hits(pool, lane);
}

// For a node that is kUncounted. Relaxed: stale values only change which hits are dropped.
inline bool can_drop_hit(const CacheCore& cache, const Lane& lane, const Node& node) {
  if (lane.hits.ends_with(node)) return true;
  const Rank now = cache.pool.coarse_stamp.load(std::memory_order_relaxed) + PoolCore::kStampStep;
  return lane.is_crowded() &&
         now - node.stamp() < cache.young_stamps.load(std::memory_order_relaxed);
}

}  // namespace magazine::internal
