// Every insert is publish(), from top to bottom. Erasing by key is here too.

#include "write/insert.h"

#include <new>
#include <optional>
#include <utility>

#include "base/assert.h"
#include "dispose/callback_frame.h"
#include "dispose/disposal.h"
#include "engine/caller.h"
#include "engine/hit.h"
#include "magazine/entry.h"
#include "store/references.h"
#include "write/expiry.h"
#include "write/limits.h"
#include "write/removal.h"
#include "write/weighing.h"

namespace magazine::internal {
namespace {

// More than one, so that what has expired shrinks while inserts go on.
constexpr uint32_t kExpirationsPerInsert = 4;

// What one stripe cannot do for an insert.
[[gnu::cold, gnu::noinline]] Shard& prepare_under_all(WriteLock& lock,
                                                      CacheCore& cache) MAGAZINE_LOCKED {
  lock.widen();
  Shard& shard = cache.need_shard(lock.stripe());
  if (shard.free_slots <= 0) lock.defer(shard);
  if (shard.free_slots <= 0) throw std::bad_alloc();
  return shard;
}

// Enters a node that has just been placed in the shard's queues and totals.
void account_for_insert(WriteLock& lock, Shard& shard, const Draft& draft, Node& node,
                        const Node* replaced) MAGAZINE_LOCKED {
  CacheCore& cache = draft.cache();
  shard.order.add(node, draft.hash(), replaced);
  shard.tell_ancestors();
  if (draft.has_age()) watch_age(cache, shard, node);
  --shard.free_slots;
  ++shard.turnover.inserts;
  if (cache.keeps_sizes) shard.add_size(size_of(cache, node), +1);
  shard.add(Usage::of(node));
  if (shard.is_under_reservation) lock.defer(shard);
}

Ref insert_node(CacheCore& cache, const KeyArg& key, absl::FunctionRef<void(void*)> construct,
                const std::optional<uint64_t>& heft, IfPresent if_present, Displaced* displaced) {
  Draft draft(cache, key);
  construct(draft.value());
  draft.complete(heft);
  return publish(draft, {.site = key.site(), .if_present = if_present, .displaced = displaced});
}

}  // namespace

[[gnu::flatten]] Ref publish(Draft& draft, const Write& write) {
  CacheCore& cache = draft.cache();
  const Caller caller(cache, write.site);
  Worker& worker = caller.worker();
  cache.pool.brakes.before_insert(worker.stamper, worker.burst, draft.node());
  if (cache.is_tapped()) [[unlikely]] {
    tell_tap(Touch::kWrite, draft.node());
  }
  if (worker.stamper.is_contending()) cache.index.prefetch_for_write(draft.hash());

  // Lock a stripe, and make sure of all the memory that will be needed.
  WriteLock lock(cache.pool, &worker, draft.born());
  Shard* own = cache.shard(lock.stripe());
  const bool is_light =
      own != nullptr && own->free_slots > 0 && cache.is_light(draft.weight()) && !draft.lacks_age();
  Shard& shard = is_light ? *own : prepare_under_all(lock, cache);
  if (!is_light) draft.ensure_age();
  if (cache.history() != nullptr) learn_from_logs(lock, worker);
  shard.order.reserve();
  if (draft.has_age()) shard.deadlines.reserve(Ages::has_own_age(draft.node().known_annex()));

  // The insert takes effect under its key's lock.
  KeyLock key(cache.index, lock.lane(), draft.hash());
  const bool is_open = !cache.is_closed();
  Node* const old = is_open ? key.find_like(draft.node()) : nullptr;
  Node* const fresh = old != nullptr && !is_expired(lock.moment(), *old) ? old : nullptr;
  if (write.expected && *write.expected != fresh) return {};
  if (fresh != nullptr && write.if_present == IfPresent::kKeep) [[unlikely]] {
    try_pin(*fresh, fresh->state());
    key.unlock();
    note_use(cache, worker, *fresh);
    refresh_age(*fresh);
    if (write.flight != nullptr) write.flights->succeed(*write.flight, *fresh);
    return caller.record(*fresh, cache.type);
  }
  if (!is_light) check_heft_fits(cache, draft.node().heft(), old != nullptr ? old->heft() : 0);

  // Nothing fails from here on. Any other write of the key would have superseded a load.
  if (write.flight == nullptr) cache.supersede_load(draft.node(), draft.hash());
  const bool is_wanted =
      (write.flight == nullptr || write.flights->finish(*write.flight)) && is_open;
  const bool is_cached = is_wanted && !draft.is_fleeting();
  const bool removes_old = is_wanted && old != nullptr;
  Node& node = is_cached ? draft.take() : draft.take_uncached();
  if (is_cached) {
    node.set(Node::kStripe, lock.stripe());
    node.set_recency(Recency::of(worker.stamper.stamp()));
    key.put(node);
  } else if (removes_old) {
    key.erase(*old);
  }
  yield_point("insert.published");
  const Cause cause = fresh != nullptr ? Cause::kReplaced : Cause::kExpired;
  if (removes_old && fresh != nullptr && write.displaced != nullptr)
    write.displaced->keep_replaced(*old);
  const Fate fate = removes_old ? mark_removed(cache, key, *old, cause, kHeldOrNot) : Fate::kStayed;
  key.unlock();

  // Bring the books into line with that, and make room.
  if (is_cached) account_for_insert(lock, shard, draft, node, fresh);
  if (removes_old) account_for_removal(lock, cache, *old, cause, fate);
  if (is_cached) {
    if (!is_light) check_oversized(cache, node);
    expire_some(lock, cache, kExpirationsPerInsert);
    evict_for_limits(lock, shard, {Usage::of(node), write.displaced, &node});
  }

  // Hand it over. The lock then disposes of what has left.
  if (write.displaced != nullptr) write.displaced->finish(lock);
  if (write.flight != nullptr) write.flights->succeed(*write.flight, node);
  return {&node, caller.record(node), draft.value(), true};
}

[[gnu::flatten]] Ref insert(CacheCore& cache, const KeyArg& key,
                            absl::FunctionRef<void(void*)> construct,
                            const std::optional<uint64_t>& heft, IfPresent if_present) {
  return insert_node(cache, key, construct, heft, if_present, nullptr);
}

Ref put(CacheCore& cache, const KeyArg& key, ConstructWithTerms construct) {
  Draft draft(cache, key);
  Terms terms;
  construct(draft.value(), terms);
  draft.complete(terms);
  return publish(draft, {.site = key.site(), .if_present = IfPresent::kReplace});
}

void displace(CacheCore& cache, const KeyArg& key, absl::FunctionRef<void(void*)> construct,
              uint64_t heft, absl::FunctionRef<void(const Ref&)> on_first_victim,
              absl::FunctionRef<void(const Ref&)> on_replaced) {
  AnyEntry inserted;  // Released last: if it has been evicted too, it was the last to go.
  Displaced displaced;
  inserted = AnyEntry(insert_node(cache, key, construct, heft, IfPresent::kReplace, &displaced));
  run_callback([&] {
    if (Node* node = displaced.first_victim()) on_first_victim(unrecorded(*node));
    if (Node* node = displaced.replaced()) on_replaced(unrecorded(*node));
  });
}

bool erase(CacheCore& cache, const KeyArg& key, Ref* taken) {
  if (cache.is_tapped()) cache.pool.tap->tell({Touch::kRemoval, cache, key.view(), key.hash()});
  WriteLock lock(cache.pool, cache.pool.known_worker());
  lock.widen_unless_served(cache);
  Node* node = nullptr;
  Cause cause{};
  Fate fate{};
  {
    KeyLock key_lock(cache.index, lock.lane(), key.hash());
    cache.supersede_load(key.view(), key_lock.hash());
    node = cache.is_closed() ? nullptr : key_lock.find(key.view());
    if (node == nullptr) return false;
    cause = is_expired(lock.moment(), *node) ? Cause::kExpired : Cause::kRemoved;
    if (cause == Cause::kRemoved && taken != nullptr) {
      try_pin(*node, node->state());
      *taken = unrecorded(*node);
    }
    fate = mark_removed(cache, key_lock, *node, cause, kHeldOrNot);
    key_lock.erase(*node);
  }
  account_for_removal(lock, cache, *node, cause, fate);
  return cause == Cause::kRemoved;
}

void set_weigher(CacheCore& cache, Weigher weigher) { cache.weigher.set(std::move(weigher)); }

void set_on_remove(CacheCore& cache, RemovalCallback callback, Notify notify) {
  cache.on_remove.set(std::move(callback));
  cache.notify = notify;
}

}  // namespace magazine::internal
