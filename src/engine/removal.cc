#include "engine/removal.h"

#include "engine/budget.h"
#include "engine/disposal.h"
#include "engine/expiry.h"
#include "engine/hits.h"
#include "engine/references.h"
#include "sync/test_hooks.h"

namespace magazine::internal {
namespace {

// `state` is the node's at the moment it was marked removed. If that shows references, the last of
// them disposes of the node, under the lock and so after this.
void detach(Locked& lock, Node& node, uint32_t state, Cause cause,
            uint64_t rivals) MAGAZINE_LOCKED {
  CacheCore& cache = node.cache();
  cache.queues.remove(node);
  cache.policy->forget(node, cause, rivals);
  discharge(cache, node);
  update_young_stamps(cache);
  if ((state & Node::kTimed) != 0) stop_timer(cache, node);
  ++cache.counters.departures[static_cast<size_t>(cause)];
  node.set_cause(cause);

  const bool held = (state & Node::kCountMask) != 0;
  Reclaimer& reclaimer = cache.pool.reclaimer;
  if (!held) reclaimer.expect(node.weigh_remains(cache.type));
  if (!held && cache.type.destroy == nullptr && !cache.on_remove.is_set()) {
    tsan_acquire(&node);
    return reclaimer.retire(node);
  }
  cache.references += CacheCore::kDetachedNode;
  if (!held) lock.dispose_later(node);
}

uint32_t mark_removed(PoolCore& pool, Node& node) MAGAZINE_LOCKED {
  count_holders(pool, node);
  yield_point("remove.marking");
  const uint32_t state = node.state.fetch_or(Node::kRemoved);
  yield_point("remove.marked");
  return state;
}

// Marks the node removed if it has exactly `references`. `state` gets the node's.
bool try_mark_removed(PoolCore& pool, Node& node, uint32_t references,
                      uint32_t& state) MAGAZINE_LOCKED {
  count_holders(pool, node);
  state = node.state.load();
  if ((state & Node::kCountMask) != references) return false;
  yield_point("remove.claiming");
  return node.state.compare_exchange_strong(state, state | Node::kRemoved);
}

}  // namespace

void remove_node(Locked& lock, Node& node, Cause cause) noexcept {
  const uint32_t state = mark_removed(lock.pool(), node);
  node.cache().index.erase(node);
  detach(lock, node, state, cause, 0);
}

void remove_replaced(Locked& lock, Node& node) noexcept {
  detach(lock, node, mark_removed(lock.pool(), node), Cause::kReplaced, 0);
}

bool try_remove_node(Locked& lock, Node& node, Cause cause, uint32_t references,
                     uint64_t rivals) noexcept {
  uint32_t state = 0;
  if (!try_mark_removed(lock.pool(), node, references, state)) {
    const bool for_limit = rivals != 0 || node.is(Node::kOversized);
    if (cause != Cause::kEvicted || !for_limit || !node.cache().evicts_held) return false;
    state = mark_removed(lock.pool(), node);
  }
  node.cache().index.erase(node);
  detach(lock, node, state, cause, rivals);
  return true;
}

bool try_watch(PoolCore& pool, Node& node) noexcept {
  count_holders(pool, node);
  uint32_t state = node.state.load();
  do {
    if ((state & Node::kCountMask) == 0) return false;
    yield_point("watch");
  } while (!node.state.compare_exchange_weak(state, state | Node::kWatched));
  return true;
}

void pass_over(PoolCore& pool, Node& node) noexcept {
  if (try_watch(pool, node)) node.cache().queues.of(node).pass_candidate();
}

Displaced::~Displaced() {
  if (replaced_ != nullptr) release(*replaced_, nullptr);
  dispose(before_victim_);
  if (first_victim_ != nullptr) release(*first_victim_, nullptr);
  dispose(after_victim_);
}

void Displaced::keep_replaced(Node& node) noexcept {
  node.state.fetch_add(1);
  replaced_ = &node;
}

void Displaced::keep_victim(Locked& lock, Node& node) noexcept {
  if (first_victim_ != nullptr) return;
  node.state.fetch_add(1);
  first_victim_ = &node;
  before_victim_ = lock.take_disposals();
}

}  // namespace magazine::internal
