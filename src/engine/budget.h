// Totals, limits and reservations.

#pragma once

#include <cstdint>

#include "engine/core.h"
#include "engine/locked.h"
#include "engine/node.h"

namespace magazine::internal {

class Displaced;

// `heft`, and the node's own bytes if its cache charges for them. Throws std::overflow_error.
uint64_t heft_with_overhead(const CacheCore& cache, const Node& node, uint64_t heft);

// Throws std::overflow_error unless the totals can take `added` in place of `removed`.
void check_heft_fits(const CacheCore& cache, uint64_t added, uint64_t removed) MAGAZINE_LOCKED;

// Adds a node to the totals of its cache and every ancestor. If it is over one of their limits by
// itself, it must be held, and is marked to be dropped on release.
void charge(CacheCore& cache, Node& node) noexcept MAGAZINE_LOCKED;
void discharge(CacheCore& cache, Node& node) noexcept MAGAZINE_LOCKED;

bool is_oversized(const CacheCore& cache, uint64_t heft) MAGAZINE_LOCKED;

// Evicts until `origin` and its ancestors are within their limits, or nothing more may go. If
// `displaced` is given, origin must be one that evicts_held, and its own victims are offered to it.
void enforce_limits(Locked& lock, CacheCore& origin,
                    Displaced* displaced = nullptr) noexcept MAGAZINE_LOCKED;

// The same for a caller that has replayed no hits. It replays them if there is anything to evict.
void restore_limits(Locked& lock, CacheCore& origin) noexcept MAGAZINE_LOCKED;

}  // namespace magazine::internal
