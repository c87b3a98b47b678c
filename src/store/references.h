// How references are taken and given up.
//
// A *counted* reference is one in the node's State. It is taken by a CAS that fails once the node
// is removed, and eviction marks the node by a CAS that fails unless the count is zero, so exactly
// one of the two wins. The last release of a removed or kWatched node has work to do; any other
// touches nothing after its CAS.
//
// Counting makes every hit write the node twice, and cores that share a popular key take turns at
// its cache line. So a node's third use makes it kUncounted, and a thread then holds it by the same
// quick record that protected its lookup. The holder writes its record and then reads the mode.
// Whoever needs the true count changes the mode and then reads all those records, counting the ones
// that name the node. All four steps are sequentially consistent, so one side sees the other.
//
// Counting, like every change of mode but those by a use or a release, needs the KeyLock.

#pragma once

#include <atomic>
#include <cstdint>
#include <utility>

#include "base/test_hooks.h"
#include "base/waiting.h"
#include "store/hold_table.h"
#include "store/index.h"
#include "store/lane.h"
#include "store/node.h"

namespace magazine::internal {

[[noreturn]] void throw_too_many_references();

// For a search that has found a node replaced, and so begins again. A node that is being moved is
// marked just before its copy is in the index, so one that finds the same node again waits a
// little.
class Retry {
 public:
  void after(const Node* replaced) {
    if (std::exchange(last_, replaced) == replaced) backoff_.wait();
  }

 private:
  const Node* last_ = nullptr;
  Backoff backoff_{"move.wait"};
};

// Whether a reference brings the node a step closer to kUncounted.
enum class Popularity : uint8_t { kUnchanged, kRises };

// Takes a counted reference unless the node is removed. `state` is a recent one of the node's.
inline bool try_pin(Node& node, State state, Popularity popularity = Popularity::kUnchanged) {
  do {
    if (state.is_removed()) return false;
    if (state.count() >= State::kMaxReferences) throw_too_many_references();
    yield_point("pin");
  } while (
      !node.try_change(state, (popularity == Popularity::kRises ? state.used() : state).pinned()));
  return true;
}

// Empties an announced record, unless it has been counted meanwhile and so stands for a reference.
inline bool try_withdraw(Hold& hold, const Node& node) {
  uintptr_t announced = Hold::word_for(node) | Hold::kUncounted;
  return hold.word.compare_exchange_strong(announced, 0);
}

// Empties a complete record. Returns whether it stood for a counted reference.
inline bool vacate(Hold& hold) {
  // Acquire: if count_holders() took the mark away, its increment comes before our decrement.
  if ((hold.word.load(std::memory_order_acquire) & Hold::kUncounted) == 0) {
    hold.vacate();
    return true;
  }
  yield_point("uncounted.releasing");
  return (hold.word.exchange(0) & Hold::kUncounted) == 0;
}

// Makes an announced record stand for a counted reference that the caller has just taken.
inline void mark_counted(Hold& hold, Node& node) {
  const bool counted_twice = (hold.word.exchange(Hold::word_for(node)) & Hold::kUncounted) == 0;
  if (counted_twice) node.drop_reference();
}

// Moves the node's uncounted references into its count, and returns its state, which is kCounting.
// It needs the KeyLock, whose hash this is.
[[gnu::cold]] State count_holders(const Index& index, uint64_t hash, Node& node);

// A view of a node's state in which all of its references are in the count.
class ExactState {
 public:
  ExactState(const Index& index, const KeyLock& key, Node& node)
      : index_(index), hash_(key.hash()), node_(node), state_(node.state()) {
    count_if_uncounted();
  }
  ExactState(const ExactState&) = delete;
  ExactState& operator=(const ExactState&) = delete;
  ~ExactState() {
    while (state_.is(State::kCounting) && !try_change(state_.in(State::kUnused))) {
    }
  }

  State state() const { return state_; }

  // If it fails, state() is up to date again.
  bool try_change(State desired) {
    State seen = state_;
    const bool has_changed = node_.try_change(seen, desired);
    state_ = has_changed ? desired : seen;
    if (!has_changed) count_if_uncounted();
    return has_changed;
  }

 private:
  void count_if_uncounted() {
    if (state_.is(State::kUncounted)) state_ = count_holders(index_, hash_, node_);
  }

  const Index& index_;
  const uint64_t hash_;
  Node& node_;
  State state_;
};

}  // namespace magazine::internal
