// Inserts and erases by key.

#include <utility>

#include "engine/core.h"
#include "engine/disposal.h"
#include "engine/draft.h"
#include "engine/expiry.h"
#include "engine/flight.h"
#include "engine/hits.h"
#include "engine/locked.h"
#include "engine/prefetch.h"
#include "engine/ranking.h"
#include "engine/references.h"
#include "engine/removal.h"
#include "magazine/entry.h"
#include "magazine/internal/engine.h"

namespace magazine::internal {
namespace {

bool take(Locked& lock, Node* node, Ref* taken) MAGAZINE_LOCKED {
  if (node == nullptr) return false;
  if (taken != nullptr) {
    try_pin(*node, node->state.load());
    *taken = untracked(*node);
  }
  remove_node(lock, *node, Cause::kRemoved);
  return true;
}

[[gnu::always_inline]] inline Ref insert_node(CacheCore& cache, const KeyArg& key,
                                              absl::FunctionRef<void(void*)> construct,
                                              std::optional<uint64_t> heft, IfPresent if_present,
                                              Displaced* displaced) {
  Draft draft(cache, key);
  construct(draft.value());
  draft.complete(heft);
  const Caller caller(cache, key.site());

  Locked lock(cache.pool);
  if (caller.lane().is_crowded()) take_over_lines(cache, draft.hash());
  lock.offer_garbage_to(caller.lane().spare_nodes);
  prefetch_among_many(cache);
  Node* old = find_fresh(lock, cache, draft.key(), draft.hash());
  if (old != nullptr && if_present == IfPresent::kKeep) return hold_locked(cache, *old, caller);
  replay_before_insert(cache.pool, caller.lane());
  Node& node = cache.closed ? draft.hand_back_uncached() : draft.publish(lock, old, displaced);
  supersede_load(cache, node.key());
  Ref ref = caller.record(node, cache.type);
  ref.created = true;
  return ref;
}

}  // namespace

Ref insert(CacheCore& cache, const KeyArg& key, absl::FunctionRef<void(void*)> construct,
           std::optional<uint64_t> heft, IfPresent if_present) {
  return insert_node(cache, key, construct, heft, if_present, nullptr);
}

void displace(CacheCore& cache, const KeyArg& key, absl::FunctionRef<void(void*)> construct,
              uint64_t heft, absl::FunctionRef<void(const Ref&)> on_first_victim,
              absl::FunctionRef<void(const Ref&)> on_replaced) {
  AnyEntry inserted;  // Released last: if it has been evicted too, it was the last to go.
  Displaced displaced;
  inserted = AnyEntry(insert_node(cache, key, construct, heft, IfPresent::kReplace, &displaced));
  const InCallback in_callback;
  if (Node* node = displaced.first_victim()) on_first_victim(untracked(*node));
  if (Node* node = displaced.replaced()) on_replaced(untracked(*node));
}

bool erase(CacheCore& cache, const KeyArg& key, Ref* taken) {
  const uint64_t hash = key.hash();
  Locked lock(cache.pool);
  supersede_load(cache, key.view());
  return take(lock, find_fresh(lock, cache, key.view(), hash), taken);
}

bool erase_oldest(CacheCore& cache, Ref* taken) {
  reap(cache);
  Locked lock(cache.pool);
  replay_all_hits(cache.pool);
  return take(lock, first_of_own(cache, kOldest).node, taken);
}

void set_weigher(CacheCore& cache, Weigher weigher) { cache.weigher.set(std::move(weigher)); }

void set_on_remove(CacheCore& cache, RemovalCallback callback, Notify notify) {
  cache.on_remove.set(std::move(callback));
  cache.notify = notify;
}

void allow_evicting_held(CacheCore& cache) {
  const Locked lock(cache.pool);
  cache.evicts_held = true;
}

}  // namespace magazine::internal
