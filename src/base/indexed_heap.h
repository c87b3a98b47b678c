#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "base/rank.h"

namespace magazine::internal {

// A min-heap whose items know their position, so that any of them can be re-ranked or erased. An
// item may be in several heaps, and keeps its place in heap number n in `positions[n]`.
template <class Item>
class IndexedHeap {
 public:
  // Each level moved costs a cache miss in its item, while a node's children lie side by side.
  static constexpr size_t kArity = 8;

  struct Slot {
    Rank rank;
    Item* item;
  };

  explicit IndexedHeap(uint32_t number) : number_(number) {}

  bool empty() const { return slots_.empty(); }
  std::span<const Slot> slots() const { return slots_; }

  Item& top() const { return *slots_.front().item; }
  Rank top_rank() const { return empty() ? kNever : slots_.front().rank; }
  size_t position_of(const Item& item) const { return item.positions[number_]; }
  Rank rank_of(const Item& item) const { return slots_[position_of(item)].rank; }

  Rank lowest_rank_beside(const Item& item) const {
    if (&top() != &item) return top_rank();
    Rank lowest = kNever;
    for (const Slot& slot : slots().subspan(1, std::min(kArity, slots_.size() - 1))) {
      lowest = std::min(lowest, slot.rank);
    }
    return lowest;
  }

  bool contains(const Item& item) const {
    return position_of(item) < slots_.size() && slots_[position_of(item)].item == &item;
  }

  // After this, pushes up to that size cannot fail.
  void reserve(size_t size) {
    if (size > slots_.capacity()) slots_.reserve(std::max(size, 2 * slots_.capacity()));
  }

  void push(Item& item, Rank rank) {
    slots_.emplace_back();
    settle(slots_.size() - 1, {rank, &item});
  }

  void rerank(Item& item, Rank rank) {
    if (rank_of(item) != rank) settle(position_of(item), {rank, &item});
  }

  // Returns whether the rank was higher.
  bool lower(Item& item, Rank rank) {
    if (rank_of(item) <= rank) return false;
    settle(position_of(item), {rank, &item});
    return true;
  }

  void erase(const Item& item) noexcept {
    const size_t position = position_of(item);
    const Slot last = slots_.back();
    slots_.pop_back();
    if (position < slots_.size()) settle(position, last);
  }

  // Gives up most of what is set aside beyond `size`, if that is much.
  [[gnu::noinline]] void trim(size_t size) noexcept {
    if (slots_.capacity() <= kKeptCapacity || size >= slots_.capacity() / 16) return;
    try {
      std::vector<Slot> smaller;
      smaller.reserve(size);
      smaller.assign(slots_.begin(), slots_.end());
      slots_.swap(smaller);
    } catch (...) {  // NOLINT(bugprone-empty-catch): the larger buffer still serves.
    }
  }

 private:
  static constexpr size_t kKeptCapacity = 8;

  // Moves the hole up or down to where `slot` belongs.
  [[gnu::noinline]] void settle(size_t hole, Slot slot) {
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
    slot.item->positions[number_] = static_cast<uint32_t>(position);
  }

  std::vector<Slot> slots_;
  uint32_t number_;
};

}  // namespace magazine::internal
