// How a cached node leaves its cache.

#pragma once

#include <cstdint>

#include "engine/core.h"
#include "engine/locked.h"
#include "engine/node.h"

namespace magazine::internal {

// Removes the node whether it is held or not.
void remove_node(Locked& lock, Node& node, Cause cause) noexcept MAGAZINE_LOCKED;

// The same, for a node whose slot in the index has been given to another.
void remove_replaced(Locked& lock, Node& node) noexcept MAGAZINE_LOCKED;

// Removes the node if it has exactly `references`. See EvictionPolicy::forget() for `rivals`.
bool try_remove_node(Locked& lock, Node& node, Cause cause, uint32_t references = 0,
                     uint64_t rivals = 0) noexcept MAGAZINE_LOCKED;

// Arranges for the node's last release to take the lock. Returns false if it is not held.
bool try_watch(PoolCore& pool, Node& node) noexcept MAGAZINE_LOCKED;

// For a node that is its queue's candidate and could not be evicted: moves eviction past it, unless
// it has been released since.
void pass_over(PoolCore& pool, Node& node) noexcept MAGAZINE_LOCKED;

}  // namespace magazine::internal
