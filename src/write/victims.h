// The one loop that goes through entries in order of eviction, for limits and for calls alike.

#pragma once

#include <cstdint>

#include "dispose/disposal.h"
#include "engine/core.h"
#include "write/expiry.h"

namespace magazine::internal {

inline Ranked first_in(const Locked& lock, const Account& scope, Ranking ranking,
                       Reach reach = Reach::kSubtree) {
  return lock.least(lock.shard_of(scope), [=](Shard& shard) {
    return reach == Reach::kOwn ? shard.first_of_own(ranking) : shard.first(ranking);
  });
}

// Refiles a stale node and those behind it, and returns how many.
uint32_t refile(Locked& lock, Node& node) MAGAZINE_LOCKED;

// For a caller that has refiled so many in search of the very oldest: null if it should go on, or
// else a node that will do.
Node* make_do(Locked& lock, CacheCore& scope, Node& stale, uint64_t refiled) MAGAZINE_LOCKED;

// Among the locked shards of a cache, of which `shard` is one.
inline Ranked first_for_limit(const Locked& lock, Shard& shard) {
  return lock.least(shard, [&lock](Shard& each) { return each.first_for_limit(lock.lag()); });
}
inline Ranked first_for_limit(const Locked& lock, const Account& scope) {
  return first_for_limit(lock, lock.shard_of(scope));
}

class Victims {
 public:
  enum class Expired : uint8_t { kGoFirst, kWaitTheirTurn };
  enum class End : uint8_t { kEnough, kBatchOver, kNoneLeft, kStopped };

  explicit Victims(Expired expired) : expired_(expired) {}

  // While `is_wanted()`, gives `take` the node that comes first by `first()`, until it returns
  // false. `scope` is a locked shard of the cache that they are in or below. After kBatchOver, let
  // go of the lock and call it again.
  template <class IsWanted, class First, class Take>
  End run(WriteLock& lock, Shard& scope, IsWanted is_wanted, First first,
          Take take) MAGAZINE_LOCKED {
    while (is_wanted()) {
      if (lock.is_batch_over()) return End::kBatchOver;
      if (expired_ == Expired::kGoFirst && is_expiry_due(lock, scope, Reach::kSubtree) &&
          expire_some(lock, scope, Reach::kSubtree, 1)) {
        continue;
      }
      const Ranked next = first();
      if (next.node == nullptr) return End::kNoneLeft;
      Node* node = next.node;
      if (!next.is_stale()) {
        refiled_ = 0;
      } else if (Node* nearly_oldest = make_do(lock, CacheCore::of(scope), *node, refiled_)) {
        node = nearly_oldest;
      } else {
        refiled_ += refile(lock, *node);
        continue;
      }
      if (!take(*node)) return End::kStopped;
    }
    return End::kEnough;
  }

 private:
  const Expired expired_;
  uint64_t refiled_ = 0;
};

}  // namespace magazine::internal
