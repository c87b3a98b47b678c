#include "pages/own_pages.h"

#include <algorithm>
#include <bit>
#include <new>
#include <utility>

#include "base/assert.h"
#include "base/test_hooks.h"
#include "magazine/internal/ownership.h"
#include "pages/system.h"

namespace magazine::internal {
namespace {

// Each size in use takes a page at least, so a smaller pool does better with malloc.
constexpr uint64_t kSmallestPoolWithPages = 256 << 10;

constexpr size_t kLargeHeaderBytes = sizeof(size_t) + sizeof(Cell);

// Beyond the first share of the cells' bytes, sparse slabs are evacuated. Beyond the second, of the
// small cells', any are, although that copies several bytes for each that it frees.
constexpr size_t kUsedPerUsualVacant = 48;
constexpr size_t kUsedPerMostVacant = 6;

// A fresh page costs more than filling it does, so runs of mixed lengths need this many to spare.
constexpr size_t kRunBytesPerIdle = 8;

// So do slabs, and a few values that are written again and again.
constexpr size_t kLimitPerIdle = 256;
constexpr size_t kMostIdleForFewValues = 1 << 20;

constexpr uint64_t kOrdinaryCellsPerLimit = 16;

// Between all the fronts, and for each.
constexpr size_t kUsedPerFrontByte = 256;
constexpr size_t kMostBytesPerFront = 128 << 10;

// Each change of the overhead takes all the pool's locks.
size_t step_from(size_t bytes) { return bytes == 0 ? 0 : std::max(bytes / 8, system_page_size()); }

Cell& make_large(char* start, size_t bytes, Cell::Home home) {
  unpoison(start, kLargeHeaderBytes);
  ::new (start) size_t(bytes);
  return *::new (start + sizeof(size_t)) Cell{.home = home};
}

Run extent_of(Cell& large) {
  return {reinterpret_cast<char*>(&large) - sizeof(size_t), large.bytes()};
}

}  // namespace

OwnPages::Lock OwnPages::lock() {
  mutex_.lock(StripeMutex::Wait::kYielding);
  return {mutex_, std::adopt_lock};
}

[[gnu::noinline]] Cell& OwnPages::allocate(size_t bytes, uint32_t front, uint64_t limit) {
  if (bytes > PTRDIFF_MAX / 2) throw std::bad_alloc();
  if (limit < kSmallestPoolWithPages) {
    const size_t all = kLargeHeaderBytes + bytes;
    auto* start = static_cast<char*>(::operator new(all));
    return make_large(start, malloc_bytes(all), Cell::Home::kMalloc);
  }
  Cell* cell = nullptr;
  if (sizeof(Cell) + bytes > Cell::kLargestSmall) {
    cell = allocate_large(whole_pages(kLargeHeaderBytes + bytes), limit);
  } else {
    const uint32_t size_class =
        size_class_of((sizeof(Cell) + bytes + Cell::kUnit - 1) / Cell::kUnit);
    cell = try_take_from(fronts_[front], size_class);
    if (cell == nullptr) {
      Lock held = lock();
      limit_ = limit;
      fronts_in_use_ = std::max(fronts_in_use_, front + 1);
      cell = slabs_.take(size_class);
      review(held);
    }
  }
  if (cell == nullptr) throw std::bad_alloc();
  unpoison(cell->contents(), bytes);
  return *cell;
}

Cell* OwnPages::try_take_from(Front& front, uint32_t size_class) {
  const Lock held(front.mutex, std::try_to_lock);
  Cell* cell = held ? front.by_class[size_class].pop() : nullptr;
  if (cell != nullptr) front.bytes -= Cell::slot_bytes(size_class);
  return cell;
}

Cell* OwnPages::allocate_large(size_t bytes, uint64_t limit) {
  if (bytes > Runs::kLargest) {
    char* start = map_pages(bytes, system_page_size());
    if (start == nullptr) return nullptr;
    const Lock held = lock();
    mapped_bytes_ += bytes;
    return &make_large(start, bytes, Cell::Home::kMapping);
  }
  const bool is_ordinary = bytes <= limit / kOrdinaryCellsPerLimit;
  Lock held = lock();
  const size_t resident_before = runs_.resident_bytes();
  const Run run = runs_.take(bytes);
  if (run.empty()) return nullptr;
  const bool has_fresh_pages = runs_.resident_bytes() != resident_before;
  limit_ = limit;
  ordinary_run_bytes_ += is_ordinary ? bytes : 0;
  review(held);
  Cell& cell = make_large(run.data(), bytes, Cell::Home::kRun);
  cell.is_ordinary = is_ordinary;
  cell.has_fresh_pages = has_fresh_pages;
  return &cell;
}

void OwnPages::populate(Cell& cell) noexcept {
  if (cell.has_fresh_pages) populate_pages(extent_of(cell).data(), cell.bytes());
}

Cell* OwnPages::allocate_like(const Cell& cell, size_t bytes) noexcept {
  const Lock held = lock();
  Cell* like = slabs_.take(cell.size_class);
  if (like != nullptr) unpoison(like->contents(), bytes);
  return like;
}

Cell& OwnPages::discard(Cell& cell) noexcept {
  if (cell.home == Cell::Home::kSlab) {
    constexpr size_t kLinked = sizeof(Cell) + sizeof(Cell*);
    poison(reinterpret_cast<char*>(&cell) + kLinked, cell.bytes() - kLinked);
  }
  return cell;
}

// A front that overflows starts afresh, or it would fill up with the sizes that nobody wants.
[[gnu::noinline]] void OwnPages::free(CellList cells, uint32_t front_number) noexcept {
  CellList rest;
  Front& front = fronts_[front_number];
  if (const Lock held(front.mutex, std::try_to_lock); held) {
    const size_t most = bytes_per_front();
    while (Cell* cell = cells.pop()) {
      if (cell->home != Cell::Home::kSlab || cell->bytes() > most) {
        rest.push(*cell);
        continue;
      }
      if (front.bytes + cell->bytes() > most) empty(front, rest);
      front.bytes += cell->bytes();
      front.by_class[cell->size_class].push(*cell);
    }
    cells = rest;
  }
  free(cells);
}

void OwnPages::empty(Front& front, CellList& cells) {
  if (std::exchange(front.bytes, 0) == 0) return;
  for (CellList& list : front.by_class) {
    while (Cell* cell = list.pop()) cells.push(*cell);
  }
}

void OwnPages::empty_fronts() noexcept {
  CellList cells;
  for (Front& front : fronts_) {
    if (const Lock held(front.mutex, std::try_to_lock); held) empty(front, cells);
  }
  free(cells);
}

[[gnu::noinline]] void OwnPages::free(CellList cells) noexcept {
  CellList in_runs;
  size_t unmapped = 0;
  while (Cell* cell = cells.pop()) {
    if (cell->home == Cell::Home::kMalloc) {
      ::operator delete(extent_of(*cell).data());
    } else if (cell->home == Cell::Home::kMapping) {
      unmapped += cell->bytes();
      unmap_pages(extent_of(*cell).data(), cell->bytes());
    } else {
      in_runs.push(*cell);
    }
  }
  if (in_runs.empty() && unmapped == 0) return;

  Lock held = lock();
  mapped_bytes_ -= unmapped;
  while (Cell* cell = in_runs.pop()) {
    if (cell->home == Cell::Home::kSlab) {
      slabs_.give_back(*cell);
    } else {
      ordinary_run_bytes_ -= cell->is_ordinary ? cell->bytes() : 0;
      runs_.give_back(extent_of(*cell));
    }
  }
  review(held);
}

size_t OwnPages::resident_bytes() {
  const Lock held = lock();
  return runs_.resident_bytes() + mapped_bytes_;
}

size_t OwnPages::most_idle_bytes() const {
  const size_t used = slabs_.used_bytes() + ordinary_run_bytes_;
  return std::max(ordinary_run_bytes_ / kRunBytesPerIdle,
                  std::min({used, limit_ / kLimitPerIdle, kMostIdleForFewValues}));
}

size_t OwnPages::usual_vacant_bytes() const {
  return (slabs_.used_bytes() + ordinary_run_bytes_) / kUsedPerUsualVacant;
}

bool OwnPages::is_told_near(size_t wanted) const {
  return wanted <= told_overhead_ && told_overhead_ <= wanted + (2 * step_from(wanted));
}

size_t OwnPages::wanted_overhead() const {
  return most_idle_bytes() + std::max(usual_vacant_bytes(), slabs_.vacant_bytes()) +
         slabs_.frame_bytes() + (3 * size_t{fronts_in_use_} * bytes_per_front() / 2);
}

// After any change. It gives the idle pages that are too many back to the system, and unlocks.
void OwnPages::review(Lock& held) noexcept {
  while (runs_.idle_bytes() > most_idle_bytes()) {
    const Run run = runs_.take_idle();
    held.unlock();
    yield_point("pages.releasing");
    release_pages(run.data(), run.size());
    held = lock();
    runs_.give_back_released(run);
  }

  // Rounded, so that it is seldom written.
  const size_t per_front =
      std::min(slabs_.used_bytes() / kUsedPerFrontByte / fronts_in_use_, kMostBytesPerFront);
  if (std::bit_floor(per_front) != bytes_per_front()) {
    bytes_per_front_.store(std::bit_floor(per_front), std::memory_order_relaxed);
  }

  const size_t vacant = slabs_.vacant_bytes();
  stuck_vacant_bytes_ = std::min(stuck_vacant_bytes_, vacant);
  const bool is_due =
      !is_told_near(wanted_overhead()) ||
      vacant > std::max(usual_vacant_bytes(), stuck_vacant_bytes_ + step_from(stuck_vacant_bytes_));
  if (is_due != this->is_due()) is_due_.store(is_due, std::memory_order_relaxed);
  held.unlock();
}

size_t OwnPages::take_overhead() noexcept {
  Lock held = lock();
  const size_t wanted = wanted_overhead();
  if (!is_told_near(wanted)) told_overhead_ = wanted + step_from(wanted);
  const size_t overhead = told_overhead_;
  review(held);
  return overhead;
}

Slab* OwnPages::begin_evacuation() noexcept {
  const Lock held = lock();
  const size_t vacant = slabs_.vacant_bytes();
  if (vacant <= usual_vacant_bytes()) return nullptr;
  const auto sparseness = vacant > slabs_.used_bytes() / kUsedPerMostVacant
                              ? Slabs::Sparseness::kAny
                              : Slabs::Sparseness::kAQuarter;
  Slab* slab = slabs_.begin_evacuation(sparseness);
  // Nobody says when a cell is no longer held, so the pinned slabs get one more try.
  if (slab == nullptr && !std::exchange(has_unpinned_, true)) {
    slabs_.unpin_all();
    slab = slabs_.begin_evacuation(sparseness);
  }
  if (slab == nullptr) {
    has_unpinned_ = false;
    stuck_vacant_bytes_ = vacant;
  }
  return slab;
}

void OwnPages::end_evacuation(Slab& slab) noexcept {
  Lock held = lock();
  slabs_.end_evacuation(slab);
  review(held);
}

}  // namespace magazine::internal
