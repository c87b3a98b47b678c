// How references are taken and given up.
//
// A *counted* reference is one in Node::state. It is taken by a CAS that fails once the node is
// kRemoved, and eviction sets kRemoved by a CAS that fails unless the count is zero, so exactly one
// of the two wins. The last release of a kRemoved or kWatched node has work to do, and so is made
// under the pool's lock; any other touches nothing after its CAS.
//
// Counting makes every hit write the node, so cores that share a popular key take turns at its
// cache line. Such a node is marked kUncounted, and a thread may then hold it by naming it in one
// of its own few Hold records. The holder writes its record and then reads the flag; whoever needs
// the true count clears the flag and then reads all those records, counting the ones that name the
// node. All four steps are sequentially consistent, so at least one side sees the other.

#pragma once

#include <atomic>
#include <cstdint>
#include <source_location>

#include "engine/core.h"
#include "engine/hold_table.h"
#include "engine/lane.h"
#include "engine/locked.h"
#include "engine/node.h"
#include "sync/test_hooks.h"

namespace magazine::internal {

// Takes a reference without writing the node. Null if the node is no longer kUncounted, or the
// thread has no record to spare.
[[gnu::always_inline]] inline Hold* try_hold_uncounted(Lane& lane, Node& node,
                                                       std::source_location site,
                                                       ThreadIdentity thread) {
  Hold* hold = lane.holds.vacant_uncounted();
  if (hold == nullptr) return nullptr;
  lane.describe(*hold, site, thread);
  uintptr_t announced = Hold::word_for(node) | Hold::kUncounted;
  hold->word.exchange(announced);
  yield_point("uncounted.announced");
  if ((node.state.load() & Node::kUncounted) != 0) [[likely]] {
    return hold;
  }
  // Withdrawing fails if the reference was counted meanwhile, and so is good after all.
  return hold->word.compare_exchange_strong(announced, 0) ? nullptr : hold;
}

// The calling thread's place in one cache, with a Hold ready for the reference it is about to take.
// Everything that can fail happens in the constructor. No user code may run between that and
// record(), since a nested call would take the same Hold.
class Caller {
 public:
  Caller(CacheCore& cache, std::source_location site)
      : pool_(cache.pool), site_(site), thread_(pool_.identify_thread()), tally_(tally_in(cache)) {
    if (!is_tracked(site)) return;
    hold_ = &lane().holds.vacant();
    if (pool_.options.capture_stacks && hold_->trace.load() == nullptr) [[unlikely]] {
      hold_->trace.store(new Trace);
    }
  }

  Lane& lane() const { return tally_.lane; }
  Tally& tally() const { return tally_; }

  // Wraps a counted reference that the caller has taken, and shows it to audits.
  Ref record(Node& node, const ValueType& type) const noexcept {
    if (hold_ == nullptr) {
      ++lane().holds_taken;
    } else {
      lane().describe(*hold_, site_, thread_);
      if (pool_.options.capture_stacks) hold_->capture_stack(pool_.now());
      hold_->publish(node);
    }
    return {&node, hold_, node.value(type)};
  }

  Hold* try_hold_uncounted(Node& node) const noexcept {
    return internal::try_hold_uncounted(lane(), node, site_, thread_);
  }

 private:
  Tally& tally_in(CacheCore& cache) const {
    Tally* tally = cache.tallies.find(thread_.index);
    return tally != nullptr ? *tally : enrol(cache, thread_.index);
  }
  static Tally& enrol(CacheCore& cache, uint32_t thread_index);

  const PoolCore& pool_;
  const std::source_location site_;
  const ThreadIdentity thread_;
  Tally& tally_;
  Hold* hold_ = nullptr;
};

[[noreturn]] void throw_too_many_references();

// Takes a counted reference unless the node is removed. `state` is a recent value of node.state.
inline bool try_pin(Node& node, uint32_t state) {
  do {
    if ((state & Node::kRemoved) != 0) return false;
    if ((state & Node::kCountMask) >= Node::kMaxReferences) throw_too_many_references();
    yield_point("pin");
  } while (!node.state.compare_exchange_weak(state, state + 1));
  return true;
}

// A reference that audits do not show, to a node that the caller has pinned.
inline Ref untracked(Node& node) { return {&node, nullptr, node.value(node.cache().type)}; }

// Moves every uncounted reference into the count, and stops new ones.
void count_holders_slow(PoolCore& pool, Node& node) noexcept MAGAZINE_LOCKED;
inline void count_holders(PoolCore& pool, Node& node) noexcept MAGAZINE_LOCKED {
  if (node.is(Node::kUncounted)) count_holders_slow(pool, node);
}

// Takes a counted reference to a cached node if it has no other.
bool try_pin_unheld(PoolCore& pool, Node& node) noexcept MAGAZINE_LOCKED;

}  // namespace magazine::internal
