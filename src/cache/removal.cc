#include "cache/removal.h"

#include "absl/base/optimization.h"
#include "base/test_hooks.h"
#include "cache/books.h"
#include "cache/disposal.h"
#include "store/references.h"

namespace magazine::internal {

Fate mark_removed(CacheCore& cache, const KeyLock& key, Node& node, Cause cause,
                  std::optional<uint32_t> references) noexcept {
  Census census(cache.pool.roll, key, node);
  const bool has_disposal = cache.has_disposal();
  while (true) {
    const State state = census.state();
    if (ABSL_PREDICT_FALSE(state.is_removed())) return Fate::kTooLate;
    if (ABSL_PREDICT_FALSE(references && state.count() != *references)) return Fate::kStayed;
    const Fate fate = state.count() != 0 ? Fate::kDetached
                      : has_disposal     ? Fate::kDoomed
                                         : Fate::kGone;

    // The count goes up first, because the last holder may dispose of it the instant it is marked.
    if (ABSL_PREDICT_FALSE(fate == Fate::kDetached)) cache.lifetime.add_detached();
    yield_point(references ? "remove.claiming" : "remove.marking");
    const State removed = state.removed(cause);
    if (ABSL_PREDICT_TRUE(census.try_change(fate == Fate::kGone ? removed.half_done() : removed))) {
      yield_point("remove.marked");
      return fate;
    }
    if (fate == Fate::kDetached) Lifetime::drop_detached(cache);  // It still has cached nodes.
  }
}

[[gnu::noinline, gnu::flatten]] Fate remove_node(Locked& lock, Node& node, Cause cause,
                                                 std::optional<uint32_t> references,
                                                 uint64_t rivals) noexcept {
  CacheCore& cache = node.cache();
  lock.count_steps(1);
  Fate fate{};
  {
    KeyLock key(cache.index, nullptr, node.key().hash());
    fate = mark_removed(cache, key, node, cause, references);
    if (ABSL_PREDICT_FALSE(!has_left(fate))) return fate;
    if (ABSL_PREDICT_FALSE(cause == Cause::kRemoved))
      cache.flights.supersede(node.key());  // Its refresh.
    key.erase(node);
  }
  Tab(lock, cache).unbook(node, rivals);
  dispose_if_doomed(lock, cache, node, fate);
  return fate;
}

[[gnu::noinline]] bool try_watch(Node& node) noexcept {
  const KeyLock key(node.cache().index, nullptr, node.key().hash());
  Census census(node.cache().pool.roll, key, node);
  do {
    if (census.state().is_removed() || census.state().count() == 0) return false;
    yield_point("watch");
  } while (!census.try_change(census.state().in(State::kWatched)));
  return true;
}

// A node that a lease has removed is in the way until the lease is settled.
[[gnu::noinline]] void pass_over(Node& node) noexcept {
  if (try_watch(node) || node.state().is_removed()) node.cache().order().pass(node);
}

bool try_pin_unheld(Node& node) noexcept {
  const KeyLock key(node.cache().index, nullptr, node.key().hash());
  Census census(node.cache().pool.roll, key, node);
  do {
    if (census.state().is_removed() || census.state().count() != 0) return false;
  } while (!census.try_change(census.state().pinned()));
  tsan_acquire(&node);
  return true;
}

Displaced::~Displaced() {
  if (replaced_ != nullptr) release(*replaced_, nullptr);
  dispose(before_victim_);
  if (first_victim_ != nullptr) release(*first_victim_, nullptr);
  dispose(after_victim_);
}

void Displaced::keep_replaced(Node& node) noexcept {
  node.add_references(1);
  replaced_ = &node;
}

[[gnu::noinline]] void Displaced::keep_victim(Locked& lock, Node& node) noexcept {
  if (first_victim_ != nullptr) return;
  for (State state = node.state(); !state.is_removed();) {
    if (!node.try_change(state, state.pinned())) continue;
    first_victim_ = &node;
    before_victim_ = lock.take_disposals();
    return;
  }
}

}  // namespace magazine::internal
