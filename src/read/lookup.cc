// The hit path.

#include "read/lookup.h"

#include "absl/cleanup/cleanup.h"
#include "base/test_hooks.h"
#include "engine/caller.h"
#include "engine/hit.h"
#include "store/references.h"
#include "write/expiry.h"
#include "write/removal.h"

namespace magazine::internal {
namespace {

enum class Probe : uint8_t { kAbsent, kExpired, kTaken };

// Calls `take` with the key's node, protected and fresh, until it accepts one. A replacement is in
// the index before the old node is marked, so after one the search is repeated. After any other
// removal the key was absent for a moment.
template <class Take>
Probe probe(CacheCore& cache, Lane& lane, KeyView key, uint64_t hash, Visit visit, Take take) {
  const absl::Cleanup done = [&lane] { lane.unprotect(); };
  for (Retry retry; !cache.is_closed();) {
    Node* node = cache.index.find(&lane, hash, key);
    if (node == nullptr) break;
    yield_point("lookup.found");
    const State state = node->state();
    const bool is_fresh = !state.is_timed() || check_fresh(cache, *node, visit);
    if (is_fresh && !state.is_removed() && take(*node, state)) return Probe::kTaken;
    if (!node->state().is_replaced()) return is_fresh ? Probe::kAbsent : Probe::kExpired;
    retry.after(node);
  }
  return Probe::kAbsent;
}

// Null unless the node is still kUncounted and the thread has a record to spare.
Hold* try_hold_uncounted(const Caller& caller, Node& node, uint64_t hash,
                         std::source_location site) {
  Hold* hold = caller.worker().holds().vacant_quick();
  if (hold == nullptr) return nullptr;
  const bool is_announced =
      caller.worker().announce(*hold, node, hash, site, caller.thread().system_id);
  if (!(is_announced && node.state().is(State::kUncounted)) && try_withdraw(*hold, node))
    return nullptr;
  hold->end();
  return hold;
}

// Removing an expired entry takes the lock, so a contending reader may leave that to the writers.
enum class IfExpired : uint8_t { kRemoveIfAlone, kRemove };

// Runs `search`, under the lock if the pool wants that, and says whether it found the key.
template <class Search>
bool search_and_tidy(CacheCore& cache, KeyView key, uint64_t hash, const Caller& caller,
                     IfExpired if_expired, Search search) {
  const auto tidy = [&](WriteLock& lock)
                        MAGAZINE_LOCKED { remove_if_expired(lock, cache, key, hash); };
  if (cache.pool.options.exact_recency) {
    WriteLock lock(cache.pool);
    const Probe found = search();
    if (found == Probe::kExpired) tidy(lock);
    return found == Probe::kTaken;
  }
  const Probe found = search();
  if (found == Probe::kExpired &&
      (if_expired == IfExpired::kRemove || !caller.worker().stamper.check_contending())) {
    WriteLock lock(cache.pool, &caller.worker());
    tidy(lock);
  }
  return found == Probe::kTaken;
}

enum class Counted : uint8_t { kNo, kIfHit, kAsHitOrMiss };

Ref look_up(CacheCore& cache, KeyView key, uint64_t hash, std::source_location site, Visit visit,
            Counted counted, IfExpired if_expired = IfExpired::kRemoveIfAlone) {
  const Caller caller(cache, site);
  // An uncounted Hold has no room for a stack.
  const bool may_uncount = !cache.pool.options.capture_stacks && !cache.pool.options.exact_recency;
  const Popularity popularity =
      visit == Visit::kUse && may_uncount ? Popularity::kRises : Popularity::kUnchanged;
  Ref ref;
  const auto take = [&](Node& node, State state) {
    Hold* hold =
        state.is(State::kUncounted) ? try_hold_uncounted(caller, node, hash, site) : nullptr;
    if (hold == nullptr && !try_pin(node, state, popularity)) return false;
    yield_point("lookup.pinned");
    if (visit == Visit::kUse) note_use(cache, caller.worker(), node);
    ref = hold != nullptr ? Ref{&node, hold, node.value(cache.type)}
                          : caller.record(node, cache.type);
    return true;
  };
  search_and_tidy(cache, key, hash, caller, if_expired, [&] {
    const Probe found = probe(cache, caller.worker(), key, hash, visit, take);
    ThreadCounters& counters = caller.counters();
    if (found == Probe::kTaken && counted != Counted::kNo) counters.hits.bump();
    if (found != Probe::kTaken && counted == Counted::kAsHitOrMiss) counters.misses.bump();
    return found;
  });
  return ref;
}

template <Counted kCounted>
[[gnu::noinline]] Pin find_in_full(CacheCore& cache, PackedKey key, uint64_t hash,
                                   std::source_location site) {
  const Ref ref = look_up(cache, key.view(), hash, site, Visit::kUse, kCounted);
  if (cache.is_tapped()) {
    const Touch::Kind miss = kCounted == Counted::kIfHit ? Touch::kUncountedMiss : Touch::kMiss;
    cache.pool.tap->tell(
        {ref.node != nullptr ? Touch::kHit : miss, cache, key.view(), hash, ref.node});
  }
  return {ref.node, ref.hold};
}

// Makes an announced record into a reference to a cached node whose state has just been read.
[[gnu::always_inline]] inline bool try_take(Hold& hold, Node& node, State state) {
  if (state.is(State::kUncounted)) return true;
  yield_point("pin");
  if (state.count() >= State::kMaxReferences || !node.try_change(state, state.used().pinned())) {
    return false;
  }
  mark_counted(hold, node);
  return true;
}

[[gnu::always_inline]] inline Pin finish_hit(const CacheCore& cache, ThreadCounters& counters,
                                             Node& node, Hold& hold) {
  yield_point("lookup.pinned");
  hold.end();
  counters.hits.bump();
  note_use(cache, counters.worker, node);
  return {&node, &hold};
}

// For a short cut that has announced a node and could not take it.
template <Counted kCounted>
[[gnu::noinline]] Pin abandon_shortcut(CacheCore& cache, PackedKey key, Node& node, Hold& hold) {
  const uint64_t hash = hold.hash;
  const auto site = std::bit_cast<std::source_location>(hold.site.load());
  if (!try_withdraw(hold, node)) {
    // It was counted meanwhile, so others have acted on its being held.
    if (&node.cache() == &cache && node.has_key(key) &&
        (node.annex() == nullptr || check_fresh(cache, node, Visit::kUse))) {
      return finish_hit(cache, *cache.known_counters(known_identity), node, hold);
    }
    release(node, &hold);
  }
  return find_in_full<kCounted>(cache, key, hash, site);
}

// Only find_in_full() tells the Tap, so a tapped cache's short cut is for what that need not hear.
[[gnu::always_inline]] inline bool may_take_shortcut(const CacheCore& cache,
                                                     const ThreadCounters& counters,
                                                     uint64_t hash) {
  const Shortcut& shortcut = cache.shortcut();
  if (&shortcut == &this_library) [[likely]] {
    return true;
  }
  return shortcut.tap_for == &this_library && !counters.is_sample_due(Touch::kHit) &&
         !static_cast<const Tap&>(shortcut).filter.has(KeyFilter::spot_of(cache, hash));
}

// A hit mostly waits for memory, twice, and the processor overlaps that with the next lookup only
// if few instructions lie between. Hence this short cut, for a key that is in the first slot tried.
template <Counted kCounted>
[[gnu::always_inline]] inline Pin find_by_shortcut(CacheCore& cache, PackedKey key, uint64_t hash,
                                                   std::source_location site) {
  const ThreadIdentity thread = known_identity;
  ThreadCounters* counters = cache.known_counters(thread);
  if (counters == nullptr || !may_take_shortcut(cache, *counters, hash)) [[unlikely]] {
    return find_in_full<kCounted>(cache, key, hash, site);
  }
  Lane& lane = counters->worker;
  bool absent = false;
  const Table::Slot* slot = cache.index.guess(lane, hash, absent);
  if (absent) {
    if constexpr (kCounted != Counted::kAsHitOrMiss) return {};
    if (cache.is_tapped() && counters->is_sample_due(Touch::kMiss)) [[unlikely]] {
      return find_in_full<kCounted>(cache, key, hash, site);
    }
    counters->misses.bump();
    return {};
  }
  Node* node = slot != nullptr ? slot->load() : nullptr;
  Hold* hold = node != nullptr ? lane.holds().vacant_quick() : nullptr;
  yield_point("table.slot_read");
  if (hold == nullptr) [[unlikely]] {
    return find_in_full<kCounted>(cache, key, hash, site);
  }

  __builtin_prefetch(node + 1);  // Its key, which the fence would otherwise hold up.
  if (!lane.announce(*hold, *node, hash, site, thread.system_id) || slot->load() != node ||
      !node->has_key(key)) [[unlikely]] {
    return abandon_shortcut<kCounted>(cache, key, *node, *hold);
  }
  yield_point("lookup.found");
  const State state = node->state();
  if (state.is_untimed(State::kUncounted) ||
      (!state.is_removed() && (!state.is_timed() || check_fresh(cache, *node, Visit::kUse)) &&
       try_take(*hold, *node, state))) [[likely]] {
    return finish_hit(cache, *counters, *node, *hold);
  }
  return abandon_shortcut<kCounted>(cache, key, *node, *hold);
}

}  // namespace

[[gnu::flatten]] Pin find(CacheCore& cache, PackedKey key, uint64_t hash,
                          std::source_location site) {
  return find_by_shortcut<Counted::kAsHitOrMiss>(cache, key, hash, site);
}

[[gnu::flatten]] Pin find_counting_no_miss(CacheCore& cache, PackedKey key, uint64_t hash,
                                           std::source_location site) {
  return find_by_shortcut<Counted::kIfHit>(cache, key, hash, site);
}

[[gnu::flatten]] void prefetch(CacheCore& cache, std::span<const uint64_t> for_buckets,
                               std::span<const uint64_t> for_nodes) noexcept {
  const ThreadCounters* counters = cache.known_counters(cache.pool.known_thread());
  if (counters != nullptr) cache.index.prefetch(counters->worker, for_buckets, for_nodes);
}

bool is_plainly_absent(const CacheCore& cache, uint64_t hash) noexcept {
  const ThreadCounters* counters =
      cache.has_shortcut() ? cache.known_counters(known_identity) : nullptr;
  bool absent = false;
  if (counters != nullptr) cache.index.guess(counters->worker, hash, absent);
  return absent;
}

[[gnu::noinline]] Ref hold_again(CacheCore& cache, KeyView key, uint64_t hash,
                                 std::source_location site) {
  return look_up(cache, key, hash, site, Visit::kUse, Counted::kNo, IfExpired::kRemove);
}

Ref peek(CacheCore& cache, const KeyArg& key) {
  return look_up(cache, key.view(), key.hash(), key.site(), Visit::kPeek, Counted::kNo);
}

// It takes no reference, so it never makes an entry look held.
bool contains(CacheCore& cache, const KeyArg& key) {
  const uint64_t hash = key.hash();
  const Caller caller(cache, kUntracked);
  return search_and_tidy(cache, key.view(), hash, caller, IfExpired::kRemoveIfAlone, [&] {
    return probe(cache, caller.worker(), key.view(), hash, Visit::kPeek,
                 [](Node& /*node*/, State /*state*/) { return true; });
  });
}

}  // namespace magazine::internal
