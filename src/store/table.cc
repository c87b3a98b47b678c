#include "store/table.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <new>

#include "base/waiting.h"
#include "pages/system.h"

namespace magazine::internal {
namespace {

// A table this large takes too long to clear at once, and its memory is worth giving back.
constexpr size_t kLargeBytes = size_t{256} << 10;

constexpr std::align_val_t kAlignment{kCacheLine};

// Lookups go all over a table, and with small pages would mostly miss the TLB.
constexpr size_t kHugePage = size_t{2} << 20;

// Applies to the whole pages among these bytes.
void advise(uintptr_t start, size_t bytes, int advice) {
  const size_t before = -start & (system_page_size() - 1);
  madvise(std::bit_cast<void*>(start + before), (bytes - before) & -system_page_size(), advice);
}

// Both return where the buckets start, with at least a line before them, or null.
char* allocate_buckets(size_t bytes) noexcept {
  void* memory = ::operator new(kCacheLine + bytes, kAlignment, std::nothrow);
  return memory != nullptr ? static_cast<char*>(memory) + kCacheLine : nullptr;
}

char* map_buckets(size_t bytes) noexcept {
  const size_t alignment = bytes >= kHugePage ? kHugePage : system_page_size();
  void* memory =
      mmap(nullptr, alignment + bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) return nullptr;
  const size_t before = -(std::bit_cast<uintptr_t>(memory) + system_page_size()) & (alignment - 1);
  const size_t after = alignment - system_page_size() - before;
  char* buckets = static_cast<char*>(memory) + before + system_page_size();
  if (before != 0) munmap(memory, before);
  if (after != 0) munmap(buckets + bytes, after);
  return buckets;
}

}  // namespace

Table Table::create(size_t buckets, Source source) noexcept {
  const size_t bytes = buckets * kCacheLine;
  const bool is_mapped = bytes >= kLargeBytes && source == Source::kFastest;
  char* memory = is_mapped ? map_buckets(bytes) : allocate_buckets(bytes);
  if (memory == nullptr) return Table();
  ::new (memory - kCacheLine) Header{.cleared = is_mapped ? buckets : 0, .is_mapped = is_mapped};
  const auto shift = static_cast<uintptr_t>(64 - kLineBits - std::countr_zero(buckets));
  const Table table(std::bit_cast<uintptr_t>(memory) + shift);
  if (bytes >= kHugePage) advise(table.address(), bytes, MADV_HUGEPAGE);
  if (bytes < kLargeBytes) table.clear_some(buckets);
  return table;
}

bool Table::clear_some(size_t count) const noexcept {
  size_t& cleared = header().cleared;
  count = std::min(count, buckets() - cleared);
  std::memset(std::bit_cast<void*>(address() + (cleared * kCacheLine)), 0, count * kCacheLine);
  return (cleared += count) == buckets();
}

void Table::destroy() const noexcept {
  if (word_ == 0) return;
  if (header().is_mapped) {
    munmap(std::bit_cast<void*>(address() - system_page_size()), system_page_size() + bytes());
    return;
  }
  // Or the kernel would fill in whatever malloc later leaves free there.
  if (bytes() >= kHugePage) advise(address(), bytes(), MADV_NOHUGEPAGE);
  hollow_out();
  ::operator delete(&header(), kAlignment);
}

void Table::hollow_out() const noexcept {
  if (bytes() >= kLargeBytes) advise(address(), bytes(), MADV_DONTNEED);
}

[[gnu::noinline]] void Table::Bucket::lock() {
  Backoff backoff("bucket.wait");
  while ((control.load() & kLocked) != 0 || (control.fetch_or(kLocked) & kLocked) != 0) {
    backoff.wait();
  }
}

[[gnu::noinline]] Table::Bucket* Table::after(Table table, Bucket* probed) {
  return &table.wrapped(static_cast<size_t>(probed - &table.bucket(0)) + 1);
}

Table::Slot& Table::locate(Bucket& home, const Node& node, uint64_t hash) const {
  for (Bucket* probed = &home;; probed = after(*this, probed)) {
    for (uint64_t hits = matching(probed->control.load(), hash); hits != 0; hits &= hits - 1) {
      Slot& slot = first_slot(*probed, hits);
      if (slot.load() == &node) return slot;
    }
  }
}

void Table::insert(Bucket& home, Node& node, uint64_t hash) const {
  for (Bucket* probed = &home;; probed = after(*this, probed)) {
    for (uint64_t control = probed->control.load(); (~control & kHighBits) != 0;) {
      // The tag claims the slot, which is filled last. A reader that still has the tag of its
      // former node may look at it now, and must not find the node before a fresh search can.
      const uint64_t vacant = ~control & kHighBits;
      const uint64_t claimed = control | (tag(hash) << first_offset(vacant));
      yield_point("table.claiming");
      if (!probed->control.compare_exchange_weak(control, claimed)) continue;
      yield_point("table.half_inserted");
      first_slot(*probed, vacant).store(&node, std::memory_order_release);  // Publishes it whole.
      return;
    }
    count_overflow(*probed, kOneOverflow);
  }
}

// The slot goes first: once the tag is gone, another writer may fill it. Release: the Reclaimer's
// fence orders it before the scan of the lanes.
uint64_t Table::erase(Bucket& home, Slot& slot) const {
  Bucket& owner = *std::bit_cast<Bucket*>(std::bit_cast<uintptr_t>(&slot) & -kCacheLine);
  slot.store(nullptr, std::memory_order_release);
  yield_point("table.half_erased");
  const uint64_t its_tag = uint64_t{0xff} << (std::bit_cast<uintptr_t>(&slot) % kCacheLine);
  if (&owner == &home) return its_tag;
  erase_overflow(*this, home, owner, its_tag);
  return 0;
}

[[gnu::noinline]] void Table::erase_overflow(Table table, Bucket& home, Bucket& owner,
                                             uint64_t tag) {
  owner.control.fetch_and(~tag);
  for (Bucket* full = &home; full != &owner; full = after(table, full))
    count_overflow(*full, -kOneOverflow);
}

// A count that reaches its maximum stays there, which only makes searches go further.
[[gnu::noinline]] void Table::count_overflow(Bucket& bucket, uint64_t change) {
  std::atomic<uint64_t>& control = bucket.control;
  uint64_t old = control.load();
  while ((old & kOverflowMask) != kOverflowMask &&
         !control.compare_exchange_weak(old, old + change)) {
  }
}

}  // namespace magazine::internal
