// What happens to entries that outlive their max_age. Their ages are in Deadlines.

#pragma once

#include <cstdint>

#include "absl/base/optimization.h"
#include "budget/account.h"
#include "cache/core.h"
#include "cache/locked.h"
#include "store/node.h"

namespace magazine::internal {

enum class Visit : uint8_t { kPeek, kUse };

// For a node that has an Annex. It needs no lock, and a use restarts the age if the cache says so.
bool check_fresh(const CacheCore& cache, Node& node, Visit visit) noexcept;

inline bool is_expired(Moment& moment, const Node& node) {
  if (ABSL_PREDICT_TRUE(!node.state().is_timed())) return false;
  const Deadlines& deadlines = node.cache().deadlines();
  Annex& annex = *node.annex();
  return deadlines.deadline_of(annex) != kNever && deadlines.confirm_expired(annex, moment.now());
}

void remove_if_expired(Locked& lock, CacheCore& cache, KeyView key, uint64_t hash) MAGAZINE_LOCKED;

// Takes one step towards removing what has expired, and adds what it removed to `removed`. Returns
// false if nothing has. It reads the clock only if something there can expire.
bool expire_one_slowly(Locked& lock, CacheCore& scope, Reach reach, Usage& removed) MAGAZINE_LOCKED;
inline bool expire_one(Locked& lock, CacheCore& scope, Reach reach,
                       Usage& removed) MAGAZINE_LOCKED {
  const Rank soonest = reach == Reach::kOwn ? scope.deadlines().floor() : scope.soonest_deadline();
  return ABSL_PREDICT_FALSE(soonest != kNever) && soonest <= lock.now() &&
         expire_one_slowly(lock, scope, reach, removed);
}

// At most `steps` of those.
inline void expire_some(Locked& lock, CacheCore& scope, Reach reach,
                        uint32_t steps) MAGAZINE_LOCKED {
  for (Usage removed; steps != 0 && expire_one(lock, scope, reach, removed);) --steps;
}

// Removes all that has expired in the subtree, a batch at a time.
Usage reap(CacheCore& scope);

}  // namespace magazine::internal
