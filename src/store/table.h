#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "base/processor.h"
#include "base/test_hooks.h"
#include "store/node.h"

namespace magazine::internal {

// A handle to a hash table of fixed size. Readers take no lock. A writer locks the *home* bucket of
// its key, and may then fill or clear a slot there or further on. A node never moves within a
// table, so a reader cannot miss one that is there throughout its search.
//
// A home is the top bits of the hash, so that a range of hashes is a range of buckets at any size.
class Table {
 public:
  static constexpr size_t kSlotsPerBucket = 7;
  using Slot = std::atomic<Node*>;

  // One cache line. `control` has a byte for each slot, zero or a tag from the node's hash. Its low
  // byte has two flags, and counts the nodes that found the bucket full and went on to the next.
  // Writers with other homes change it too, so every change is one atomic step.
  struct alignas(kCacheLine) Bucket {
    // Whether the keys of this home are in the next table now.
    bool has_moved() const { return (control.load() & kMoved) != 0; }

    // Fails if it is locked, or has moved.
    bool try_lock() {
      uint64_t seen = control.load() & ~(kLocked | kMoved);
      return control.compare_exchange_strong(seen, seen | kLocked);
    }
    void lock();
    void unlock(uint64_t erased_tags = 0) { control.fetch_and(~(kLocked | erased_tags)); }
    void mark_moved() { control.fetch_or(kMoved); }

    std::atomic<uint64_t> control;
    std::array<Slot, kSlotsPerBucket> slots;
  };
  static_assert(sizeof(Bucket) == kCacheLine);

  // Where a search ended.
  struct Found {
    Node* node = nullptr;
    Slot* slot = nullptr;
  };

  // A large table that is mapped comes cleared, and aligned for huge pages. But a byte pool's must
  // come from malloc, whose figures its limit is to agree with.
  enum class Source : uint8_t { kFastest, kMalloc };

  // `buckets` is a power of two. The handle is empty if there is no memory. Unless the table is
  // small, call clear_some() until it returns true before any other use.
  static Table create(size_t buckets, Source source) noexcept;
  bool clear_some(size_t count) const noexcept;
  void destroy() const noexcept;

  // For a retired table that someone may still read: gives back the memory of a large one, whose
  // buckets are empty from then on.
  void hollow_out() const noexcept;

  // The address, with the size in its low bits, so that a lookup reads nothing else.
  explicit Table(uintptr_t word = 0) : word_(word) {}
  uintptr_t word() const { return word_; }
  explicit operator bool() const { return word_ != 0; }

  size_t buckets() const { return size_t{1} << (64 - kLineBits - shift()); }
  size_t bytes() const { return buckets() * kCacheLine; }
  size_t home_of(uint64_t hash) const { return hash >> shift() >> kLineBits; }
  Bucket& bucket(size_t index) const { return std::bit_cast<Bucket*>(address())[index]; }
  Bucket& home(uint64_t hash) const {
    return *std::bit_cast<Bucket*>(address() + ((hash >> shift()) & -kCacheLine));
  }
  uint64_t first_hash_of(size_t home) const { return uint64_t{home} << kLineBits << shift(); }

  // A word beside the buckets, which only the Reclaimer uses.
  uintptr_t& next_retired() const { return header().next_retired; }

  // Calls `read(slot)` for each slot that may have this hash, until it returns a node.
  template <class Read>
  Found search(Bucket& home, uint64_t hash, Read read) const {
    Bucket* probed = &home;
    do {
      const uint64_t control = probed->control.load();
      for (uint64_t hits = matching(control, hash); hits != 0; hits &= hits - 1) {
        yield_point("table.tag_matched");
        Slot& slot = first_slot(*probed, hits);
        if (Node* node = read(slot)) return {node, &slot};
      }
      if ((control & kOverflowMask) == 0) break;
      probed = after(*this, probed);
    } while (probed != &home);
    return {};
  }

  // The first slot that search() would read in the home or the next bucket. Sets `absent` if it
  // would read none, and the home had not moved by then.
  [[gnu::always_inline]] const Slot* guess(uint64_t hash, bool& absent) const {
    Bucket* probed = &home(hash);
    uint64_t control = probed->control.load();
    uint64_t hits = matching(control, hash);
    if (hits == 0 && (control & kOverflowMask) != 0) [[unlikely]] {
      probed = &home(hash + (uint64_t{kCacheLine} << shift()));
      control = probed->control.load();
      hits = matching(control, hash);
      control = (control & kOverflowMask) | (home(hash).control.load() & kMoved);
    }
    if (hits == 0) {
      absent = (control & (kOverflowMask | kMoved)) == 0;
      return nullptr;
    }
    yield_point("table.tag_matched");
    return &first_slot(*probed, hits);
  }

  // Calls `visit(found)` for each node that may have this home.
  template <class F>
  void for_each_near(size_t home, F visit) const {
    for (size_t i = home; i < home + buckets(); ++i) {
      const bool is_last = (wrapped(i).control.load() & kOverflowMask) == 0;
      for (Slot& slot : wrapped(i).slots) {
        if (Node* node = slot.load()) visit(Found{node, &slot});
      }
      if (is_last) break;
    }
  }

  // These need the home's lock. There must be a free slot somewhere, and the node must be there.
  Slot& locate(Bucket& home, const Node& node, uint64_t hash) const;
  void insert(Bucket& home, Node& node, uint64_t hash) const;
  // Leaves a tag in the home bucket for unlock(), which spares an atomic step.
  [[nodiscard]] uint64_t erase(Bucket& home, Slot& slot) const;

 private:
  struct Header {
    uintptr_t next_retired = 0;
    size_t cleared = 0;
    bool is_mapped = false;
  };

  static constexpr int kLineBits = std::countr_zero(kCacheLine);
  static constexpr uint64_t kLocked = 1;
  static constexpr uint64_t kMoved = 2;
  static constexpr uint64_t kOneOverflow = 4;
  static constexpr uint64_t kOverflowMask = 0x100 - kOneOverflow;
  static constexpr uint64_t kLowBits = 0x0101'0101'0101'0100;
  static constexpr uint64_t kHighBits = kLowBits << 7;

  static uint64_t tag(uint64_t hash) { return 0x80 | (hash & 0x7f); }

  // The high bit of each byte that equals the tag, and rarely of a neighbour too.
  static uint64_t matching(uint64_t control, uint64_t hash) {
    return ((control ^ (tag(hash) * kLowBits)) - kLowBits) & control & kHighBits;
  }

  // A tag is as many bits into `control` as its slot is bytes into the bucket.
  static size_t first_offset(uint64_t high_bits) {
    return static_cast<unsigned>(std::countr_zero(high_bits)) - 7;
  }
  static Slot& first_slot(Bucket& bucket, uint64_t high_bits) {
    return *reinterpret_cast<Slot*>(reinterpret_cast<char*>(&bucket) + first_offset(high_bits));
  }

  uintptr_t address() const { return word_ & ~(kCacheLine - 1); }
  Header& header() const { return *std::bit_cast<Header*>(address() - kCacheLine); }
  // What makes a hash into an offset within the table.
  unsigned shift() const { return static_cast<unsigned>(word_) & (kCacheLine - 1); }
  Bucket& wrapped(size_t index) const { return bucket(index & (buckets() - 1)); }

  // Not inlined, or every search would first work out what only an overflow needs. They take a copy
  // of the handle, so that the caller's can stay in a register.
  [[gnu::cold]] static Bucket* after(Table table, Bucket* probed);
  [[gnu::cold]] static void erase_overflow(Table table, Bucket& home, Bucket& owner, uint64_t tag);
  static void count_overflow(Bucket& bucket, uint64_t change);

  uintptr_t word_;
};

}  // namespace magazine::internal
