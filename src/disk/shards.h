// A SlotTable in parts, by the top bits of the hash, so that threads seldom meet and no resize is
// long. No part's mutex is held during a system call or user code, or with another's.

#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <new>
#include <span>
#include <vector>

#include "disk/slot_table.h"

namespace magazine::internal::disk {

template <class S>
struct TableShard {
  using Slot = S;

  // Without memory it stays as it is.
  void tidy(uint64_t floor) noexcept {
    try {
      table.tidy(floor);
    } catch (const std::bad_alloc&) {
      // The dead slots are harmless.
    }
  }

  std::mutex mutex;
  SlotTable<Slot> table;
  bool is_closed = false;
};

template <class Shard>
class Shards {
 public:
  using Slot = typename Shard::Slot;

  // A locked shard. At its end it adds any change in the table's size to the total.
  class Lock {
   public:
    Lock(Shard& shard, std::atomic<uint64_t>& total)
        : lock_(shard.mutex), shard_(shard), total_(total), bytes_(shard.table.bytes()) {}
    ~Lock() {
      if (shard_.table.bytes() != bytes_) total_ += shard_.table.bytes() - bytes_;
    }

    Shard* operator->() const { return &shard_; }

   private:
    const std::lock_guard<std::mutex> lock_;
    Shard& shard_;
    std::atomic<uint64_t>& total_;
    const uint64_t bytes_;
  };

  // `bits` is at least 1.
  Shards(int bits, std::atomic<uint64_t>& total)
      : bits_(bits), shards_(size_t{1} << bits), total_(total) {
    for (Shard& shard : shards_) shard.table = SlotTable<Slot>(bits);
  }
  ~Shards() {
    for (const Shard& shard : shards_) total_ -= shard.table.bytes();
  }

  Lock lock(uint64_t hash) { return {shards_[number_of(hash)], total_}; }

  // One at a time, in order of hash.
  template <class Visit>
  void for_each(Visit visit) {
    for (Shard& shard : shards_) visit(Lock(shard, total_));
  }

  // Throws std::bad_alloc.
  void assign(std::span<const Slot> sorted, uint64_t floor) {
    while (!sorted.empty()) {
      const size_t number = number_of(sorted.front().hash);
      const auto is_its = [&](const Slot& slot) { return number_of(slot.hash) == number; };
      const auto end = std::ranges::partition_point(sorted, is_its);
      lock(sorted.front().hash)->table.assign({sorted.begin(), end}, floor);
      sorted = {end, sorted.end()};
    }
  }

 private:
  size_t number_of(uint64_t hash) const { return hash >> (64 - bits_); }

  const int bits_;
  std::vector<Shard> shards_;
  std::atomic<uint64_t>& total_;
};

}  // namespace magazine::internal::disk
