#include "pages/slabs.h"

#include <algorithm>
#include <new>

#include "base/assert.h"
#include "pages/system.h"

namespace magazine::internal {
namespace {

constexpr size_t kSlabHeaderBytes = 40;
static_assert(sizeof(Slab) <= kSlabHeaderBytes && (kSlabHeaderBytes + sizeof(Cell)) % 16 == 0);

// A new slab is this small beside its class, so a rare size wastes little. One held cell can keep a
// whole slab, so it is not made larger than need be either.
constexpr size_t kSlabsPerClass = 32;
constexpr size_t kLargestWanted = 32 << 10;

// It is made up to this much longer, to lose less at its end.
constexpr size_t kMostStretch = 4;
constexpr size_t kBytesPerLostByte = 32;

Slab& slab_of(Cell& cell) {
  return *reinterpret_cast<Slab*>(reinterpret_cast<char*>(&cell) - cell.offset_in_slab);
}

}  // namespace

Cell& Slab::slot(uint32_t index) {
  char* first = reinterpret_cast<char*>(this) + kSlabHeaderBytes;
  return *reinterpret_cast<Cell*>(first + (index * Cell::slot_bytes(size_class)));
}

size_t Slabs::bytes_for_new_slab(uint32_t size_class) const {
  const size_t slot = Cell::slot_bytes(size_class);
  const size_t in_use = classes_[size_class].used * slot;
  const size_t wanted = std::min(in_use / kSlabsPerClass, kLargestWanted);
  size_t bytes = whole_pages(std::max(wanted, kSlabHeaderBytes + slot));
  const size_t most = std::min(kMostStretch * bytes, in_use / 4);
  const auto lost = [slot](size_t all) { return (all - kSlabHeaderBytes) % slot; };
  while (lost(bytes) * kBytesPerLostByte > bytes && bytes < most) bytes += system_page_size();
  return bytes;
}

Slab* Slabs::add_slab(uint32_t size_class) noexcept {
  const Run run = runs_.take(bytes_for_new_slab(size_class));
  if (run.empty()) return nullptr;
  unpoison(run.data(), kSlabHeaderBytes);
  const size_t slots = (run.size() - kSlabHeaderBytes) / Cell::slot_bytes(size_class);
  classes_[size_class].slots += slots;
  slot_bytes_ += slots * Cell::slot_bytes(size_class);
  all_bytes_ += run.size();
  return ::new (run.data()) Slab{.free = {},
                                 .bytes = static_cast<uint32_t>(run.size()),
                                 .slots = static_cast<uint16_t>(slots),
                                 .size_class = static_cast<uint8_t>(size_class)};
}

Cell* Slabs::take(uint32_t size_class) noexcept {
  Class& kind = classes_[size_class];
  Slab* slab = nullptr;
  for (size_t i = kind.open.size(); slab == nullptr && i-- != 0;) slab = kind.open[i].first();
  if (slab == nullptr) slab = add_slab(size_class);
  if (slab == nullptr) return nullptr;

  Cell* cell = slab->free.pop();
  if (cell == nullptr) {
    auto* place = reinterpret_cast<char*>(&slab->slot(slab->carved++));
    unpoison(place, sizeof(Cell));
    cell = ::new (place)
        Cell{.offset_in_slab = static_cast<uint32_t>(place - reinterpret_cast<char*>(slab)),
             .size_class = slab->size_class};
  }
  ++slab->used;
  ++kind.used;
  used_bytes_ += cell->bytes();
  refile(*slab);
  return cell;
}

void Slabs::give_back(Cell& cell) noexcept {
  Slab& slab = slab_of(cell);
  MAGAZINE_ASSERT(cell.mark == 0 && slab.used != 0);
  slab.free.push(cell);
  --slab.used;
  --classes_[slab.size_class].used;
  used_bytes_ -= cell.bytes();
  if (!slab.is_evacuating) refile(slab);
}

void Slabs::refile(Slab& slab) noexcept {
  Class& kind = classes_[slab.size_class];
  IntrusiveList<Slab>::erase(slab);
  if (slab.used == slab.slots) return;
  if (slab.used != 0) return kind.open[((kQuarters * slab.used) - 1) / slab.slots].push(slab);
  kind.slots -= slab.slots;
  slot_bytes_ -= slab.slots * Cell::slot_bytes(slab.size_class);
  all_bytes_ -= slab.bytes;
  runs_.give_back({reinterpret_cast<char*>(&slab), slab.bytes});
}

// Either the others have room for its cells, or the class has shrunk, and smaller slabs will do.
bool Slabs::is_worth_evacuating(const Slab& slab) const {
  const Class& kind = classes_[slab.size_class];
  const size_t vacant = size_t{slab.slots} - slab.used;
  return kind.slots - kind.used >= kind.leaving_slots + slab.slots ||
         vacant * Cell::slot_bytes(slab.size_class) >= 2 * bytes_for_new_slab(slab.size_class);
}

Slab* Slabs::begin_evacuation(Sparseness sparseness) noexcept {
  const size_t quarters = sparseness == Sparseness::kAny ? kQuarters : kQuarters - 1;
  for (size_t quarter = 0; quarter < quarters; ++quarter) {
    for (Class& kind : classes_) {
      Slab* slab = kind.open[quarter].first();
      if (slab == nullptr || !is_worth_evacuating(*slab)) continue;
      IntrusiveList<Slab>::erase(*slab);
      slab->is_evacuating = true;
      kind.leaving_slots += slab->slots;
      return slab;
    }
  }
  return nullptr;
}

void Slabs::end_evacuation(Slab& slab) noexcept {
  MAGAZINE_ASSERT(slab.is_evacuating && slab.used < slab.slots);
  slab.is_evacuating = false;
  classes_[slab.size_class].leaving_slots -= slab.slots;
  slab.used != 0 ? classes_[slab.size_class].open.back().push(slab) : refile(slab);
}

void Slabs::unpin_all() noexcept {
  for (Class& kind : classes_) {
    while (Slab* slab = kind.open.back().first()) refile(*slab);
  }
}

}  // namespace magazine::internal
