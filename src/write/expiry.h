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

inline bool is_expired(Locked& lock, const Node& node) {
  if (!node.state().is_timed()) return false;
  const Ages& ages = node.cache().ages;
  Annex& annex = node.known_annex();
  return ages.deadline_of(annex) != kNever && ages.confirm_expired(annex, lock.now());
}

// For a cached node that has just got its age, for which the shard has room.
inline void watch_age(CacheCore& cache, Shard& shard, Node& node, Annex& annex) MAGAZINE_LOCKED {
  cache.ages.note_round(annex);
  if (shard.deadlines.add(node, annex)) shard.tell_ancestors_of_deadlines();
}

// Whether anything may have expired in the locked shards of a cache, of which `shard` is one. It
// reads the clock only if something there can.
inline bool is_expiry_due(Locked& lock, Shard& shard, Reach reach) MAGAZINE_LOCKED {
  return lock.has_come(
      lock.least(shard, [reach](Shard& each) { return each.soonest_deadline(reach); }));
}

// Takes up to `steps` towards removing that. Returns false if it stopped for lack of any more.
[[gnu::cold]] bool expire_some(WriteLock& lock, Shard& shard, Reach reach,
                               uint32_t steps) MAGAZINE_LOCKED;

// Removes all that has expired in the subtree, a batch at a time.
Usage reap(CacheCore& scope);

}  // namespace magazine::internal
