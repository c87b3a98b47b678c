#include "cache/extension.h"

#include <new>
#include <utility>

#include "cache/audit.h"
#include "cache/callback_frame.h"
#include "cache/core.h"
#include "cache/eviction.h"
#include "cache/expiry.h"
#include "cache/limits.h"
#include "cache/locked.h"
#include "cache/shutdown.h"
#include "magazine/internal/tsan.h"
#include "store/references.h"

namespace magazine::internal {

Audit audit_own(CacheCore& cache) { return collect_audit(cache, Reach::kOwn); }

const ValueType& value_type_of(const CacheCore& cache) { return cache.type; }
std::string path_of(const CacheCore& cache) { return cache.path(); }
bool is_closed(const CacheCore& cache) { return cache.is_closed(); }

uint64_t max_count_of(CacheCore& cache) {
  const Locked lock(cache.pool);
  return cache.limit().count;
}

CacheCore& root_of(CacheCore& cache) { return cache.root(); }
bool is_byte_pool(const CacheCore& cache) { return cache.counts_bytes; }

PoolHeft pool_heft(CacheCore& root) {
  const Locked lock(root.pool);
  return {root.charged().heft, root.chosen_limits().heft, root.chosen_limits().ceiling,
          root.total().count};
}

void set_ceiling(CacheCore& root, uint64_t heft) {
  {
    // A plain rise recalls no leases, since the monitor sees nothing while it waits for them.
    const Locked lock(root.pool);
    Limits limits = root.chosen_limits();
    if (heft >= std::exchange(limits.ceiling, heft) && root.oversized().count == 0) {
      return root.choose_limits(limits);
    }
  }
  set_limit(root, &Limits::ceiling, heft);
}

Shedding::Shedding(CacheCore& root, std::chrono::microseconds nap) noexcept : root_(root) {
  root.pool.brakes.set_nap(nap);
}
Shedding::~Shedding() { root_.pool.brakes.set_nap({}); }

void limit_bursts(CacheCore& root, uint64_t bytes) { root.pool.brakes.limit_bursts(bytes); }

void lift_ceiling(CacheCore& root) noexcept {
  limit_bursts(root, 0);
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

void reap_if_due(CacheCore& root) {
  if (Locked lock(root.pool);
      root.total().count == 0 ||  // The user's clock may have gone with the caches.
      root.soonest_deadline() == kNever || root.soonest_deadline() > lock.now()) {
    return;
  }
  reap(root);
}

void settle_leases_with_ages(CacheCore& root) {
  Locked lock(root.pool);
  if (!root.pool.lessor.has_leases()) return;
  // In a large tree, recalling is cheaper than finding out.
  uint32_t steps = 0;
  for (const CacheCore* cache = &root; cache != nullptr; cache = cache->next_in(root)) {
    if (cache->deadlines().times_new_nodes() || ++steps == kBatchSize) {
      return root.pool.lessor.recall(lock, root);
    }
  }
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
