#include "ports/extension.h"

#include <new>
#include <utility>

#include "dispose/callback_frame.h"
#include "engine/core.h"
#include "engine/locked.h"
#include "inspect/audit.h"
#include "magazine/internal/tsan.h"
#include "scope/eviction.h"
#include "scope/shutdown.h"
#include "store/references.h"
#include "write/expiry.h"
#include "write/limits.h"

namespace magazine::internal {

Audit audit_own(CacheCore& cache) { return collect_audit(cache, Reach::kOwn); }

const ValueType& value_type_of(const CacheCore& cache) { return cache.type; }
std::string path_of(const CacheCore& cache) { return cache.path(); }
bool is_closed(const CacheCore& cache) { return cache.is_closed(); }

uint64_t max_count_of(CacheCore& cache) { return cache.limit().count; }

CacheCore& root_of(CacheCore& cache) { return cache.root(); }
bool is_byte_pool(const CacheCore& cache) { return cache.counts_bytes; }

PoolHeft pool_heft(CacheCore& root) {
  const Locked lock(root.pool);
  return {root.counted().heft, root.chosen_limits().heft, root.chosen_limits().ceiling,
          root.total().count, root.oversized().heft};
}

void set_ceiling(CacheCore& root, const std::atomic<uint64_t>& heft) { change_ceiling(root, heft); }

void lift_ceiling(CacheCore& root) noexcept {
  if (pool_heft(root).ceiling == kNoLimit) return;
  try {
    set_ceiling(root, kNoLimit);
  } catch (const std::bad_alloc&) {
    // Held entries that did not fit under it still leave at their last release.
    const Locked lock(root.pool);
    Limits limits = root.chosen_limits();
    limits.ceiling = kNoLimit;
    root.choose_limits(limits);
  }
}

Intake& intake_of(CacheCore& root) { return root.pool.intake; }

uint64_t own_pages_of(CacheCore& root) {
  OwnPages* pages = root.pool.reclaimer.pages();
  return pages != nullptr ? pages->resident_bytes() : 0;
}

void reap_if_due(CacheCore& root) {
  {
    Locked lock(root.pool);
    Rank soonest = kNever;
    for (const Shard& shard : root.shards()) {
      soonest = std::min(soonest, shard.soonest_deadline(Reach::kSubtree));
    }
    // With no entries, the user's clock may have gone with the caches.
    if (root.total().count == 0 || soonest == kNever || soonest > lock.now()) return;
  }
  reap(root);
}

bool replace_memory_status(CacheCore& root, const MemoryStatus* expected,
                           std::shared_ptr<const MemoryStatus> status) {
  const Locked lock(root.pool);
  if (root.pool.memory_status.get() != expected) return false;
  root.pool.memory_status.swap(status);
  return true;
}

CacheHandle make_closed_child(CacheCore& parent, std::string_view name, ValueType type) {
  CacheHandle child = make_child(parent, name, {}, type);
  const Locked lock(parent.pool);
  begin_closing(*child);  // Not close(), which may evict and so run callbacks.
  return child;
}

bool evict_next(CacheCore& cache) {
  uint64_t count = 0;
  {
    Locked lock(cache.pool);
    await_totals(lock, cache);
    count = cache.total().count;
  }
  return count != 0 && !evict_down_to(cache, {count - 1, kNoLimit}, Held::kSkip).blocked;
}

Standing standing_of(const Node& node) {
  const State state = node.state();
  if (!state.is_removed()) return Standing::kCached;
  if (state.count() != 0) return Standing::kStillHeld;
  tsan_acquire(&node);
  return Standing::kAwaitingDisposal;
}

KeyView key_view_of(const Node& node) { return node.key(); }
void* value_of(Node& node) { return node.value(node.cache().type); }
bool try_hold(Node& node) { return try_pin(node, node.state()); }

void run_as_disposal(absl::FunctionRef<void()> body) {
  const NoCancellation no_cancellation;
  run_callback(body);
}

}  // namespace magazine::internal
