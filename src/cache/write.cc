// Inserts and erases by key. An insert is publish(), from top to bottom.

#include "cache/write.h"

#include <optional>
#include <utility>

#include "absl/base/optimization.h"
#include "cache/books.h"
#include "cache/callback_frame.h"
#include "cache/caller.h"
#include "cache/disposal.h"
#include "cache/expiry.h"
#include "cache/hit.h"
#include "cache/lease.h"
#include "cache/limits.h"
#include "cache/locked.h"
#include "cache/prefetch.h"
#include "cache/removal.h"
#include "magazine/entry.h"
#include "store/references.h"

namespace magazine::internal {
namespace {

// More than one, so that what has expired shrinks while inserts go on.
constexpr uint32_t kExpirationsPerInsert = 4;

// What a write did in the index.
struct Placed {
  enum class Kind : uint8_t { kNotYet, kRefused, kKeptOld, kUncached, kCached };

  Kind kind = Kind::kNotYet;
  Node* node = nullptr;  // The caller has a reference to it.
  Node* old = nullptr;   // It was removed to make way.
  Fate old_fate{};
  const Node* replaced = nullptr;  // The same, unless it had expired.
};

bool is_refused(const Write& write, const Node* fresh) {
  return ABSL_PREDICT_FALSE(write.expected.has_value()) && *write.expected != fresh;
}

// The step at which an insert takes effect. `lease` is null if the caller has the pool's lock.
[[gnu::always_inline]] inline Placed place(Draft& draft, const Write& write, const Caller& caller,
                                           Lease* lease,
                                           Moment& moment) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  CacheCore& cache = draft.cache();
  Worker& worker = caller.worker();
  KeyLock key(cache.index, lease != nullptr ? &worker : nullptr, draft.hash());
  Node* old = ABSL_PREDICT_FALSE(cache.is_closed()) ? nullptr : key.find(draft.key());
  const bool old_is_fresh = ABSL_PREDICT_FALSE(old != nullptr) && !is_expired(moment, *old);
  if (ABSL_PREDICT_FALSE(is_refused(write, old_is_fresh ? old : nullptr)))
    return {Placed::Kind::kRefused};
  if (old_is_fresh && write.if_present == IfPresent::kKeep) {
    try_pin(*old, old->state());
    return {Placed::Kind::kKeptOld, old};
  }
  if (lease != nullptr && !lease->has_room(draft.node(), old)) return {};
  if (lease == nullptr)
    check_heft_fits(cache, draft.node().heft(), old != nullptr ? old->heft() : 0);

  // Nothing fails from here on. Any other write of the key would have superseded a load.
  if (ABSL_PREDICT_TRUE(write.flight == nullptr)) cache.flights.supersede(draft.key());
  const bool is_wanted =
      ABSL_PREDICT_TRUE(write.flight == nullptr) || cache.flights.land(draft.key(), *write.flight);
  if (ABSL_PREDICT_FALSE(!is_wanted || cache.is_closed()))
    return {Placed::Kind::kUncached, &draft.take_uncached()};

  const Placed::Kind kind =
      ABSL_PREDICT_FALSE(draft.is_fleeting()) ? Placed::Kind::kUncached : Placed::Kind::kCached;
  Node& node = ABSL_PREDICT_FALSE(draft.is_fleeting()) ? draft.take_uncached() : draft.take();
  if (ABSL_PREDICT_FALSE(kind == Placed::Kind::kUncached)) {
    if (old != nullptr) key.erase(*old);
  } else {
    if (lease != nullptr) {
      lease->enrol(node, worker.pace.glance());
    } else {
      node.set_recency(Recency::of(worker.pace.take()));
      node.set(Node::kKeepers, 1);
    }
    key.put(node);
  }
  yield_point("insert.published");
  if (ABSL_PREDICT_TRUE(old == nullptr)) return {kind, &node};
  if (old_is_fresh && write.displaced != nullptr) write.displaced->keep_replaced(*old);
  const Fate fate =
      mark_removed(cache, key, *old, old_is_fresh ? Cause::kReplaced : Cause::kExpired, kHeldOrNot);
  return {kind, &node, old, fate, old_is_fresh ? old : nullptr};
}

Ref hand_over(CacheCore& cache, const Placed& placed, const Write& write, const Caller& caller) {
  if (ABSL_PREDICT_FALSE(placed.kind == Placed::Kind::kRefused)) return {};
  Node& node = *placed.node;
  if (ABSL_PREDICT_FALSE(placed.kind == Placed::Kind::kKeptOld)) {
    note_use(cache, caller.seat(), node);
    refresh_age(node);
  }
  if (ABSL_PREDICT_FALSE(write.flight != nullptr)) cache.flights.succeed(*write.flight, node);
  Ref ref = caller.record(node, cache.type);
  ref.created = placed.kind != Placed::Kind::kKeptOld;
  return ref;
}

// For a draft that needs_preparing().
[[gnu::noinline]] void prepare_for(Locked& lock, Draft& draft, const Write& write,
                                   Pace& pace) MAGAZINE_LOCKED {
  CacheCore& cache = draft.cache();
  if (cache.is_closed() || (write.flight != nullptr && !cache.flights.is_wanted(*write.flight)))
    return;
  Node* old = cache.index.find(nullptr, draft.hash(), draft.key());
  const Node* fresh = old != nullptr && !is_expired(lock.moment(), *old) ? old : nullptr;
  if (draft.is_fleeting() || is_refused(write, fresh)) return;
  if (fresh != nullptr && write.if_present == IfPresent::kKeep) return;
  Usage growth = Usage::of(draft.node());
  if (old != nullptr) {
    growth = growth.less(Usage::of(*old));
    // As if it were hit, so that eviction comes to it last.
    const Rank stamp = pace.take();
    Recency seen = old->recency();
    while (!seen.is_link() && !old->try_change(seen, seen.after_hit(stamp))) {
    }
  }
  prepare_for_heft(lock, cache, draft.node().heft(),
                   {growth, write.displaced, pace.is_crowded(), nullptr, old});
}

[[gnu::flatten]] Ref insert_node(CacheCore& cache, const KeyArg& key,
                                 absl::FunctionRef<void(void*)> construct,
                                 const std::optional<uint64_t>& heft, IfPresent if_present,
                                 Displaced* displaced) {
  Draft draft(cache, key);
  construct(draft.value());
  draft.complete(heft);
  return publish(draft, {.site = key.site(), .if_present = if_present, .displaced = displaced});
}

// The node under `key`, now marked removed and out of the index, or null.
Node* take_out(CacheCore& cache, const KeyArg& key, Lane* lane, Moment& moment, Ref* taken,
               Fate& fate) {
  KeyLock lock(cache.index, lane, key.hash());
  cache.flights.supersede(key.view());
  Node* node = cache.is_closed() ? nullptr : lock.find(key.view());
  if (node == nullptr) return nullptr;
  const bool is_fresh = !is_expired(moment, *node);
  if (is_fresh && taken != nullptr) {
    try_pin(*node, node->state());
    *taken = unrecorded(*node);
  }
  fate = mark_removed(cache, lock, *node, is_fresh ? Cause::kRemoved : Cause::kExpired, kHeldOrNot);
  lock.erase(*node);
  return node;
}

}  // namespace

[[gnu::noinline, gnu::flatten]] Ref publish(Draft& draft, const Write& write) {
  CacheCore& cache = draft.cache();
  Disposals disposals;
  const Caller caller(cache, write.site);
  Seat& seat = caller.seat();
  Worker& worker = caller.worker();
  cache.pool.brakes.before_any_insert(worker.pace, worker.burst, draft.node().heft());

  // A crowded thread may have a lease, with which it evicts first and takes no lock but the keys'.
  if (const LeaseTurn turn(&seat); Lease* lease = turn.get()) {
    Moment moment(cache.pool, draft.born());
    const bool fits = !draft.is_fleeting() && lease->suits(draft.node()) &&
                      lease->make_room(draft.node(), moment, disposals);
    const Placed placed = fits ? place(draft, write, caller, lease, moment) : Placed{};
    if (placed.kind == Placed::Kind::kCached) {
      lease->note_insert(*placed.node, placed.replaced);
      if (placed.old != nullptr) lease->note_removal(*placed.old, placed.old_fate, disposals);
    }
    if (placed.kind != Placed::Kind::kNotYet) return hand_over(cache, placed, write, caller);
  }

  // Otherwise it takes the pool's lock, and makes sure of all the memory that it will need.
  cache.pool.brakes.before_locked_insert(worker.pace);
  Locked lock(cache.pool, &worker, draft.born());
  Lessor& lessor = cache.pool.lessor;
  prefetch_for_insert(cache);
  lessor.check_in(lock, seat);
  PromisedRoom promise(cache, draft.ensure_age());
  if (needs_preparing(cache, draft.node().heft())) [[unlikely]] {
    prepare_for(lock, draft, write, worker.pace);
    promise.add_age(draft.ensure_age());  // The lock was released.
  }

  const Placed placed = place(draft, write, caller, nullptr, lock.moment());
  if (ABSL_PREDICT_TRUE(placed.kind == Placed::Kind::kCached)) {
    Node& node = *placed.node;
    promise.keep();
    learn_from_hits(cache, seat);
    {
      Tab tab(lock, cache);
      tab.book(node, placed.replaced);
      if (ABSL_PREDICT_FALSE(placed.old != nullptr)) tab.unbook(*placed.old);
    }
    if (ABSL_PREDICT_FALSE(placed.old != nullptr))
      dispose_if_doomed(lock, cache, *placed.old, placed.old_fate);
    check_oversized(cache, node);
    expire_some(lock, cache, Reach::kOwn, kExpirationsPerInsert);
    enforce_limits(lock, cache,
                   {Usage::of(node), write.displaced, worker.pace.is_crowded(), &node});
    lessor.offer(lock, cache, seat, cache.deadlines().ages_of(node), caller.thread());
  } else if (placed.old != nullptr) {
    Tab(lock, cache).unbook(*placed.old);
    dispose_if_doomed(lock, cache, *placed.old, placed.old_fate);
  }
  if (ABSL_PREDICT_FALSE(write.displaced != nullptr)) write.displaced->finish(lock);
  return hand_over(cache, placed, write, caller);
}

Ref insert(CacheCore& cache, const KeyArg& key, absl::FunctionRef<void(void*)> construct,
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
  const auto was_fresh = [](const Node& node) { return node.state().cause() == Cause::kRemoved; };
  Fate fate{};
  Disposals disposals;
  Seat* seat = cache.known_seat(cache.pool.known_thread());
  if (const LeaseTurn turn(seat); turn.get() != nullptr && turn.get()->can_erase()) {
    Moment moment(cache.pool);
    Node* node = take_out(cache, key, &seat->worker, moment, taken, fate);
    if (node != nullptr) turn.get()->note_removal(*node, fate, disposals);
    return node != nullptr && was_fresh(*node);
  }
  Locked lock(cache.pool);
  Node* node = take_out(cache, key, nullptr, lock.moment(), taken, fate);
  if (node == nullptr) return false;
  const bool erased = was_fresh(*node);
  Tab(lock, cache).unbook(*node);
  dispose_if_doomed(lock, cache, *node, fate);
  return erased;
}

void set_weigher(CacheCore& cache, Weigher weigher) { cache.weigher.set(std::move(weigher)); }

void set_on_remove(CacheCore& cache, RemovalCallback callback, Notify notify) {
  cache.on_remove.set(std::move(callback));
  cache.notify = notify;
}

}  // namespace magazine::internal
