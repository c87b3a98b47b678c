// The hit path.

#include "engine/core.h"
#include "engine/expiry.h"
#include "engine/hits.h"
#include "engine/locked.h"
#include "engine/reclaimer.h"
#include "engine/references.h"
#include "magazine/internal/engine.h"
#include "sync/test_hooks.h"

namespace magazine::internal {
namespace {

struct Probe {
  Node* node = nullptr;  // Cached and fresh when `state` was read.
  uint32_t state = 0;
  bool needs_lock = false;  // The entry seems to have expired.
};

// Calls `take` with the key's node until it accepts one. A removed node may have been replaced, so
// the search is repeated; as a replacement is in the index before the old node is marked, finding
// the same removed node again means that the key is absent.
template <Visit kVisit, class Take>
[[gnu::always_inline]] inline Probe probe(CacheCore& cache, Lane& lane, const KeyArg& key,
                                          Take take) {
  const uint64_t hash = key.hash();
  const ReadSection section(cache.pool.reclaimer, lane);
  for (const Node* removed = nullptr;;) {
    Node* node = cache.index.find(key.view(), hash);
    if (node == nullptr || node == removed) return {};
    yield_point("lookup.found");
    const uint32_t state = node->state.load();
    if ((state & Node::kRemoved) == 0) [[likely]] {
      if ((state & Node::kTimed) != 0 && !check_fresh(cache, *node, kVisit)) {
        return {.needs_lock = true};
      }
      if (take(*node, state)) return {node, state};
    }
    removed = node;
  }
}

[[gnu::noinline]] Ref look_up_locked(CacheCore& cache, const KeyArg& key, const Caller& caller,
                                     Visit visit) {
  const uint64_t hash = key.hash();
  Locked lock(cache.pool);
  Node* node = find_fresh(lock, cache, key.view(), hash);
  if (visit == Visit::kUse) {
    Tally::bump(node != nullptr ? caller.tally().hits : caller.tally().misses);
    return node != nullptr ? hold_locked(cache, *node, caller) : Ref{};
  }
  if (node == nullptr) return {};
  try_pin(*node, node->state.load());
  return caller.record(*node, cache.type);
}

template <Visit kVisit>
Ref look_up(CacheCore& cache, const KeyArg& key) {
  const Caller caller(cache, key.site());
  if (cache.pool.options.exact_recency) return look_up_locked(cache, key, caller, kVisit);

  Lane& lane = caller.lane();
  ++lane.lookups;
  Hold* uncounted = nullptr;
  const Probe found = probe<kVisit>(cache, lane, key, [&](Node& node, uint32_t state) {
    if ((state & Node::kUncounted) != 0) uncounted = caller.try_hold_uncounted(node);
    return uncounted != nullptr || try_pin(node, state);
  });
  if (found.node == nullptr) {
    if (found.needs_lock) return look_up_locked(cache, key, caller, kVisit);
    if (kVisit == Visit::kUse) Tally::bump(caller.tally().misses);
    return {};
  }

  Node& node = *found.node;
  yield_point("lookup.pinned");
  if (kVisit == Visit::kUse) {
    Tally::bump(caller.tally().hits);
    const bool popular = (found.state & Node::kUncounted) != 0;
    if (!popular || !can_drop_hit(cache, lane, node)) note_hit(cache.pool, lane, node);
  }
  if (uncounted != nullptr) return {&node, uncounted, node.value(cache.type)};
  return caller.record(node, cache.type);
}

}  // namespace

Ref find(CacheCore& cache, const KeyArg& key) { return look_up<Visit::kUse>(cache, key); }

Ref peek(CacheCore& cache, const KeyArg& key) { return look_up<Visit::kPeek>(cache, key); }

// It takes no reference, so it never makes an entry look held.
bool contains(CacheCore& cache, const KeyArg& key) {
  if (!cache.pool.options.exact_recency) {
    const Caller caller(cache, kUntracked);
    const Probe found = probe<Visit::kPeek>(
        cache, caller.lane(), key, [](Node& /*node*/, uint32_t /*state*/) { return true; });
    if (!found.needs_lock) return found.node != nullptr;
  }
  const uint64_t hash = key.hash();
  Locked lock(cache.pool);
  return find_fresh(lock, cache, key.view(), hash) != nullptr;
}

}  // namespace magazine::internal
