#include "engine/eviction.h"

#include <optional>

#include "engine/budget.h"
#include "engine/disposal.h"
#include "engine/expiry.h"
#include "engine/hits.h"
#include "engine/lifetime.h"
#include "engine/locked.h"
#include "engine/ranking.h"
#include "engine/references.h"
#include "engine/removal.h"

namespace magazine::internal {
namespace {

Order order_for(Held held) { return held == Held::kStop ? kOldest : kUnheld; }

void add(Evicted& evicted, Usage usage) {
  evicted.count += usage.count;
  evicted.heft += usage.heft;
}

enum class Step : uint8_t { kContinue, kDone, kBlocked };

Step evict_one(Locked& lock, CacheCore& scope, Held held, Evicted& evicted) MAGAZINE_LOCKED {
  if (Node* expired = first_expired(lock, scope)) {
    add(evicted, Usage::of(*expired));
    remove_node(lock, *expired, Cause::kExpired);
    return Step::kContinue;
  }
  Node* node = first_in(scope, order_for(held)).node;
  if (node == nullptr) return Step::kBlocked;
  const Usage usage = Usage::of(*node);
  if (try_remove_node(lock, *node, Cause::kEvicted)) {
    add(evicted, usage);
  } else if (held == Held::kStop) {
    return Step::kBlocked;
  } else {
    pass_over(lock.pool(), *node);
  }
  return Step::kContinue;
}

Step evict_batch(CacheCore& scope, Usage target, Held held, std::optional<uint64_t>& quota,
                 Evicted& evicted) {
  Locked lock(scope.pool, ForBatch());
  replay_all_hits(scope.pool);
  if (!quota) quota = scope.total.count;
  for (size_t i = 0; i < kBatchSize; ++i) {
    if (!scope.total.exceeds(target) || evicted.count == quota) return Step::kDone;
    if (evict_one(lock, scope, held, evicted) == Step::kBlocked) {
      // A value evicted just now may be what holds the next one.
      return lock.has_disposals() ? Step::kContinue : Step::kBlocked;
    }
  }
  return Step::kContinue;
}

// Takes the only reference to the next entry to evict, having removed what has expired.
Node* pin_next(Locked& lock, CacheCore& scope, Held held, Evicted& evicted) MAGAZINE_LOCKED {
  replay_all_hits(scope.pool);
  while (Node* node = first_in(scope, order_for(held)).node) {
    if (is_expired(lock, *node)) {
      add(evicted, Usage::of(*node));
      remove_node(lock, *node, Cause::kExpired);
    } else if (try_pin_unheld(scope.pool, *node)) {
      return node;
    } else if (held == Held::kStop) {
      break;
    } else {
      pass_over(scope.pool, *node);
    }
  }
  evicted.blocked = scope.total.count != 0;
  return nullptr;
}

}  // namespace

Evicted evict_down_to(CacheCore& scope, Usage target, Held held) {
  const KeepAlive keep(scope);
  Evicted evicted;
  std::optional<uint64_t> quota;
  Step step = Step::kContinue;
  while (step == Step::kContinue) step = evict_batch(scope, target, held, quota, evicted);
  evicted.blocked = step == Step::kBlocked;
  collect_garbage(scope.pool);
  return evicted;
}

Evicted evict_while(CacheCore& scope, absl::FunctionRef<bool(const EntryView&)> predicate,
                    Held held) {
  const KeepAlive keep(scope);
  Evicted evicted;
  add(evicted, reap(scope));
  std::optional<uint64_t> quota;
  for (uint64_t tried = 0; tried != quota; ++tried) {
    Node* node = nullptr;
    Rank stamp = 0;
    {
      Locked lock(scope.pool);
      if (!quota) quota = scope.total.count;
      node = pin_next(lock, scope, held, evicted);
      if (node == nullptr) break;
      stamp = node->stamp();
    }
    const Ref ref = untracked(*node);
    const AnyEntry pinned(ref);
    if (const InCallback in_callback; !predicate(EntryView(ref))) break;

    // An entry that was used while the predicate ran is no longer the one to go.
    Locked lock(scope.pool);
    replay_all_hits(scope.pool);
    if (node->is(Node::kRemoved) || node->stamp() != stamp) continue;
    if (try_remove_node(lock, *node, Cause::kEvicted, 1)) add(evicted, Usage::of(*node));
  }
  collect_garbage(scope.pool);
  return evicted;
}

Ref least(CacheCore& scope, std::source_location site) {
  const KeepAlive keep(scope);
  reap(scope);
  const Caller caller(scope, site);
  Locked lock(scope.pool);
  Evicted ignored;
  Node* node = pin_next(lock, scope, Held::kStop, ignored);
  return node != nullptr ? caller.record(*node, node->cache().type) : Ref{};
}

void set_limit(CacheCore& scope, uint64_t Usage::* which, uint64_t limit) {
  const KeepAlive keep(scope);
  {
    Locked lock(scope.pool);
    scope.limit.*which = limit;
    restore_limits(lock, scope);
  }
  collect_garbage(scope.pool);
}

}  // namespace magazine::internal
