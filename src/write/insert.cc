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
#include "write/intake_report.h"
#include "write/limits.h"
#include "write/removal.h"
#include "write/weighing.h"

namespace magazine::internal {
namespace {

// More than one, so that what has expired shrinks while inserts go on.
constexpr uint32_t kExpirationsPerInsert = 4;

// Removes the key's node, and lets go of the key.
[[gnu::noinline]] void erase_locked(WriteLock& lock, KeyLock key, Node& node,
                                    Cause cause) MAGAZINE_LOCKED {
  CacheCore& cache = node.cache();
  const Fate fate = mark_removed(cache, key, node, cause, kHeldOrNot);
  key.erase(node);
  key.unlock();
  account_for_removal(lock, cache, node, cause, fate);
}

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
void account_for_insert(WriteLock& lock, Shard& shard, const Draft& draft, Node& node, Rank stamp,
                        const Node* replaced) MAGAZINE_LOCKED {
  CacheCore& cache = draft.cache();
  shard.order.add(node, stamp, draft.hash(), replaced);
  shard.tell_ancestors();
  if (draft.has_age()) watch_age(cache, shard, node, draft.annex());
  --shard.free_slots;
  ++shard.turnover.inserts;
  if (cache.keeps_sizes) shard.add_size(size_of(cache, node), +1);
  shard.add({1, draft.heft()});
  if (!shard.is_under_reservation) return;
  lock.defer(shard);
  if (!lock.has_all()) Account::note_gain(shard);  // Its review may be far off.
}

// For a write that finds its key cached, and leaves it so.
[[gnu::cold, gnu::noinline]] void use_instead(CacheCore& cache, Worker& worker, Node& present) {
  note_use(cache, worker, present);
  refresh_age(present);
}

// What is made from an entry that invalidate() has yet to reach could escape it. So the writer
// removes the entry for it, and returns true.
bool try_invalidate(WriteLock& lock, KeyLock& key, Node& node) MAGAZINE_LOCKED {
  const TagList* tags = node.tags();
  Invalidation* call = tags != nullptr ? lock.pool().invalidations.running_for(*tags) : nullptr;
  if (call == nullptr) return false;
  ++call->removed;
  node.cache().supersede_load(node, key.hash());
  erase_locked(lock, std::move(key), node, Cause::kRemoved);
  return true;
}

// Returns whether its value is to be cached.
bool finish_load(const Draft& draft, const Write& write) MAGAZINE_LOCKED {
  CacheCore& cache = draft.cache();
  TagList* tags = draft.tags();
  const bool is_outdated =
      tags != nullptr && cache.pool.invalidations.has_outdated(*tags, write.flight->beginning());
  if (is_outdated) tags->mark_outdated();
  if (write.flights->finish(*write.flight) && !is_outdated) {
    if (cache.tier() != nullptr && !write.is_restored) cache.tier()->forget(draft.key());
    return true;
  }
  if (!cache.is_closed()) ++cache.loads_discarded;
  return false;
}

Ref publish_inline(Draft& draft, const Write& write) {
  CacheCore& cache = draft.cache();
  PoolCore& pool = cache.pool;
  const Caller caller(cache, write.site);
  Worker& worker = caller.worker();
  const IntakeReport report(cache, draft.weight(), worker);
  if (cache.is_tapped()) [[unlikely]] {
    tell_tap(Touch::kWrite, draft.node());
  }
  if (worker.stamper.is_contending()) cache.index.prefetch_for_write(draft.hash());

  // Lock a stripe, and make sure of all the memory that will be needed.
  WriteLock lock(pool, &worker, draft.born());
  Shard* own = cache.shard(lock.stripe());
  const bool is_light =
      own != nullptr && own->free_slots > 0 && cache.is_light(draft.weight()) && !draft.lacks_age();
  Shard& shard = is_light ? *own : prepare_under_all(lock, cache);
  if (!is_light) draft.ensure_age();
  if (cache.history() != nullptr) learn_from_logs(lock, worker);
  shard.order.reserve();
  if (draft.has_age()) shard.deadlines.reserve(draft.annex().max_age);

  // See what the key has, under its lock.
  KeyLock key(cache.index, lock.lane(), draft.hash());
  Node* const old = key.find_like(draft.node());
  Node* const fresh =
      old != nullptr && !cache.is_closed() && !is_expired(lock, *old) ? old : nullptr;
  if (const Condition* condition = write.only_if) {
    if (condition->present != fresh) return {};
    if (condition->also != nullptr && !(*condition->also)()) return {};
    if (fresh != nullptr && try_invalidate(lock, key, *fresh)) return {};
  }
  if (fresh != nullptr && write.if_present == IfPresent::kKeep) [[unlikely]] {
    try_pin(*fresh, fresh->state());
    key.unlock();
    use_instead(cache, worker, *fresh);
    return caller.record(*fresh, cache.type);
  }
  if (!is_light) check_heft_fits(cache, draft.heft(), old != nullptr ? old->heft() : 0);
  if (draft.tags() != nullptr) cache.pool.tag_index()->add(*draft.tags());

  // Nothing fails from here on. Any other write of the key would have superseded a load.
  if (write.flight == nullptr && !write.is_restored) {
    cache.supersede_load(draft.node(), draft.hash());
  }
  const bool is_wanted =
      (write.flight == nullptr || finish_load(draft, write)) && !cache.is_closed();
  const auto cause = [fresh] { return fresh != nullptr ? Cause::kReplaced : Cause::kExpired; };
  if (!is_wanted || draft.is_fleeting()) [[unlikely]] {
    if (!cache.has_erased) cache.has_erased = true;
    if (is_wanted && old != nullptr) erase_locked(lock, std::move(key), *old, cause());
    if (draft.tags() != nullptr) cache.pool.tag_index()->remove(*draft.tags());
    Node& node = draft.take_uncached();
    if (write.flight != nullptr) write.flights->succeed(*write.flight, node);
    return {&node, caller.record(node), draft.value(), true};
  }

  // The insert takes effect here.
  Node& node = draft.take();
  const Rank stamp = worker.stamper.stamp();
  node.set_recency(Recency::of(stamp));
  if (lock.stripe() != 0) node.set(Node::kStripe, lock.stripe());
  key.put(node);
  yield_point("insert.published");
  if (fresh != nullptr && write.displaced != nullptr) write.displaced->keep_replaced(*old);
  const Fate fate = old != nullptr ? mark_removed(cache, key, *old, cause(), kHeldOrNot) : Fate{};
  key.unlock();

  // Bring the books into line with that, and make room. The lock disposes of what has left.
  account_for_insert(lock, shard, draft, node, stamp, fresh);
  if (old != nullptr) account_for_removal(lock, cache, *old, cause(), fate);
  if (!is_light) check_oversized(cache, node);
  if (is_expiry_due(lock, shard, Reach::kOwn)) {
    expire_some(lock, shard, Reach::kOwn, kExpirationsPerInsert);
  }
  evict_for_limits(lock, shard, {{1, draft.heft()}, write.displaced, &node});
  if (write.displaced != nullptr) write.displaced->finish(lock);
  if (write.flight != nullptr) write.flights->succeed(*write.flight, node);
  return {&node, caller.record(node), draft.value(), true};
}

}  // namespace

[[gnu::noinline, gnu::flatten]] Ref publish(Draft& draft, const Write& write) {
  return publish_inline(draft, write);
}

// The commonest write has a copy of its own, from which the compiler drops what only others ask.
[[gnu::flatten]] Pin insert(CacheCore& cache, PackedKey key, uint64_t hash,
                            std::source_location site, Insertion& insertion) {
  Draft draft(cache, key, hash);
  insertion.construct(draft.value());
  draft.complete(insertion.heft);
  const Ref ref = publish_inline(draft, {.site = site, .if_present = insertion.if_present});
  if (!ref.created) insertion.created = false;
  return {ref.node, ref.hold};
}

Ref put(CacheCore& cache, const KeyArg& key, ConstructWithTerms construct, IfPresent if_present) {
  Draft draft(cache, key);
  Terms terms;
  construct(draft.place(terms), terms);
  draft.complete(terms);
  return publish(draft, {.site = key.site(), .if_present = if_present});
}

void displace(CacheCore& cache, const KeyArg& key, absl::FunctionRef<void(void*)> construct,
              uint64_t heft, absl::FunctionRef<void(const Ref&)> on_first_victim,
              absl::FunctionRef<void(const Ref&)> on_replaced) {
  AnyEntry inserted;  // Released last: if it has been evicted too, it was the last to go.
  Displaced displaced;
  {
    Draft draft(cache, key);
    construct(draft.value());
    draft.complete(heft);
    inserted = AnyEntry(publish(
        draft, {.site = key.site(), .if_present = IfPresent::kReplace, .displaced = &displaced}));
  }
  run_callback([&] {
    if (Node* node = displaced.first_victim()) on_first_victim(unrecorded(*node));
    if (Node* node = displaced.replaced()) on_replaced(unrecorded(*node));
  });
}

bool erase(CacheCore& cache, const KeyArg& key, Ref* taken) {
  if (cache.is_tapped()) cache.pool.tap->tell({Touch::kRemoval, cache, key.view(), key.hash()});
  WriteLock lock(cache.pool, cache.pool.known_worker());
  lock.widen_unless_served(cache);
  KeyLock key_lock(cache.index, lock.lane(), key.hash());
  cache.supersede_load(key.view(), key_lock.hash());
  Node* node = cache.is_closed() ? nullptr : key_lock.find(key.view());
  if (node == nullptr) {
    if (!cache.has_erased) cache.has_erased = true;
    return false;
  }
  const Cause cause = is_expired(lock, *node) ? Cause::kExpired : Cause::kRemoved;
  if (cause == Cause::kRemoved && taken != nullptr) {
    try_pin(*node, node->state());
    *taken = unrecorded(*node);
  }
  erase_locked(lock, std::move(key_lock), *node, cause);
  return cause == Cause::kRemoved;
}

void set_weigher(CacheCore& cache, Weigher weigher) { cache.weigher.set(std::move(weigher)); }

void set_on_remove(CacheCore& cache, RemovalCallback callback, Notify notify) {
  if (callback) cache.expect_disposals();
  cache.on_remove.set(std::move(callback));
  cache.notify = notify;
}

}  // namespace magazine::internal
