// Keeping caches within their limits.
//
// Whatever adds to a total evicts for it before it lets go of the lock, as long as its own stripe
// or one batch is enough. Otherwise it is *overdrawn* meanwhile, and totals wait for it. While one
// call is draining a limit batch by batch, the others evict only as much as they add.

#pragma once

#include <atomic>
#include <cstdint>

#include "dispose/disposal.h"
#include "engine/core.h"

namespace magazine::internal {

class Displaced;

// What an eviction is for.
struct Pressure {
  Usage added;
  Displaced* displaced = nullptr;  // Is given the victims of the cache, which evicts_held.
  const Node* inserted = nullptr;  // It goes last, even from a cache that evicts_held.
};

// Evicts until `origin` and its ancestors are within their limits, or nothing more may go. It may
// widen or pause the lock.
void evict_for_limits(WriteLock& lock, Shard& origin,
                      const Pressure& pressure = {}) noexcept MAGAZINE_LOCKED;

// The rest needs all the stripes.

// One batch for the limits of `scope` alone. Returns whether there is more.
bool evict_batch(WriteLock& lock, CacheCore& scope) noexcept MAGAZINE_LOCKED;

// Throws std::overflow_error unless the totals can take `added` in place of `removed`.
[[gnu::cold]] void check_heft_fits(CacheCore& cache, uint64_t added,
                                   uint64_t removed) MAGAZINE_LOCKED;

// For a cached node: takes it out of what counts against limits, or puts it back.
void set_oversized(CacheCore& cache, Node& node, bool oversized) noexcept MAGAZINE_LOCKED;

// For a cached node that is held, and has just come or changed its heft. If it cannot fit, it stays
// only until its last release.
[[gnu::cold]] void check_oversized(CacheCore& cache, Node& node) noexcept MAGAZINE_LOCKED;

// For a cached node that is prepared for the heft. It does not evict.
void change_heft(CacheCore& cache, Node& node, uint64_t heft) noexcept MAGAZINE_LOCKED;

// In limit_change.cc.
void set_limit(CacheCore& scope, uint64_t Limits::* which, uint64_t limit);
void change_ceiling(CacheCore& root, const std::atomic<uint64_t>& ceiling);

}  // namespace magazine::internal
