// A hash table that is always from 76% to 90% full, unless it is tiny. One that doubles, as
// Abseil's does, is at times under half full, and an index may take only 32 bytes for an entry.
//
// It is linear probing with the slots in order of hash. So a search for what is absent ends as soon
// as one for what is there, and to resize is one pass in order, which is cheap enough to do often.

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace magazine::internal::disk {

// A Slot has a `hash`, which is zero if it is empty, and a `position` in the log. Those before a
// `floor` are dead, and go when the table is next rebuilt.
template <class Slot>
class SlotTable {
 public:
  // All its hashes have the same `shared_bits` at the top.
  explicit SlotTable(int shared_bits = 0) : shared_bits_(shared_bits) {}

  size_t count() const { return count_; }
  size_t bytes() const { return slots_.capacity() * sizeof(Slot); }
  std::span<const Slot> slots() const { return slots_; }  // In order, with empty ones between.

  Slot* find(uint64_t hash) {
    const size_t at = lower_bound(hash);
    return at < slots_.size() && slots_[at].hash == hash ? &slots_[at] : nullptr;
  }

  void prefetch(uint64_t hash) const { __builtin_prefetch(slots_.data() + home_of(hash)); }

  // Adds or replaces. If it throws std::bad_alloc, the slot is not added.
  void put(const Slot& slot, uint64_t floor) {
    if (Slot* present = find(slot.hash)) return void(*present = slot);
    if (count_ >= homes_ * 90 / 100 || is_loose()) rebuild(floor);
    const size_t at = lower_bound(slot.hash);
    size_t vacant = at;
    while (vacant < slots_.size() && slots_[vacant].hash != 0) ++vacant;
    if (vacant == slots_.size()) lengthen(slots_, vacant + kTail);
    std::move_backward(&slots_[at], &slots_[vacant], &slots_[vacant] + 1);
    slots_[at] = slot;
    ++count_;
  }

  bool erase(uint64_t hash) noexcept {
    const Slot* found = find(hash);
    if (found == nullptr) return false;
    auto at = static_cast<size_t>(found - slots_.data());
    for (; at + 1 < slots_.size() && slots_[at + 1].hash != 0 && home_of(slots_[at + 1].hash) <= at;
         ++at) {
      slots_[at] = slots_[at + 1];
    }
    slots_[at] = {};
    --count_;
    return true;
  }

  // Drops the dead and gives back spare memory. Throws std::bad_alloc.
  void tidy(uint64_t floor) {
    if (count_ == 0) return clear();
    if (floor > swept_floor_ || is_loose()) rebuild(floor);
  }

  // `sorted` is in order of hash, with none twice. Throws std::bad_alloc.
  void assign(std::span<const Slot> sorted, uint64_t floor) {
    const auto is_live = [floor](const Slot& slot) {
      return slot.hash != 0 && slot.position >= floor;
    };
    SlotTable next(shared_bits_);
    next.count_ = static_cast<size_t>(std::ranges::count_if(sorted, is_live));
    next.homes_ = (next.count_ * 100 / 79) + kSpareHomes;
    next.swept_floor_ = floor;
    lengthen(next.slots_, next.homes_ + kTail);
    size_t at = 0;
    for (const Slot& slot : sorted) {
      if (!is_live(slot)) continue;
      at = std::max(at, next.home_of(slot.hash));
      if (at == next.slots_.size()) lengthen(next.slots_, at + kTail);
      next.slots_[at++] = slot;
    }
    *this = std::move(next);
  }

  void clear() noexcept { *this = SlotTable(shared_bits_); }

 private:
  static constexpr size_t kSpareHomes = 4;
  static constexpr size_t kTail =
      8;  // A probe does not wrap round, but runs on past the last home.

  static void lengthen(std::vector<Slot>& slots, size_t size) {
    slots.reserve(size);  // By itself, resize() would double it.
    slots.resize(size);
  }

  size_t home_of(uint64_t hash) const {
    return static_cast<size_t>((static_cast<__uint128_t>(hash << shared_bits_) * homes_) >> 64);
  }

  size_t lower_bound(uint64_t hash) const {
    size_t at = home_of(hash);
    while (at < slots_.size() && slots_[at].hash != 0 && slots_[at].hash < hash) ++at;
    return at;
  }

  bool is_loose() const { return homes_ > (count_ * 100 / 76) + (2 * kSpareHomes); }
  void rebuild(uint64_t floor) { assign(slots_, floor); }

  std::vector<Slot> slots_;
  size_t homes_ = 0;
  size_t count_ = 0;
  uint64_t swept_floor_ = 0;
  int shared_bits_;
};

}  // namespace magazine::internal::disk
