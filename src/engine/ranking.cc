#include "engine/ranking.h"

#include <algorithm>

#include "engine/prefetch.h"

namespace magazine::internal {
namespace {

bool is_reserved(const CacheCore& cache, const Node& node) MAGAZINE_LOCKED {
  if (cache.reserved_heft == 0) return false;
  const uint64_t heft = cache.charged().heft;
  return heft <= cache.reserved_heft || heft - cache.reserved_heft < node.heft();
}

// Passes over levels that have all their entries in one child, whose ranks may then stay stale.
CacheCore& narrowed(CacheCore& scope, Order order) MAGAZINE_LOCKED {
  CacheCore* cache = &scope;
  while (!cache->children[order].empty()) {
    CacheCore& child = cache->children[order].top();
    if (child.total.count != cache->total.count || child.reserved_heft != 0) break;
    cache = &child;
  }
  return *cache;
}

}  // namespace

Ranked first_of_own(CacheCore& cache, Order order) {
  if (order == kByDeadline) {
    if (cache.deadlines.top_rank() == kNever) return {};
    return {cache.deadlines.top().node, cache.deadlines.top_rank()};
  }
  Ranked first;
  for (const Queue& queue : cache.queues.in_use()) {
    Node* node = order == kOldest ? queue.oldest() : queue.candidate();
    if (node != nullptr && queue.rank(*node) < first.rank) first = {node, queue.rank(*node)};
  }
  return first;
}

Ranked first_in(CacheCore& outer_scope, Order order) {
  CacheCore& scope = narrowed(outer_scope, order);
  while (true) {
    // Follow the lowest ranks down to a cache whose own entry beats its children.
    CacheCore* cache = &scope;
    Ranked first = first_of_own(*cache, order);
    while (cache->children[order].top_rank() < first.rank) {
      cache = &cache->children[order].top();
      first = first_of_own(*cache, order);
    }

    // Correct the ranks on the way back. Each lap that fails has raised one.
    bool wins = true;
    for (Rank rank = first.rank; cache != &scope; cache = cache->parent) {
      wins = wins && first.node != nullptr;
      if (wins && order == kForLimit && is_reserved(*cache, *first.node)) {
        rank = kNever;
        wins = false;
      }
      IndexedHeap<CacheCore>& siblings = cache->parent->children[order];
      siblings.rerank(cache->positions[order], rank);
      rank = std::min(siblings.top_rank(), first_of_own(*cache->parent, order).rank);
      wins = wins && rank == first.rank;
    }
    if (wins) return first;
  }
}

void prepare_next_eviction(CacheCore& cache) {
  const Ranked next = first_of_own(cache, kForLimit);
  prefetch_next_victim(cache, next.node);
  if (cache.parent == nullptr || cache.parent->total.count == cache.total.count) return;
  IndexedHeap<CacheCore>& siblings = cache.parent->children[kForLimit];
  const Rank rank = std::min(next.rank, cache.children[kForLimit].top_rank());
  if (&siblings.top() != &cache || rank <= siblings.top_rank()) return;  // Only ever raise it.
  siblings.rerank(0, rank);
  prefetch_cache(siblings.top());
}

void lower_rank(CacheCore& cache, Order order, Rank rank) {
  for (CacheCore* child = &cache; child->parent != nullptr; child = child->parent) {
    IndexedHeap<CacheCore>& siblings = child->parent->children[order];
    if (siblings.rank_at(child->positions[order]) <= rank) return;
    siblings.rerank(child->positions[order], rank);
  }
}

void update_ancestors_slow(CacheCore& cache) {
  if (cache.parent == nullptr) return;
  const Rank unheld = first_of_own(cache, kUnheld).rank;
  lower_rank(cache, kForLimit, unheld);
  lower_rank(cache, kUnheld, unheld);
  lower_rank(cache, kOldest, first_of_own(cache, kOldest).rank);
}

void recheck_reservation(CacheCore& cache) {
  if (cache.parent == nullptr) return;
  const Rank own = first_of_own(cache, kForLimit).rank;
  lower_rank(cache, kForLimit, std::min(own, cache.children[kForLimit].top_rank()));
}

}  // namespace magazine::internal
