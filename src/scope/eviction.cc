#include "scope/eviction.h"

#include <optional>
#include <utility>

#include "dispose/callback_frame.h"
#include "engine/caller.h"
#include "inspect/audit.h"
#include "store/references.h"
#include "write/expiry.h"
#include "write/removal.h"
#include "write/victims.h"

namespace magazine::internal {
namespace {

Ranking ranking_for(Held held) { return held == Held::kStop ? kOldest : kUnheld; }

// Offers `accept` the entries that have not expired, in order, and returns the one that it takes.
// It must pass over any other. The lock may be paused.
template <class Accept>
Node* next_fresh(WriteLock& lock, CacheCore& scope, Ranking ranking,
                 Accept accept) MAGAZINE_LOCKED {
  Node* taken = nullptr;
  const auto take = [&](Node& node) MAGAZINE_LOCKED {
    if (is_expired(lock, node)) {
      remove_node(lock, node, Cause::kExpired);
    } else if (accept(node)) {
      taken = &node;
    }
    return true;
  };
  Victims victims(Victims::Expired::kWaitTheirTurn);
  while (victims.run(
             lock, scope.first_shard(), [&] { return taken == nullptr; },
             [&] { return first_in(lock, scope, ranking); }, take) == Victims::End::kBatchOver) {
    lock.pause();
  }
  return taken;
}

Node* oldest_fresh(WriteLock& lock, CacheCore& scope) MAGAZINE_LOCKED {
  return next_fresh(lock, scope, kOldest, [](Node& /*node*/) { return true; });
}

// Takes the only reference to the next entry to evict.
Node* pin_next(WriteLock& lock, CacheCore& scope, Held held) MAGAZINE_LOCKED {
  bool is_pinned = false;
  Node* node = next_fresh(lock, scope, ranking_for(held), [&](Node& next) MAGAZINE_LOCKED {
    is_pinned = try_pin_unheld(next);
    if (is_pinned || held == Held::kStop) return true;
    pass_over(lock, next);
    lock.count_steps(1);
    return false;
  });
  return is_pinned ? node : nullptr;
}

}  // namespace

Evicted evict_down_to(CacheCore& scope, Usage target, Held held) {
  const LongCall call(scope);
  Victims victims(Victims::Expired::kGoFirst);
  Usage evicted;
  for (std::optional<uint64_t> quota;;) {
    WriteLock lock(scope.pool);
    if (!quota) quota = scope.total().count;
    const auto is_wanted = [&]() MAGAZINE_LOCKED {
      return scope.total().exceeds(target) && evicted.count + lock.removed.count != quota;
    };
    const auto evict = [&](Node& node) MAGAZINE_LOCKED {
      if (has_left(remove_node(lock, node, Cause::kEvicted, 0))) return true;
      if (held == Held::kSkip) pass_over(lock, node);
      return held == Held::kSkip;
    };
    const Victims::End end = victims.run(
        lock, scope.first_shard(), is_wanted,
        [&] { return first_in(lock, scope, ranking_for(held)); }, evict);
    evicted += lock.removed;
    const bool is_blocked = end != Victims::End::kEnough;
    // A value evicted just now may be what holds the next one.
    if (end == Victims::End::kBatchOver || (is_blocked && lock.has_disposals())) continue;
    return {evicted.count, evicted.heft, is_blocked};
  }
}

Evicted evict_while(CacheCore& scope, absl::FunctionRef<bool(const EntryView&)> predicate,
                    Held held) {
  const LongCall call(scope);
  Usage evicted = reap(scope);
  std::optional<uint64_t> quota;
  for (uint64_t tried = 0; tried != quota; ++tried) {
    Ref ref;
    Rank stamp = 0;
    {
      const Caller caller(scope.pool, kUntracked);
      WriteLock lock(scope.pool);
      if (!quota) quota = scope.total().count;
      Node* node = pin_next(lock, scope, held);
      evicted += lock.removed;
      if (node == nullptr) return {evicted.count, evicted.heft, scope.total().count != 0};
      stamp = node->stamp();
      ref = caller.record(*node, node->cache().type);
    }
    const AnyEntry pinned(ref);
    bool is_wanted = false;
    run_callback([&] { is_wanted = predicate(EntryView(ref)); });
    if (!is_wanted) break;

    // An entry that was used while the predicate ran is no longer the one to go.
    WriteLock lock(scope.pool);
    if (ref.node->stamp() != stamp) continue;
    remove_node(lock, *ref.node, Cause::kEvicted, 1);
    evicted += lock.removed;
  }
  return {evicted.count, evicted.heft};
}

Ref least(CacheCore& scope, std::source_location site) {
  const LongCall call(scope);
  reap(scope);
  const Caller caller(scope.pool, site);
  WriteLock lock(scope.pool);
  Node* node = pin_next(lock, scope, Held::kStop);
  return node != nullptr ? caller.record(*node, node->cache().type) : Ref{};
}

bool erase_oldest(CacheCore& cache, Ref* taken) {
  const KeepAlive keep(cache);
  reap_some(cache);
  WriteLock lock(cache.pool);
  Node* node = oldest_fresh(lock, cache);
  if (node == nullptr) return false;
  try_pin(*node, node->state());
  *taken = unrecorded(*node);
  remove_node(lock, *node, Cause::kRemoved);
  return true;
}

std::optional<Leak> blocker(CacheCore& scope) {
  const LongCall call(scope);
  reap(scope);  // An expired entry stops nothing, even while it is held.
  const Node* oldest = nullptr;
  Rank stamp = 0;
  {
    WriteLock lock(scope.pool);
    oldest = oldest_fresh(lock, scope);
    if (oldest == nullptr) return std::nullopt;
    stamp = oldest->stamp();
  }
  Audit audit = collect_audit(scope, Reach::kSubtree, [&](const HoldSighting& hold) {
    return is_tracked(hold.site) && hold.node == oldest && hold.node->stamp() == stamp;
  });
  if (audit.clean()) return std::nullopt;
  return std::move(audit.leaks.front());
}

}  // namespace magazine::internal
