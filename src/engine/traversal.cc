#include "engine/traversal.h"

#include <algorithm>
#include <span>
#include <vector>

#include "engine/disposal.h"
#include "engine/expiry.h"
#include "engine/flight.h"
#include "engine/hits.h"
#include "engine/lifetime.h"
#include "engine/locked.h"
#include "engine/ranking.h"
#include "engine/references.h"
#include "engine/removal.h"

namespace magazine::internal {
namespace {

// The nodes that were cached at one moment. It holds none of them, but keeps their memory, so each
// can be asked later whether it has been removed.
class Snapshot {
 public:
  enum class Loads : uint8_t { kLeave, kSupersede };

  Snapshot(CacheCore& scope, Loads loads) : pool_(scope.pool), keep_(scope) {
    const Locked lock(pool_);
    replay_all_hits(pool_);
    nodes_.reserve(scope.total.count);
    lease_ = pool_.reclaimer.begin_lease();
    // The index is read in sequence; walking the queues would wait for memory at every node.
    for (CacheCore* cache = &scope; cache != nullptr; cache = next_within(scope, *cache)) {
      cache->index.for_each([this](Node& node) { nodes_.push_back({&node, 0}); });
      if (loads == Loads::kSupersede) supersede_all_loads(*cache);
    }
  }

  Snapshot(const Snapshot&) = delete;
  Snapshot& operator=(const Snapshot&) = delete;

  ~Snapshot() {
    {
      const Locked lock(pool_);
      pool_.reclaimer.end_lease(lease_);
    }
    collect_garbage(pool_);
  }

  std::span<const Ranked> sorted(Direction direction) {
    for (Ranked& item : nodes_) {
      item.rank = direction == Direction::kOldestFirst ? item.node->stamp() : -item.node->stamp();
    }
    std::ranges::sort(nodes_, {}, &Ranked::rank);
    return nodes_;
  }

 private:
  PoolCore& pool_;
  const KeepAlive keep_;
  std::vector<Ranked> nodes_;
  Reclaimer::Lease lease_;
};

// A reference to a snapshot's node or, if that is gone, to the one that has its key now. Empty if
// there is neither. A descendant may have been destroyed, so only the scope's own keys are sought.
Ref pin_current(CacheCore& scope, Node& node) {
  if (try_pin(node, node.state.load())) {
    if (node.timer() == nullptr || check_fresh(node.cache(), node, Visit::kPeek)) {
      return untracked(node);
    }
    release(node, nullptr);
  }
  if ((node.state.load() & Node::kRemoved) == 0 || &node.cache() != &scope) return {};
  const Key key = KeyAccess::borrow(node.key());
  return peek(scope, KeyArg(key, kUntracked));
}

}  // namespace

bool for_each(CacheCore& scope, Direction direction, absl::FunctionRef<bool(const Ref&)> visit) {
  Snapshot snapshot(scope, Snapshot::Loads::kLeave);
  for (const Ranked& item : snapshot.sorted(direction)) {
    const Ref ref = pin_current(scope, *item.node);
    const AnyEntry pinned(ref);
    if (!pinned) continue;
    if (const InCallback in_callback; !visit(ref)) return false;
  }
  return true;
}

uint64_t erase_if(CacheCore& scope, absl::FunctionRef<bool(const EntryView&)> predicate) {
  uint64_t erased = 0;
  for_each(scope, Direction::kOldestFirst, [&](const Ref& ref) {
    if (!predicate(EntryView(ref))) return true;
    Locked lock(scope.pool);
    if (ref.node->is(Node::kRemoved)) return true;
    remove_node(lock, *ref.node, Cause::kRemoved);
    ++erased;
    return true;
  });
  return erased;
}

uint64_t clear(CacheCore& scope) {
  Snapshot snapshot(scope, Snapshot::Loads::kSupersede);
  uint64_t erased = 0;
  for (auto rest = snapshot.sorted(Direction::kOldestFirst); !rest.empty();) {
    const auto batch = rest.first(std::min(rest.size(), kBatchSize));
    rest = rest.subspan(batch.size());
    Locked lock(scope.pool, ForBatch());
    for (const Ranked& item : batch) {
      if (item.node->is(Node::kRemoved)) continue;
      remove_node(lock, *item.node, Cause::kRemoved);
      ++erased;
    }
  }
  return erased;
}

}  // namespace magazine::internal
