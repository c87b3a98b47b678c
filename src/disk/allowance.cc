#include "disk/allowance.h"

#include <algorithm>

#include "disk/shelf.h"

namespace magazine::internal::disk {

// The most is what a fast device writes while a busy machine passes over the writer once or twice.
uint64_t Allowance::queue_room() const { return std::min<uint64_t>(pool_bytes_ / 8, 16 << 20); }

// With the queue, that leaves a quarter of the pool to entries, however large the disk is.
uint64_t Allowance::index_room() const { return pool_bytes_ / 8 * 5; }

bool Allowance::try_queue(uint64_t bytes) {
  const uint64_t room = queue_room();
  uint64_t queued = queued_;
  do {
    if (queued != 0 && queued + bytes > room) return false;
  } while (!queued_.compare_exchange_weak(queued, queued + bytes));
  return true;
}

// Each step takes a pass over the indexes, and frees enough for the next to be far off.
void Allowance::fit_indexes(const Log& log) noexcept {
  if (index_bytes <= index_room()) return;
  const std::lock_guard lock(mutex_);
  const uint64_t end = log.end();
  for (uint64_t floor = std::max(floor_.load(), log.head());;) {
    floor_ = floor;
    for (Shelf* shelf : shelves_) shelf->tidy();
    if (index_bytes <= index_room() / 8 * 7 || floor >= end) return;
    floor += ((end - floor) / 8) + 1;
  }
}

void Allowance::add(Shelf& shelf) {
  const std::lock_guard lock(mutex_);
  shelves_.insert(&shelf);
}

void Allowance::remove(Shelf& shelf) noexcept {
  const std::lock_guard lock(mutex_);
  shelves_.erase(&shelf);
}

}  // namespace magazine::internal::disk
