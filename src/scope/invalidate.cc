#include "scope/invalidate.h"

#include "base/test_hooks.h"
#include "dispose/disposal.h"
#include "engine/invalidations.h"
#include "engine/tag_index.h"
#include "write/expiry.h"
#include "write/removal.h"

namespace magazine::internal {
namespace {

// Returns whether there may be more.
bool remove_batch(WriteLock& lock, Invalidation& call, TagIndex::Cursor& cursor) MAGAZINE_LOCKED {
  const PoolCore& pool = lock.pool();
  const TagIndex* index = pool.tag_index();
  const bool is_alone = call.scope.next_in(call.scope) == nullptr;
  if (is_alone) cursor.skip_to(call.scope);
  for (; !lock.is_batch_over(); lock.count_steps(1)) {
    const TagList* tags = index != nullptr ? index->next(cursor) : nullptr;
    if (tags == nullptr) return false;
    CacheCore& cache = *tags->cache;
    if (cache.is_within(call.scope)) {
      if (!tags->contains(call.tag)) continue;
      Cause cause = is_expired(lock, *tags->node) ? Cause::kExpired : Cause::kRemoved;
      if (cache.is_closed()) cause = Cause::kClosed;  // Its close() has yet to get here.
      if (cause == Cause::kRemoved) ++call.removed;
      remove_node(lock, *tags->node, cause);
    } else if (pool.caches_made <= UINT32_MAX) {  // Or two might have the same place in the index.
      if (is_alone) return false;
      cursor.skip_past(cache);
    }
  }
  return true;
}

}  // namespace

// No entry that it has yet to reach gets behind the cursor. An update would, but that finds the
// call in progress and removes the entry for it. A load that has read it caches nothing.
uint64_t invalidate(CacheCore& scope, const Key& tag) noexcept {
  const KeepAlive keep(scope);
  const PageUpkeep upkeep(scope);
  Invalidations& invalidations = scope.pool.invalidations;
  Invalidation call{scope, KeyAccess::view(tag), KeyAccess::hash(tag)};
  TagIndex::Cursor cursor(call.hash);
  Invalidations::Forgotten forgotten;
  for (bool is_first = true;; is_first = false) {
    WriteLock lock(scope.pool);
    if (is_first) invalidations.begin(call);
    if (remove_batch(lock, call, cursor)) continue;
    scope.pool.tiers.invalidate(scope, call.tag);
    invalidations.end(call, forgotten);
    return call.removed;
  }
}

}  // namespace magazine::internal
