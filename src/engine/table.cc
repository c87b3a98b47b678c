#include "engine/table.h"

#include <sys/mman.h>

#include <cstring>
#include <new>

namespace magazine::internal {
namespace {

// Tables this large come from the kernel already zeroed, so no insert pays for clearing one, and
// go straight back to it.
constexpr size_t kMappedBytes = size_t{256} << 10;

constexpr std::align_val_t kAlignment{kCacheLine};

void* allocate_zeroed(size_t bytes) noexcept {
  if (bytes < kMappedBytes) {
    void* memory = ::operator new(bytes, kAlignment, std::nothrow);
    return memory != nullptr ? std::memset(memory, 0, bytes) : nullptr;
  }
  void* memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return memory != MAP_FAILED ? memory : nullptr;
}

}  // namespace

Table* Table::create(size_t buckets) noexcept {
  static_assert(sizeof(Table) == kCacheLine);
  void* memory = allocate_zeroed((buckets + 1) * kCacheLine);
  return memory != nullptr ? ::new (memory) Table(buckets) : nullptr;
}

void Table::destroy(Table* table) noexcept {
  if (table == nullptr) return;
  if (table->bytes() < kMappedBytes) {
    ::operator delete(table, kAlignment);
  } else {
    munmap(table, table->bytes());
  }
}

void Table::insert(Node& node, uint64_t hash) {
  for (size_t i = hash & mask_;; ++i) {
    Bucket& probed = bucket(i);
    const uint64_t control = probed.control.load(std::memory_order_relaxed);
    if (const uint64_t vacant = ~control & kHighBits; vacant != 0) {
      const size_t slot = first_slot(vacant);
      // The slot goes last. A reader that still has the tag of its former node may look at it now,
      // and must not find the node before a fresh search can.
      probed.control.store(control | (tag(hash) << (8 * slot)), std::memory_order_release);
      yield_point("table.half_inserted");
      probed.slots[slot].store(&node, std::memory_order_release);
      return;
    }
    count_overflow(i, +1);
  }
}

void Table::erase(const Node& node, uint64_t hash) {
  const Found found = locate(node, hash);
  if (found.node == nullptr) return;
  Bucket& owner = bucket(found.bucket);
  const uint64_t control = owner.control.load(std::memory_order_relaxed);
  owner.control.store(control & ~(uint64_t{0xff} << (8 * found.slot)), std::memory_order_release);
  owner.slots[found.slot].store(nullptr, std::memory_order_release);
  for (size_t i = hash & mask_; i < found.bucket; ++i) count_overflow(i, -1);
}

void Table::replace(const Node& node, Node& replacement, uint64_t hash) {
  const Found found = locate(node, hash);
  if (found.node == nullptr) return;
  bucket(found.bucket).slots[found.slot].store(&replacement, std::memory_order_release);
}

void Table::count_overflow(size_t index, int change) {
  std::atomic<uint64_t>& control = bucket(index).control;
  const uint64_t old = control.load(std::memory_order_relaxed);
  // A count that reaches its maximum stays there, which only makes searches go further.
  if ((old >> kOverflowShift) == 0xff) return;
  control.store(old + (static_cast<uint64_t>(change) << kOverflowShift), std::memory_order_release);
}

}  // namespace magazine::internal
