#include "engine/shutdown.h"

#include <chrono>
#include <cstdio>
#include <new>

#include "engine/budget.h"
#include "engine/disposal.h"
#include "engine/flight.h"
#include "engine/lifetime.h"
#include "engine/locked.h"
#include "engine/ranking.h"
#include "engine/removal.h"
#include "engine/reservations.h"
#include "engine/timeout.h"
#include "report/collect.h"
#include "sync/test_hooks.h"

namespace magazine::internal {
namespace {

// Another thread may be in the middle of a lookup, or of destroying a value that it evicted. That
// takes microseconds unless it is descheduled, but a callback may block, so the wait is bounded.
constexpr std::chrono::seconds kLongestSettling{1};

// Returns whether a batch was enough.
bool remove_batch(CacheCore& scope, Reach reach) {
  Locked lock(scope.pool, ForBatch());
  for (size_t i = 0; i < kBatchSize; ++i) {
    Node* node =
        reach == Reach::kOwn ? first_of_own(scope, kOldest).node : first_in(scope, kOldest).node;
    if (node == nullptr) {
      restore_limits(lock, scope);  // The reservation may have been protecting sub-caches.
      return true;
    }
    remove_node(lock, *node, Cause::kClosed);
  }
  return false;
}

void empty_for_good(CacheCore& scope, Reach reach) noexcept {
  {
    const Locked lock(scope.pool);
    for (CacheCore* cache = &scope; cache != nullptr; cache = next_in(scope, reach, *cache)) {
      mark_closed(*cache);
    }
  }
  while (!remove_batch(scope, reach)) {
  }
  collect_garbage(scope.pool);
}

uint64_t count_detached(CacheCore& scope, Reach reach) {
  const Locked lock(scope.pool);
  uint64_t count = 0;
  for (CacheCore* cache = &scope; cache != nullptr; cache = next_in(scope, reach, *cache)) {
    count += cache->detached_nodes();
  }
  return count;
}

// Waits until every value that is still alive has a holder to show for it, so that a clean audit
// means that they are all destroyed.
Audit settled_audit(CacheCore& scope, Reach reach) {
  Audit audit;
  poll_until(InCallback::active() ? std::chrono::seconds(0) : kLongestSettling, [&] {
    audit = count_detached(scope, reach) != 0 ? collect_audit(scope, reach) : Audit{};
    return count_detached(scope, reach) <= audit.leaks.size();
  });
  return audit;
}

void report_leaks(CacheCore& cache) noexcept {
  Audit audit;
  try {
    audit = settled_audit(cache, Reach::kOwn);
    if (audit.clean()) return;
    if (!cache.pool.options.on_leak) {
      std::fprintf(stderr, "magazine: a cache was destroyed while in use: %s",
                   audit.to_string().c_str());
      return;
    }
  } catch (const std::bad_alloc&) {
    std::fputs("magazine: a cache was destroyed while in use; no memory to say more\n", stderr);
    return;
  }
  try {
    cache.pool.options.on_leak(audit);
  } catch (...) {
    report_callback_error(cache, std::current_exception());
  }
}

}  // namespace

void mark_closed(CacheCore& cache) {
  if (cache.closed) return;
  cache.closed = true;
  cache.index.clear();
  supersede_all_loads(cache);
  set_reservation(cache, 0);
  if (cache.parent != nullptr) cache.parent->open_child_names.erase(cache.name);
}

Audit close(CacheCore& scope, Duration timeout) {
  const KeepAlive keep(scope);
  empty_for_good(scope, Reach::kSubtree);
  poll_until(timeout, [&scope] { return count_detached(scope, Reach::kSubtree) == 0; });
  return settled_audit(scope, Reach::kSubtree);
}

void DropHandle::operator()(CacheCore* cache) const noexcept {
  observe_drop_handle(*cache);
  empty_for_good(*cache, Reach::kOwn);
  report_leaks(*cache);
  unreference(*cache, CacheCore::kOwner);
}

}  // namespace magazine::internal
