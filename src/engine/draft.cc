#include "engine/draft.h"

#include <utility>

#include "engine/budget.h"
#include "engine/disposal.h"
#include "engine/expiry.h"
#include "engine/hits.h"
#include "engine/ranking.h"
#include "engine/removal.h"
#include "sync/test_hooks.h"

namespace magazine::internal {
namespace {

SpareNodes* own_spares(const CacheCore& cache) {
  const Tally* tally = cache.tallies.find(cache.pool.identify_thread().index);
  return tally != nullptr ? &tally->lane.spare_nodes : nullptr;
}

}  // namespace

Draft::Draft(CacheCore& cache, const KeyArg& key)
    : cache_(cache),
      hash_(key.hash()),
      node_(Node::allocate(cache, key.view(), cache.type, own_spares(cache))) {}

Draft::~Draft() {
  if (node_ == nullptr) return;
  if (has_value_) {
    set_uncached_cause(Cause::kRemoved);
    destroy_value(cache_, *node_);
  }
  Node::deallocate(node_, nullptr);
}

void Draft::complete(std::optional<uint64_t> heft) {
  has_value_ = true;
  node_->set_heft(heft_with_overhead(cache_, *node_, heft ? *heft : cache_.weigher(value())));
  prepare_timer(cache_, *node_);
}

Node& Draft::publish(Locked& lock, Node* old, Displaced* displaced) {
  check_heft_fits(cache_, node_->heft(), old != nullptr ? old->heft() : 0);
  prepare_timer(cache_, *node_);  // In case the cache has just got a max_age.
  if (node_->is(Node::kTimed)) cache_.deadlines.reserve(1);
  if (old == nullptr) cache_.index.reserve();

  // Nothing fails from here on.
  Node& node = *std::exchange(node_, nullptr);
  if (node.is(Node::kTimed)) start_timer(cache_, node);
  if (old == nullptr) {
    cache_.index.insert(node, hash_);
  } else {
    if (displaced != nullptr) displaced->keep_replaced(*old);
    cache_.index.replace(*old, node, hash_);
    remove_replaced(lock, *old);
  }
  yield_point("insert.published");
  cache_.policy->admit(node);
  update_ancestors(cache_);
  charge(cache_, node);
  update_young_stamps(cache_);
  ++cache_.counters.inserts;
  enforce_limits(lock, cache_, displaced);
  if (displaced != nullptr) displaced->finish(lock);
  return node;
}

Node& Draft::hand_back_uncached() noexcept {
  set_uncached_cause(cache_.closed ? Cause::kClosed : Cause::kRemoved);
  node_->state.fetch_or(Node::kRemoved);
  cache_.references += CacheCore::kDetachedNode;
  return *std::exchange(node_, nullptr);
}

void Draft::set_uncached_cause(Cause cause) {
  if (cache_.notify == Notify::kAllValues) node_->set_cause(cause);
}

}  // namespace magazine::internal
