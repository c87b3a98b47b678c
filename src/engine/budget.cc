#include "engine/budget.h"

#include <stdexcept>

#include "absl/strings/str_cat.h"
#include "engine/expiry.h"
#include "engine/hits.h"
#include "engine/ranking.h"
#include "engine/removal.h"
#include "engine/reservations.h"

namespace magazine::internal {
namespace {

// On average: malloc's header and rounding, and the node's share of a half-full index.
constexpr uint64_t kUnseenBytesPerNode = 16 + 18;

[[noreturn]] void throw_heft_overflow(uint64_t heft) {
  throw std::overflow_error(
      absl::StrCat("magazine: a heft of ", heft, " would overflow the pool's 64-bit total"));
}

Node* next_victim(CacheCore& scope, CacheCore& origin) MAGAZINE_LOCKED {
  // kForLimit would leave out an entry that evict_while() has passed over for being held.
  if (scope.evicts_held) return first_of_own(scope, kOldest).node;
  if (Node* node = first_in(scope, kForLimit).node) return node;
  return scope.reserved_by_children != 0 ? reserved_victim(scope, origin) : nullptr;
}

// Returns false if there was nothing to try.
bool try_evict_one(Locked& lock, CacheCore& scope, CacheCore& origin,
                   Displaced* displaced) MAGAZINE_LOCKED {
  if (Node* expired = first_expired(lock, scope)) {
    remove_node(lock, *expired, Cause::kExpired);
    return true;
  }
  Node* node = next_victim(scope, origin);
  if (node == nullptr) return false;

  CacheCore& cache = node->cache();
  if (displaced != nullptr && &cache == &origin) displaced->keep_victim(lock, *node);
  if (try_remove_node(lock, *node, Cause::kEvicted, 0, scope.total.count)) {
    prepare_next_eviction(cache);
  } else {
    pass_over(lock.pool(), *node);
  }
  return true;
}

}  // namespace

uint64_t heft_with_overhead(const CacheCore& cache, const Node& node, uint64_t heft) {
  if (!cache.charge_overhead) return heft;
  uint64_t overhead = sizeof(Node) + node.get(Node::kKeySize) + kUnseenBytesPerNode;
  if (cache.max_age != kNever) overhead += sizeof(Timer) + sizeof(IndexedHeap<Timer>::Slot);
  if (heft > kNoLimit - overhead) throw_heft_overflow(heft);
  return heft + overhead;
}

void check_heft_fits(const CacheCore& cache, uint64_t added, uint64_t removed) {
  if (added > kNoLimit - (cache.pool.root->total.heft - removed)) throw_heft_overflow(added);
}

bool is_oversized(const CacheCore& cache, uint64_t heft) {
  for (const CacheCore* level = &cache; level != nullptr; level = level->parent) {
    if (Usage{1, heft}.exceeds(level->limit)) return true;
  }
  return false;
}

void charge(CacheCore& cache, Node& node) noexcept {
  const Usage usage = Usage::of(node);
  bool oversized = false;
  for (CacheCore* level = &cache; level != nullptr; level = level->parent) {
    level->total += usage;
    oversized |= usage.exceeds(level->limit);
    if (level->reserved_heft != 0 && level->total.heft > level->reserved_heft) {
      recheck_reservation(*level);
    }
  }
  if (!oversized) return;
  for (CacheCore* level = &cache; level != nullptr; level = level->parent)
    level->oversized += usage;
  node.state.fetch_or(Node::kOversized);
  try_watch(cache.pool, node);
}

void discharge(CacheCore& cache, Node& node) noexcept {
  const Usage usage = -Usage::of(node);
  for (CacheCore* level = &cache; level != nullptr; level = level->parent) level->total += usage;
  if (!node.is(Node::kOversized)) return;
  for (CacheCore* level = &cache; level != nullptr; level = level->parent)
    level->oversized += usage;
  node.state.fetch_and(~Node::kOversized);
}

void enforce_limits(Locked& lock, CacheCore& origin, Displaced* displaced) noexcept {
  // Inner limits go first, since what they evict also relieves the outer ones.
  for (CacheCore* scope = &origin; scope != nullptr; scope = scope->parent) {
    while (scope->charged().exceeds(scope->limit) &&
           try_evict_one(lock, *scope, origin, displaced)) {
    }
  }
}

void restore_limits(Locked& lock, CacheCore& origin) noexcept {
  for (const CacheCore* scope = &origin; scope != nullptr; scope = scope->parent) {
    if (!scope->charged().exceeds(scope->limit)) continue;
    replay_all_hits(lock.pool());
    return enforce_limits(lock, origin);
  }
}

}  // namespace magazine::internal
