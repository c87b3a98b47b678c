// The memory that a Disk may take for the caches of one pool: for the records in its queue, and
// for their indexes.

#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <unordered_set>

#include "disk/log.h"

namespace magazine::internal::disk {

class Shelf;

class Allowance {
 public:
  // `max_bytes` is the pool's, or the largest number if it has none.
  explicit Allowance(uint64_t max_bytes) : pool_bytes_(max_bytes) {}

  uint64_t pool_bytes() const { return pool_bytes_; }
  void set_pool_bytes(uint64_t max_bytes) { pool_bytes_ = max_bytes; }

  // What the pool is to be charged. The queue's room counts whether it is used or not: if each
  // record were charged as it came, that would evict the next, and so on until the queue was full.
  uint64_t bytes() const { return queue_room() + index_bytes; }
  uint64_t queue_room() const;

  // One that is larger than the room fits an empty queue, or no large value could ever be saved.
  bool try_queue(uint64_t bytes);
  void unqueue(uint64_t bytes) { queued_ -= bytes; }

  // The indexes have given up the records before this.
  uint64_t floor() const { return floor_; }

  // Raises the floor until the indexes fit.
  void fit_indexes(const Log& log) noexcept;

  void add(Shelf& shelf);
  void remove(Shelf& shelf) noexcept;

  std::atomic<uint64_t> index_bytes{0};

 private:
  uint64_t index_room() const;

  std::atomic<uint64_t> pool_bytes_;
  std::atomic<uint64_t> queued_{0};
  std::atomic<uint64_t> floor_{0};
  std::mutex mutex_;
  std::unordered_set<Shelf*> shelves_;
};

}  // namespace magazine::internal::disk
