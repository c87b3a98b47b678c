// Small cells, in slabs of equal slots. Plain single-threaded code.
//
// A class has no pages of its own for good: a slab goes back to the Runs as soon as it is empty, so
// no size can starve another. New cells go in the fullest slabs, which lets the others drain. One
// that survivors keep sparse can be *evacuated* by its cells' owner.

#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/intrusive_list.h"
#include "pages/cell.h"
#include "pages/runs.h"

namespace magazine::internal {

// At the start of its run.
struct Slab {
  Cell& slot(uint32_t index);

  Slab* next = nullptr;
  Slab** link = nullptr;
  CellList free;
  uint32_t bytes = 0;
  uint16_t slots = 0;
  uint16_t carved = 0;  // The later slots have never been used, and have no header.
  uint16_t used = 0;
  uint8_t size_class = 0;
  bool is_evacuating = false;
};

class Slabs {
 public:
  // How much of a slab must be vacant for evacuating it to be worth the copying.
  enum class Sparseness : uint8_t { kAQuarter, kAny };

  explicit Slabs(Runs& runs) : runs_(runs) {}

  Cell* take(uint32_t size_class) noexcept;  // Null if the system refuses.
  void give_back(Cell& cell) noexcept;

  // One of the sparsest slabs whose cells would take less memory elsewhere, or null. It gives out
  // no more slots, and stays even if it empties, until its evacuation ends.
  Slab* begin_evacuation(Sparseness sparseness) noexcept;

  // If cells remain, the slab is *pinned*: it is the first to be filled, and is not offered again
  // until it changes or unpin_all() is called.
  void end_evacuation(Slab& slab) noexcept;
  void unpin_all() noexcept;

  // The slabs' bytes are in slots that are used or vacant, and in their headers and ends.
  size_t used_bytes() const { return used_bytes_; }
  size_t vacant_bytes() const { return slot_bytes_ - used_bytes_; }
  size_t frame_bytes() const { return all_bytes_ - slot_bytes_; }

 private:
  static constexpr size_t kQuarters = 4;

  struct Class {
    // The slabs that have a vacant slot, the emptiest quarter first and the pinned ones last.
    std::array<IntrusiveList<Slab>, kQuarters + 1> open;
    size_t used = 0;
    size_t slots = 0;
    size_t leaving_slots = 0;  // Those of the slabs that are being evacuated, which are no room.
  };

  size_t bytes_for_new_slab(uint32_t size_class) const;
  Slab* add_slab(uint32_t size_class) noexcept;
  bool is_worth_evacuating(const Slab& slab) const;
  void refile(Slab& slab) noexcept;

  Runs& runs_;
  std::array<Class, Cell::kClasses> classes_;
  size_t used_bytes_ = 0;
  size_t slot_bytes_ = 0;
  size_t all_bytes_ = 0;
};

}  // namespace magazine::internal
