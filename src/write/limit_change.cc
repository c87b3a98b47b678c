// Changing a limit.

#include <algorithm>
#include <atomic>
#include <optional>
#include <utility>

#include "inspect/snapshot.h"
#include "write/expiry.h"
#include "write/limits.h"
#include "write/removal.h"
#include "write/weighing.h"

namespace magazine::internal {
namespace {

// A ceiling falls when memory is short, so it lists only this many entries that it cannot fit. Any
// more leave in their turn, and what they flush is slight beside a pool of this many ceilings.
constexpr uint64_t kMostListedForCeiling = 1024;

// The entries that a new limit may no longer fit, or may fit again. Usually there are none, and the
// heaviest that ever came says so without a look at any. A search resets that record, so while one
// lives, other changes search too.
class HeavySearch {
 public:
  explicit HeavySearch(CacheCore& scope) : scope_(scope) {}
  HeavySearch(const HeavySearch&) = delete;
  HeavySearch& operator=(const HeavySearch&) = delete;

  // Entries that have arrived meanwhile have raised the record by themselves.
  ~HeavySearch() {
    if (!heaviest_) return;
    const Locked lock(scope_.pool);
    scope_.first_shard().heaviest = std::max(scope_.first_shard().heaviest, *heaviest_);
    --scope_.heavy_searches;
  }

  void find(uint64_t Limits::* which, uint64_t limit, Snapshot& heavy) {
    const bool is_ceiling = which == &Limits::ceiling;
    if (is_ceiling && limit == 0) return;  // No entry could be spared, and this would delay it.
    const std::optional<Usage> room = begin(which, limit);
    if (!room) return;
    uint64_t heaviest_seen = 0;
    const uint64_t most_listed = is_ceiling ? kMostListedForCeiling : kNoLimit;
    heavy.take_some(scope_, Reach::kSubtree, [&](Node& node) {
      heaviest_seen = std::max(heaviest_seen, node.heft());
      if (node.get(Node::kExempt) != 0) return true;
      return Usage::of(node).exceeds(*room) && heavy.items().size() < most_listed;
    });
    heaviest_ = heaviest_seen;
  }

 private:
  // Returns the room that entries will have, if a search is needed.
  std::optional<Usage> begin(uint64_t Limits::* which, uint64_t limit) {
    const Locked lock(scope_.pool);
    Limits chosen = scope_.chosen_limits();
    if (which == &Limits::ceiling && limit == chosen.ceiling) return {};  // Another call has it.
    const bool is_lowered = limit < std::exchange(chosen.*which, limit);
    const Usage room =
        chosen.working().less({0, scope_.reserved_below()}).less({0, scope_.unevictable()});
    uint64_t heaviest = 0;
    for (const Shard& shard : scope_.shards()) heaviest = std::max(heaviest, shard.heaviest);
    const bool has_any =
        is_lowered ? Usage{1, heaviest}.exceeds(room) : scope_.oversized().count != 0;
    if (!has_any && scope_.heavy_searches == 0) return {};
    for (Shard& shard : scope_.shards()) shard.heaviest = 0;
    heaviest_ = heaviest;
    ++scope_.heavy_searches;
    return room;
  }

  CacheCore& scope_;
  std::optional<uint64_t> heaviest_;  // Once it has begun.
};

// Nothing tells the largest size, but none is larger than their sum.
void find_large_entries(CacheCore& map, uint64_t limit, Snapshot& large) {
  if (const Locked lock(map.pool); map.size() <= limit) return;
  large.take_some(map, Reach::kOwn, [&](Node& node) { return size_of(map, node) > limit; });
}

// An entry that cannot fit goes before the others, or it would flush them. Reservations stand.
void review(WriteLock& lock, const CacheCore& scope, Node& node) MAGAZINE_LOCKED {
  CacheCore& cache = node.cache();
  if (is_expired(lock, node)) {
    remove_node(lock, node, Cause::kExpired);
    return;
  }
  if (cache.keeps_sizes && size_of(cache, node) > cache.chosen_limits().size) {
    remove_node(lock, node, Cause::kEvicted);
    return;
  }
  if (!cache.is_oversized(node.heft())) {
    if (node.get(Node::kExempt) == 0) return;
    set_oversized(cache, node, false);
    return evict_for_limits(lock, cache.first_shard());
  }
  if (!cache.can_lose(node.heft(), scope)) return;
  const auto references = cache.evicts_held ? kHeldOrNot : 0;
  while (remove_node(lock, node, Cause::kEvicted, references) == Fate::kStayed) {
    if (try_watch(node)) return set_oversized(cache, node, true);
  }
}

// `limit` is read again under the lock, so that of racing calls none can leave an old value.
void change_limit(CacheCore& scope, uint64_t Limits::* which, const std::atomic<uint64_t>& limit) {
  const LongCall call(scope);
  Snapshot heavy;
  std::optional<HeavySearch> search(scope);
  which == &Limits::size ? find_large_entries(scope, limit, heavy)
                         : search->find(which, limit, heavy);

  // Nothing fails from here on.
  bool wants_help = false;
  {
    const Locked lock(scope.pool);
    Limits limits = scope.chosen_limits();
    limits.*which = limit;
    scope.choose_limits(limits);
    ++scope.drainers;
    wants_help = which == &Limits::ceiling && scope.room().is_negative();
  }
  heavy.for_each_locked([&](WriteLock& lock, Node& node)
                            MAGAZINE_LOCKED { review(lock, scope, node); });
  search.reset();

  // Values are destroyed between the batches, which frees their memory as it goes.
  if (wants_help) scope.pool.intake.count_drain(+1);
  while (true) {
    WriteLock lock(scope.pool);
    if (evict_batch(lock, scope)) continue;
    if (wants_help) scope.pool.intake.count_drain(-1);
    --scope.drainers;
    scope.report_limit();
    return evict_for_limits(lock, scope.first_shard());
  }
}

}  // namespace

void set_limit(CacheCore& scope, uint64_t Limits::* which, uint64_t limit) {
  change_limit(scope, which, limit);
}

void change_ceiling(CacheCore& root, const std::atomic<uint64_t>& ceiling) {
  change_limit(root, &Limits::ceiling, ceiling);
}

void set_max_size(CacheCore& cache, uint64_t max_size) {
  set_limit(cache, cache.keeps_sizes ? &Limits::size : &Limits::heft, max_size);
}

uint64_t total_size(CacheCore& cache) {
  Locked lock(cache.pool);
  await_totals(lock, cache);
  return cache.keeps_sizes ? cache.size() : cache.total().heft;
}

}  // namespace magazine::internal
