// What happens to entries that outlive their ages. See Ages and Deadlines.

#pragma once

#include <cstdint>
#include <optional>

#include "dispose/disposal.h"
#include "engine/core.h"
#include "store/node.h"

namespace magazine::internal {

enum class Visit : uint8_t { kPeek, kUse };

// For a node that has an Annex. It needs no lock, and a use restarts the age if the cache says so.
bool check_fresh(const CacheCore& cache, Node& node, Visit visit) noexcept;

inline bool is_expired(Moment& moment, const Node& node) {
  if (!node.state().is_timed()) return false;
  const Ages& ages = node.cache().ages;
  Annex& annex = node.known_annex();
  return ages.deadline_of(annex) != kNever && ages.confirm_expired(annex, moment.now());
}

// For a cached node that has just got its age, for which the shard has room.
inline void watch_age(CacheCore& cache, Shard& shard, Node& node) MAGAZINE_LOCKED {
  std::atomic<bool>& has_ages = cache.pool.has_ages;
  if (!has_ages.load(std::memory_order_relaxed)) has_ages.store(true, std::memory_order_relaxed);
  cache.ages.note_round(node.known_annex());
  if (shard.deadlines.add(node)) shard.tell_ancestors_of_deadlines();
}

// Takes one step towards removing what has expired in the shards that are locked, and returns what
// it removed. Empty if nothing has expired. It reads the clock only if something there can.
[[gnu::cold]] std::optional<Usage> expire_first(WriteLock& lock, const CacheCore& scope,
                                                Reach reach) MAGAZINE_LOCKED;
inline std::optional<Usage> expire_one(WriteLock& lock, const CacheCore& scope,
                                       Reach reach) MAGAZINE_LOCKED {
  if (!lock.pool().has_ages.load(std::memory_order_relaxed)) return std::nullopt;
  const Rank soonest =
      lock.least(scope, [reach](Shard& shard) { return shard.soonest_deadline(reach); });
  if (soonest == kNever || soonest > lock.now()) return std::nullopt;
  return expire_first(lock, scope, reach);
}

// At most `steps` of those, for the cache's own entries.
inline void expire_some(WriteLock& lock, const CacheCore& cache, uint32_t steps) MAGAZINE_LOCKED {
  while (steps != 0 && expire_one(lock, cache, Reach::kOwn)) --steps;
}

// Removes all that has expired in the subtree, a batch at a time.
Usage reap(CacheCore& scope);

}  // namespace magazine::internal
