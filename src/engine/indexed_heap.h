#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <vector>

#include "engine/node.h"

namespace magazine::internal {

// A min-heap whose items know their position, so that any of them can be re-ranked or erased.
// Each item lends the heap a size_t to keep that position in.
template <class Item>
class IndexedHeap {
 public:
  // Each level moved costs a cache miss in its item, while a node's children lie side by side.
  static constexpr size_t kArity = 8;

  struct Slot {
    Rank rank;
    Item* item;
    size_t* position;
  };

  bool empty() const { return slots_.empty(); }
  std::span<const Slot> slots() const { return slots_; }

  Item& top() const { return *slots_.front().item; }
  Rank top_rank() const { return empty() ? kNever : slots_.front().rank; }
  Rank rank_at(size_t position) const { return slots_[position].rank; }

  // After this, `extra` pushes cannot fail.
  void reserve(size_t extra) {
    if (slots_.size() + extra <= slots_.capacity()) return;
    slots_.reserve(std::max(slots_.size() + extra, 2 * slots_.size()));
  }

  void push(Item& item, size_t& position, Rank rank) {
    slots_.emplace_back();
    settle(slots_.size() - 1, {rank, &item, &position});
  }

  void rerank(size_t position, Rank rank) {
    if (slots_[position].rank == rank) return;
    if (slots_.size() == 1) {
      slots_[0].rank = rank;
      return;
    }
    settle(position, {rank, slots_[position].item, slots_[position].position});
  }

  void erase(size_t position) noexcept {
    const Slot last = slots_.back();
    slots_.pop_back();
    if (position < slots_.size()) settle(position, last);
    if (slots_.capacity() > kKeptCapacity && slots_.size() < slots_.capacity() / 16) compact();
  }

 private:
  static constexpr size_t kKeptCapacity = 64;

  void compact() noexcept {
    try {
      slots_.shrink_to_fit();
    } catch (...) {  // NOLINT(bugprone-empty-catch): the larger buffer still serves.
    }
  }

  // Moves the hole up or down to where `slot` belongs.
  void settle(size_t hole, Slot slot) {
    while (hole > 0 && slot.rank < slots_[(hole - 1) / kArity].rank) {
      const size_t parent = (hole - 1) / kArity;
      place(hole, slots_[parent]);
      hole = parent;
    }
    for (size_t first = (hole * kArity) + 1; first < slots_.size(); first = (hole * kArity) + 1) {
      size_t lowest = first;
      Rank lowest_rank = slots_[first].rank;
      for (size_t i = first + 1; i < std::min(first + kArity, slots_.size()); ++i) {
        lowest = slots_[i].rank < lowest_rank ? i : lowest;
        lowest_rank = std::min(lowest_rank, slots_[i].rank);
      }
      if (slot.rank <= lowest_rank) break;
      place(hole, slots_[lowest]);
      hole = lowest;
    }
    place(hole, slot);
  }

  void place(size_t position, const Slot& slot) {
    slots_[position] = slot;
    *slot.position = position;
  }

  std::vector<Slot> slots_;
};

}  // namespace magazine::internal
