// The memory of one pool's Bytes: an allocator that knows how much of it is resident, gives pages
// back to the system, and lets its owner move cells so that it can.
//
// Cells of up to 16 KiB are slots in Slabs, and larger ones are Runs of pages or mappings of their
// own. One mutex guards all that. Before it, each stripe has a *front* of freed slots, which serves
// most small cells.
//
// What is resident and in no cell is the *overhead*, which the owner counts against its limit:
// vacant slots, idle pages, the fronts, and cells that are on their way to being freed. It is told
// a figure that is at least that, and that seldom changes.

#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>

#include "base/processor.h"
#include "base/stripe_mutex.h"
#include "pages/cell.h"
#include "pages/runs.h"
#include "pages/slabs.h"

namespace magazine::internal {

class OwnPages {
 public:
  static constexpr uint32_t kFronts = 16;

  OwnPages() = default;
  OwnPages(const OwnPages&) = delete;
  OwnPages& operator=(const OwnPages&) = delete;
  ~OwnPages() { empty_fronts(); }

  // A cell with room for `bytes`, for a pool with this `limit`. Throws std::bad_alloc.
  Cell& allocate(size_t bytes, uint32_t front, uint64_t limit);

  // Faults in a new cell's fresh pages with one call. Make room for them first.
  static void populate(Cell& cell) noexcept;

  // Each must have been through discard().
  void free(CellList cells, uint32_t front) noexcept;
  void free(CellList cells) noexcept;
  static Cell& discard(Cell& cell) noexcept;
  void empty_fronts() noexcept;

  // What each front keeps at most. The owner may hold back half as much before it frees them.
  // Relaxed, like is_due(): a late sight of either only puts some work off.
  size_t bytes_per_front() const { return bytes_per_front_.load(std::memory_order_relaxed); }

  size_t resident_bytes();

  // Whether the owner should evacuate slabs, and then ask for the overhead again.
  bool is_due() const { return is_due_.load(std::memory_order_relaxed); }
  size_t take_overhead() noexcept;

  // Null unless too much is vacant, and there is a slab whose evacuation would help. Meanwhile its
  // `carved` slots have their headers.
  Slab* begin_evacuation() noexcept;
  Cell* allocate_like(const Cell& cell, size_t bytes) noexcept;  // Null if the system refuses.
  void end_evacuation(Slab& slab) noexcept;

 private:
  struct alignas(kCacheLine) Front {
    StripeMutex mutex;  // Others pass it by rather than wait, since its holder may be descheduled.
    size_t bytes = 0;
    std::array<CellList, Cell::kClasses> by_class;
  };

  using Lock = std::unique_lock<StripeMutex>;

  static void empty(Front& front, CellList& cells);
  Lock lock();
  Cell* try_take_from(Front& front, uint32_t size_class);
  Cell* allocate_large(size_t bytes, uint64_t limit);

  size_t most_idle_bytes() const;
  size_t usual_vacant_bytes() const;
  size_t wanted_overhead() const;
  bool is_told_near(size_t wanted) const;
  void review(Lock& held) noexcept;

  std::atomic<bool> is_due_{false};
  std::atomic<size_t> bytes_per_front_{0};

  alignas(kCacheLine) StripeMutex mutex_;  // It comes after the stripes and any KeyLock.
  Runs runs_;
  Slabs slabs_{runs_};
  size_t mapped_bytes_ = 0;
  size_t ordinary_run_bytes_ = 0;
  uint64_t limit_ = UINT64_MAX;
  uint32_t fronts_in_use_ = 1;
  size_t told_overhead_ = 0;
  size_t stuck_vacant_bytes_ = 0;  // What evacuation could not get rid of, when it last gave up.
  bool has_unpinned_ = false;      // Since then.

  std::array<Front, kFronts> fronts_;
};

}  // namespace magazine::internal
