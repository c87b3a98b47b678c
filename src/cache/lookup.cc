// The hit path.

#include "cache/lookup.h"

#include "absl/cleanup/cleanup.h"
#include "base/test_hooks.h"
#include "cache/caller.h"
#include "cache/expiry.h"
#include "cache/hit.h"
#include "cache/locked.h"
#include "cache/prefetch.h"
#include "store/references.h"

namespace magazine::internal {
namespace {

enum class Probe : uint8_t { kAbsent, kExpired, kTaken };

// Calls `take` with the key's node, protected and fresh, until it accepts one. A replacement is in
// the index before the old node is marked, so after one the search is repeated. After any other
// removal the key was absent for a moment.
template <class Take>
Probe probe(CacheCore& cache, Lane& lane, KeyView key, uint64_t hash, Visit visit, Take take) {
  const absl::Cleanup done = [&lane] { lane.unprotect(); };
  while (!cache.is_closed()) {
    Node* node = cache.index.find(&lane, hash, key);
    if (node == nullptr) break;
    yield_point("lookup.found");
    const State state = node->state();
    const bool is_fresh = !state.is_timed() || check_fresh(cache, *node, visit);
    if (is_fresh && !state.is_removed() && take(*node, state)) return Probe::kTaken;
    if (!node->state().is_replaced()) return is_fresh ? Probe::kAbsent : Probe::kExpired;
  }
  return Probe::kAbsent;
}

// Null unless the node is still kUncounted and the thread has a record to spare.
Hold* try_hold_uncounted(const Caller& caller, Node& node, uint64_t hash) {
  Hold* hold = caller.worker().holds().vacant_quick();
  if (hold == nullptr) return nullptr;
  caller.worker().announce(*hold, node, hash);
  if (!node.state().is(State::kUncounted) && try_withdraw(*hold, node)) return nullptr;
  hold->end(caller.site(), caller.thread().system_id);
  return hold;
}

// Removing an expired entry takes the lock, so a crowded reader may leave that to the writers.
enum class IfExpired : uint8_t { kRemoveIfCalm, kRemove };

// Runs `search`, under the lock if the pool wants that, and says whether it found the key.
template <class Search>
bool search_and_tidy(CacheCore& cache, KeyView key, uint64_t hash, const Caller& caller,
                     IfExpired if_expired, Search search) {
  const auto tidy = [&](Locked& lock)
                        MAGAZINE_LOCKED { remove_if_expired(lock, cache, key, hash); };
  if (cache.pool.options.exact_recency) {
    Locked lock(cache.pool);
    const Probe found = search();
    if (found == Probe::kExpired) tidy(lock);
    return found == Probe::kTaken;
  }
  const Probe found = search();
  if (found == Probe::kExpired &&
      (if_expired == IfExpired::kRemove || !caller.worker().pace.has_company())) {
    Locked lock(cache.pool);
    tidy(lock);
  }
  return found == Probe::kTaken;
}

enum class Counted : uint8_t { kNo, kIfHit, kAsHitOrMiss };

Ref look_up(CacheCore& cache, KeyView key, uint64_t hash, std::source_location site, Visit visit,
            Counted counted, IfExpired if_expired = IfExpired::kRemoveIfCalm) {
  const Caller caller(cache, site);
  // An uncounted Hold has no room for a stack.
  const bool may_uncount = !cache.pool.options.capture_stacks && !cache.pool.options.exact_recency;
  const Popularity popularity =
      visit == Visit::kUse && may_uncount ? Popularity::kRises : Popularity::kUnchanged;
  Ref ref;
  const auto take = [&](Node& node, State state) {
    Hold* hold = state.is(State::kUncounted) ? try_hold_uncounted(caller, node, hash) : nullptr;
    if (hold == nullptr && !try_pin(node, state, popularity)) return false;
    yield_point("lookup.pinned");
    if (visit == Visit::kUse) note_use(cache, caller.seat(), node);
    ref = hold != nullptr ? Ref{&node, hold, node.value(cache.type)}
                          : caller.record(node, cache.type);
    return true;
  };
  search_and_tidy(cache, key, hash, caller, if_expired, [&] {
    const Probe found = probe(cache, caller.worker(), key, hash, visit, take);
    Seat& seat = caller.seat();
    if (found == Probe::kTaken && counted != Counted::kNo) seat.hits.bump();
    if (found != Probe::kTaken && counted == Counted::kAsHitOrMiss) seat.misses.bump();
    return found;
  });
  return ref;
}

template <Counted kCounted>
[[gnu::noinline]] Pin find_in_full(CacheCore& cache, std::string_view key_bytes, KeyForm key_form,
                                   uint64_t hash, std::source_location site) {
  const Ref ref = look_up(cache, {key_bytes, key_form}, hash, site, Visit::kUse, kCounted);
  return {ref.node, ref.hold};
}

// Makes an announced record into a reference to a cached node whose state has just been read.
[[gnu::always_inline]] inline bool try_take(Hold& hold, Node& node, State state) {
  if (state.is(State::kUncounted)) [[likely]] {
    return true;
  }
  yield_point("pin");
  if (state.count() >= State::kMaxReferences || !node.try_change(state, state.used().pinned())) {
    return false;
  }
  mark_counted(hold, node);
  return true;
}

[[gnu::always_inline]] inline Pin finish_hit(const CacheCore& cache, Seat& seat, Pin pin,
                                             std::source_location site, uint32_t thread) {
  yield_point("lookup.pinned");
  pin.hold->end(site, thread);
  seat.hits.bump();
  note_use(cache, seat, *pin.node);
  return pin;
}

// For a short cut that has announced a node and could not take it.
template <Counted kCounted>
[[gnu::noinline]] Pin abandon_shortcut(CacheCore& cache, Seat& seat, KeyView key,
                                       std::source_location site, Pin pin) {
  const uint64_t hash = pin.hold->hash;
  if (!try_withdraw(*pin.hold, *pin.node)) {
    // It was counted meanwhile, so others have acted on its being held.
    Node& node = *pin.node;
    if (&node.cache() == &cache && node.has_key(key) &&
        (node.annex() == nullptr || check_fresh(cache, node, Visit::kUse))) {
      return finish_hit(cache, seat, pin, site, known_identity.system_id);
    }
    release(node, pin.hold);
  }
  return find_in_full<kCounted>(cache, key.bytes, key.form, hash, site);
}

// A hit mostly waits for memory, twice, and the processor overlaps that with the next lookup only
// if few instructions lie between. Hence this short cut, for a key that is in the first slot tried.
template <Counted kCounted>
[[gnu::always_inline]] inline Pin find_by_shortcut(CacheCore& cache, std::string_view key_bytes,
                                                   KeyForm key_form, uint64_t hash,
                                                   std::source_location site) {
  const ThreadIdentity thread = known_identity;
  Seat* seat = cache.has_shortcut() ? cache.known_seat(thread) : nullptr;
  if (seat == nullptr) [[unlikely]] {
    return find_in_full<kCounted>(cache, key_bytes, key_form, hash, site);
  }
  Lane& lane = seat->worker;
  bool absent = false;
  const Table::Slot* slot = cache.index.guess(lane, hash, absent);
  if (absent) {
    if constexpr (kCounted != Counted::kAsHitOrMiss) return {};
    seat->misses.bump();
    if (!seat->worker.pace.is_crowded()) prefetch_fields(cache);  // An insert is likely to follow.
    return {};
  }
  const Pin pin{slot != nullptr ? slot->load() : nullptr, lane.holds().vacant_quick()};
  yield_point("table.slot_read");
  if (pin.node == nullptr || pin.hold == nullptr) [[unlikely]] {
    return find_in_full<kCounted>(cache, key_bytes, key_form, hash, site);
  }

  Node& node = *pin.node;
  __builtin_prefetch(&node + 1);  // Its key, which the fence would otherwise hold up.
  lane.announce(*pin.hold, node, hash);
  if (slot->load() == &node && node.has_key({key_bytes, key_form})) [[likely]] {
    yield_point("lookup.found");
    const State state = node.state();
    if (!state.is_removed() && (!state.is_timed() || check_fresh(cache, node, Visit::kUse)) &&
        try_take(*pin.hold, node, state)) [[likely]] {
      return finish_hit(cache, *seat, pin, site, thread.system_id);
    }
  }
  return abandon_shortcut<kCounted>(cache, *seat, {key_bytes, key_form}, site, pin);
}

}  // namespace

[[gnu::flatten]] Pin find(CacheCore& cache, std::string_view key_bytes, KeyForm key_form,
                          uint64_t hash, std::source_location site) {
  return find_by_shortcut<Counted::kAsHitOrMiss>(cache, key_bytes, key_form, hash, site);
}

[[gnu::flatten]] Pin find_counting_no_miss(CacheCore& cache, KeyView key, uint64_t hash,
                                           std::source_location site) {
  return find_by_shortcut<Counted::kIfHit>(cache, key.bytes, key.form, hash, site);
}

bool is_plainly_absent(const CacheCore& cache, uint64_t hash) noexcept {
  const Seat* seat = cache.has_shortcut() ? cache.known_seat(known_identity) : nullptr;
  bool absent = false;
  if (seat != nullptr) cache.index.guess(seat->worker, hash, absent);
  return absent;
}

Ref hold_again(CacheCore& cache, KeyView key, uint64_t hash, std::source_location site) {
  return look_up(cache, key, hash, site, Visit::kUse, Counted::kNo, IfExpired::kRemove);
}

Ref peek(CacheCore& cache, const KeyArg& key) {
  return look_up(cache, key.view(), key.hash(), key.site(), Visit::kPeek, Counted::kNo);
}

// It takes no reference, so it never makes an entry look held.
bool contains(CacheCore& cache, const KeyArg& key) {
  const uint64_t hash = key.hash();
  const Caller caller(cache, kUntracked);
  return search_and_tidy(cache, key.view(), hash, caller, IfExpired::kRemoveIfCalm, [&] {
    return probe(cache, caller.worker(), key.view(), hash, Visit::kPeek,
                 [](Node& /*node*/, State /*state*/) { return true; });
  });
}

}  // namespace magazine::internal
