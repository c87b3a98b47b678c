#include "support/invariants.h"

#include <algorithm>

#include "engine/core.h"
#include "engine/expiry.h"
#include "engine/locked.h"
#include "engine/ranking.h"

namespace magazine::test {
namespace {

using namespace internal;

#define REQUIRE(condition) \
  if (!(condition)) return #condition

#define PASS_ON(check) \
  if (const char* broken = (check)) return broken

const char* check_node(CacheCore& cache, const Queue& queue, const Node& node) MAGAZINE_LOCKED {
  const uint32_t state = node.state.load();
  const bool watched = (state & Node::kWatched) != 0;
  REQUIRE(&node.cache() == &cache);
  REQUIRE(&cache.queues.of(node) == &queue);
  REQUIRE((state & Node::kRemoved) == 0);
  REQUIRE(cache.closed || cache.index.find(node.key(), node.key().hash()) == &node);
  REQUIRE(node.stamp() <= cache.pool.last_stamp);
  REQUIRE(!watched || (state & Node::kCountMask) != 0);
  REQUIRE(!watched || (state & Node::kUncounted) == 0);
  REQUIRE(watched || (state & Node::kOversized) == 0);
  REQUIRE(watched || !queue.is_passed(node));
  REQUIRE(((state & Node::kTimed) != 0) == (node.timer() != nullptr));
  REQUIRE(cache.max_age == kNever || node.timer() != nullptr || cache.closed);
  if (const Timer* timer = node.timer()) {
    REQUIRE(timer->node == &node);
    REQUIRE(cache.deadlines.slots()[timer->position].item == timer);
    REQUIRE(cache.closed || cache.deadlines.rank_at(timer->position) <= deadline_of(cache, *timer));
  }
  return nullptr;
}

struct Sums {
  Usage total;
  Usage oversized;
  uint64_t timers = 0;
};

const char* check_queue(CacheCore& cache, const Queue& queue, Sums& sums) MAGAZINE_LOCKED {
  Usage usage;
  const Node* older = nullptr;
  for (const Node* node = queue.oldest(); node != nullptr; older = node, node = node->newer) {
    REQUIRE(node->older == older);
    REQUIRE(older == nullptr || older->stamp() < node->stamp());
    PASS_ON(check_node(cache, queue, *node));
    usage += Usage::of(*node);
    if (node->is(Node::kOversized)) sums.oversized += Usage::of(*node);
    if (node->is(Node::kTimed)) ++sums.timers;
  }
  REQUIRE(queue.newest() == older);
  REQUIRE(queue.count() == usage.count && queue.heft() == usage.heft);
  REQUIRE(queue.candidate() == nullptr || !queue.candidate()->is(Node::kRemoved));
  sums.total += usage;
  return nullptr;
}

template <class Item>
const char* check_heap(const IndexedHeap<Item>& heap) {
  const auto slots = heap.slots();
  for (size_t i = 0; i < slots.size(); ++i) {
    REQUIRE(*slots[i].position == i);
    REQUIRE(i == 0 || slots[(i - 1) / IndexedHeap<Item>::kArity].rank <= slots[i].rank);
  }
  return nullptr;
}

const char* check_ranks(CacheCore& cache) MAGAZINE_LOCKED {
  for (const Order order : {kForLimit, kUnheld, kOldest, kByDeadline}) {
    PASS_ON(check_heap(cache.children[order]));
    REQUIRE(cache.children[order].slots().size() == cache.children[kOldest].slots().size());
    if (cache.parent == nullptr) continue;
    const auto& slot = cache.parent->children[order].slots()[cache.positions[order]];
    REQUIRE(slot.item == &cache);
    if (order == kForLimit && cache.reserved_heft != 0) continue;
    REQUIRE(slot.rank <= first_of_own(cache, order).rank);
    REQUIRE(slot.rank <= cache.children[order].top_rank());
  }
  return check_heap(cache.deadlines);
}

const char* check_cache(CacheCore& cache) MAGAZINE_LOCKED {
  Sums sums;
  for (const Queue& queue : cache.queues.in_use()) PASS_ON(check_queue(cache, queue, sums));
  size_t indexed = 0;
  cache.index.for_each([&indexed](const Node& /*node*/) { ++indexed; });
  REQUIRE(indexed == cache.index.size());
  REQUIRE(indexed == (cache.closed ? 0 : sums.total.count));
  REQUIRE(sums.timers == cache.deadlines.slots().size());

  uint64_t reserved = 0;
  for (const auto& child : cache.children[kOldest].slots()) {
    sums.total += child.item->total;
    sums.oversized += child.item->oversized;
    reserved += std::max(child.item->reserved_heft, child.item->reserved_by_children);
  }
  REQUIRE(sums.total == cache.total);
  REQUIRE(sums.oversized == cache.oversized);
  REQUIRE(reserved == cache.reserved_by_children);

  // Over a limit, whatever is left has been found held, unless a reservation may account for it.
  // A hit makes such an entry a candidate again, but it stays watched.
  if (cache.charged().exceeds(cache.limit) && reserved == 0) {
    const Node* candidate = first_in(cache, kUnheld).node;
    REQUIRE(candidate == nullptr || candidate->is(Node::kWatched));
  }
  return check_ranks(cache);
}

// A record is filled after the count goes up and vacated before it goes down. Other threads may be
// between those steps, so the record is read on both sides of the count.
const char* check_hold(const Hold& hold) MAGAZINE_LOCKED {
  const uint32_t serial = hold.serial.load();
  const uintptr_t word = hold.word.load();
  if (word == 0 || (word & Hold::kUncounted) != 0) return nullptr;
  const auto* node = reinterpret_cast<const Node*>(word);  // NOLINT(performance-no-int-to-ptr)
  const uint32_t state = node->state.load();
  const uint64_t detached = node->cache().detached_nodes();
  if (hold.word.load() != word || hold.serial.load() != serial) return nullptr;
  REQUIRE((state & Node::kCountMask) != 0);
  REQUIRE((state & Node::kRemoved) == 0 || detached != 0);
  return nullptr;
}

const char* check_holds(PoolCore& pool) MAGAZINE_LOCKED {
  for (const std::unique_ptr<Lane>& lane : pool.lanes) {
    for (const Hold& hold : lane->holds.uncounted()) PASS_ON(check_hold(hold));
    for (const auto* chunk = &lane->holds.first_chunk(); chunk != nullptr; chunk = chunk->next) {
      for (const Hold& hold : chunk->holds) PASS_ON(check_hold(hold));
    }
  }
  return nullptr;
}

const char* check(CacheCore& scope, Reach reach) {
  const Locked lock(scope.pool);
  for (CacheCore* cache = &scope; cache != nullptr; cache = next_in(scope, reach, *cache)) {
    PASS_ON(check_cache(*cache));
  }
  return reach == Reach::kSubtree ? check_holds(scope.pool) : nullptr;
}

}  // namespace

const char* broken_invariant(const Scope& scope) {
  return check(Access::core(scope), Reach::kSubtree);
}

const char* broken_invariant_on_drop(CacheCore& cache) {
  return check(cache, cache.parent == nullptr ? Reach::kSubtree : Reach::kOwn);
}

}  // namespace magazine::test
