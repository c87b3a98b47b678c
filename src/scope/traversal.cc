#include "scope/traversal.h"

#include "absl/cleanup/cleanup.h"
#include "dispose/callback_frame.h"
#include "engine/caller.h"
#include "inspect/snapshot.h"
#include "store/references.h"
#include "write/expiry.h"
#include "write/removal.h"

namespace magazine::internal {
namespace {

// A reference to the item's node or, in the scope's own cache, to the one that has replaced it.
Ref pin_current(const CacheCore& scope, const Snapshot::Item& item) {
  CacheCore& cache = *item.cache;
  const Caller caller(cache.pool, kUntracked);
  Lane& lane = caller.worker();
  const absl::Cleanup done = [&lane] { lane.unprotect(); };
  for (Retry retry;;) {
    Node* node =
        cache.index.find(&lane, item.hash, [&item](const Node& found) { return item.is(found); });
    if (node == nullptr && &cache == &scope) {
      node = cache.index.find(&lane, item.hash,
                              [&item](const Node& found) { return item.has_key_of(found); });
    }
    if (node == nullptr) return {};
    const State state = node->state();
    const bool is_fresh = !state.is_timed() || check_fresh(cache, *node, Visit::kPeek);
    if (is_fresh && try_pin(*node, state)) return caller.record(*node, cache.type);
    if (!node->state().is_replaced()) return {};
    retry.after(node);
  }
}

// No load in the scope caches its value if it overlaps this object's life.
class Clearing {
 public:
  explicit Clearing(CacheCore& scope) : call_(scope), scope_(scope) {
    scope.clears += Epoch::kBegins;
  }
  Clearing(const Clearing&) = delete;
  Clearing& operator=(const Clearing&) = delete;
  ~Clearing() {
    scope_.pool.tiers.for_each(scope_, Reach::kSubtree, [](Tier& tier) { tier.clear(); });
    scope_.clears += Epoch::kEnds;
  }

 private:
  const LongCall call_;
  CacheCore& scope_;
};

}  // namespace

bool for_each(CacheCore& scope, Direction direction, absl::FunctionRef<bool(const Ref&)> visit) {
  Snapshot snapshot;
  snapshot.take_all(scope);
  if (direction == Direction::kNewestFirst) snapshot.reverse();
  bool goes_on = true;
  for (const Snapshot::Item& item : snapshot.items()) {
    const Ref ref = pin_current(scope, item);
    const AnyEntry pinned(ref);
    if (pinned) run_callback([&] { goes_on = visit(ref); });
    if (!goes_on) break;
  }
  return goes_on;
}

// A load in flight has no value to show the predicate, and may have read what it is meant to erase.
uint64_t erase_if(CacheCore& scope, absl::FunctionRef<bool(const EntryView&)> predicate) {
  const Clearing clearing(scope);
  Snapshot snapshot;
  snapshot.take_all(scope);
  uint64_t erased = 0;
  for (const Snapshot::Item& item : snapshot.items()) {
    for (bool was_updated = true; was_updated;) {
      const Ref ref = pin_current(scope, item);
      const AnyEntry pinned(ref);
      bool matches = false;
      if (pinned) run_callback([&] { matches = predicate(EntryView(ref)); });
      if (!matches) break;
      WriteLock lock(scope.pool);
      if (has_left(remove_node(lock, *ref.node, Cause::kRemoved))) ++erased;
      const auto is_item = [&item](const Node& node) { return item.is(node); };
      was_updated = ref.node->state().is_replaced() &&
                    item.cache->index.find(nullptr, item.hash, is_item) != nullptr;
    }
  }
  return erased;
}

uint64_t clear(CacheCore& scope) {
  const Clearing clearing(scope);
  Snapshot snapshot;
  snapshot.take_all(scope);
  uint64_t erased = 0;
  snapshot.for_each_locked([&erased](WriteLock& lock, Node& node) MAGAZINE_LOCKED {
    remove_node(lock, node, Cause::kRemoved);
    ++erased;
  });
  ++scope.times_cleared;
  return erased;
}

}  // namespace magazine::internal
