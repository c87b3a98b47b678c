// What the pool's own allocator gives out.

#pragma once

#include <cstddef>
#include <cstdint>

#include "pages/size_class.h"

namespace magazine::internal {

// This header, and then its owner's bytes, which are aligned to 16. A *small* cell is a slot of a
// Slab. Any other starts a run, a mapping or an allocation, after a word that has the size of that.
struct Cell {
  enum class Home : uint8_t { kSlab, kRun, kMapping, kMalloc };

  static constexpr size_t kUnit = 16;
  static constexpr size_t kLargestSmall = 16 << 10;
  static constexpr uint32_t kClasses = size_class_of(kLargestSmall / kUnit) + 1;
  static constexpr size_t slot_bytes(uint32_t size_class) {
    return kUnit * largest_in_class(size_class);
  }

  static Cell& of(void* contents) { return static_cast<Cell*>(contents)[-1]; }
  char* contents() { return reinterpret_cast<char*>(this + 1); }

  // All that it takes up.
  size_t bytes() const {
    return home == Home::kSlab ? slot_bytes(size_class) : reinterpret_cast<const size_t*>(this)[-1];
  }

  // While it is free.
  Cell*& next() { return *reinterpret_cast<Cell**>(contents()); }

  uint32_t offset_in_slab = 0;
  Home home = Home::kSlab;
  uint8_t size_class = 0;
  bool is_ordinary : 1 = true;  // It is not so large that the pool could have only a few.
  bool has_fresh_pages : 1 = false;

  // The owner's, which says what may be moved. It is zero while the cell is free.
  uint8_t mark = 0;
};
static_assert(sizeof(Cell) == 8);

// Free cells, last in first out.
class CellList {
 public:
  bool empty() const { return first_ == nullptr; }

  void push(Cell& cell) {
    cell.next() = first_;
    first_ = &cell;
  }

  Cell* pop() {
    Cell* cell = first_;
    if (cell != nullptr) first_ = cell->next();
    return cell;
  }

 private:
  Cell* first_ = nullptr;
};

}  // namespace magazine::internal
