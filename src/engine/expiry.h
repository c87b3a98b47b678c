// Ages. Each cache keeps a heap of its timers under ranks no later than their deadlines: a hit that
// restarts an age only writes the timer, and the heap is corrected when that rank comes due.

#pragma once

#include <cstdint>

#include "engine/core.h"
#include "engine/locked.h"
#include "engine/node.h"

namespace magazine::internal {

enum class Visit : uint8_t { kPeek, kUse };

// Without the lock, for a node that is kTimed. A "no" is a hint that is_expired() must confirm.
bool check_fresh(const CacheCore& cache, Node& node, Visit visit) noexcept;

Rank deadline_of(const CacheCore& cache, const Timer& timer) noexcept;

inline bool is_expired(Locked& lock, const Node& node) MAGAZINE_LOCKED {
  if (!node.is(Node::kTimed)) return false;
  const Rank deadline = deadline_of(node.cache(), *node.timer());
  return deadline != kNever && deadline <= lock.now();
}

// The cached node under `key`, after removing it if it has expired.
Node* find_fresh(Locked& lock, CacheCore& cache, KeyView key, uint64_t hash) MAGAZINE_LOCKED;

// Gives an unpublished node a timer if its cache has a max_age. Throws std::bad_alloc.
void prepare_timer(CacheCore& cache, Node& node);

// These add a node's timer to the heap, which must have room, and take it out.
void start_timer(CacheCore& cache, Node& node) noexcept MAGAZINE_LOCKED;
void stop_timer(CacheCore& cache, Node& node) noexcept MAGAZINE_LOCKED;

// Null if nothing in the subtree has expired. It reads the clock only if something there can.
Node* first_expired_slow(Locked& lock, CacheCore& scope) MAGAZINE_LOCKED;
inline Node* first_expired(Locked& lock, CacheCore& scope) MAGAZINE_LOCKED {
  return scope.pool.timers != 0 ? first_expired_slow(lock, scope) : nullptr;
}

// Removes all that has expired in the subtree, releasing the lock between batches.
Usage reap(CacheCore& scope);

}  // namespace magazine::internal
