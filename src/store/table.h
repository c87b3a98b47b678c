#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "absl/base/optimization.h"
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
  struct Bucket;

 public:
  static constexpr size_t kSlotsPerBucket = 7;
  using Slot = std::atomic<Node*>;

  // Where a search ended.
  struct Found {
    Node* node = nullptr;
    Bucket* bucket = nullptr;
    size_t slot = 0;
    size_t distance = 0;  // From its home.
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

  size_t buckets() const { return (size_t{1} << 32) >> shift(); }
  size_t home_of(uint64_t hash) const { return (hash >> 32) >> shift(); }
  uint64_t first_hash_of(size_t home) const { return (uint64_t{home} << shift()) << 32; }

  // A word beside the buckets, which only the Reclaimer uses.
  uintptr_t& next_retired() const { return header().next_retired; }

  void prefetch_for_write(uint64_t hash) const {
    internal::prefetch_for_write(&bucket(home_of(hash)));
  }

  void prefetch_if_small() const {
    for (size_t i = 0; i < buckets() && buckets() <= 4; ++i) __builtin_prefetch(&bucket(i));
  }

  // Calls `read(slot)` for each slot that may have this hash, until it returns a node.
  template <class Read>
  Found search(uint64_t hash, Read read) const {
    const size_t home = home_of(hash);
    Bucket* probed = &bucket(home);
    for (size_t distance = 0;; probed = &wrapped(home + distance)) {
      const uint64_t control = probed->control.load();
      for (uint64_t hits = matching(control, hash); hits != 0; hits &= hits - 1) {
        yield_point("table.tag_matched");
        if (Node* node = read(probed->slots[first_slot(hits)])) {
          return {node, probed, first_slot(hits), distance};
        }
      }
      if (ABSL_PREDICT_TRUE((control & kOverflowMask) == 0) || ++distance == buckets()) return {};
    }
  }

  // The first slot that search() would read in the home or the next bucket. Sets `absent` if it
  // would read none, and the home had not moved by then.
  [[gnu::always_inline]] const Slot* guess(uint64_t hash, bool& absent) const {
    const size_t home = home_of(hash);
    const Bucket* probed = &bucket(home);
    uint64_t control = probed->control.load();
    uint64_t hits = matching(control, hash);
    if (hits == 0 && (control & kOverflowMask) != 0) [[unlikely]] {
      probed = &wrapped(home + 1);
      control = probed->control.load();
      hits = matching(control, hash);
    }
    if (hits == 0) {
      absent = (control & kOverflowMask) == 0 && !has_moved(home);
      return nullptr;
    }
    yield_point("table.tag_matched");
    return &probed->slots[first_slot(hits)];
  }

  // Calls `visit(found)` for each node that may have this home.
  template <class F>
  void for_each_near(size_t home, F visit) const {
    for (size_t i = home; i < home + buckets(); ++i) {
      const bool is_last = (wrapped(i).control.load() & kOverflowMask) == 0;
      for (size_t slot = 0; slot < kSlotsPerBucket; ++slot) {
        if (Node* node = wrapped(i).slots[slot].load())
          visit(Found{node, &wrapped(i), slot, i - home});
      }
      if (is_last) break;
    }
  }

  // Returns has_moved(), which is slow to ask just after.
  bool lock(size_t home) const {
    const uint64_t control = bucket(home).control.fetch_or(kLocked);
    if (ABSL_PREDICT_TRUE((control & kLocked) == 0)) return (control & kMoved) != 0;
    lock_contended(home);
    return has_moved(home);
  }
  void unlock(size_t home, uint64_t erased_tags = 0) const {
    bucket(home).control.fetch_and(~(kLocked | erased_tags));
  }

  // Whether the keys of this home are in the next table now.
  bool has_moved(size_t home) const { return (bucket(home).control.load() & kMoved) != 0; }

  // These need the key's lock. There must be a free slot somewhere.
  void mark_moved(size_t home) const { bucket(home).control.fetch_or(kMoved); }
  Found locate(Node& node, uint64_t hash) const;  // It must be there.
  void insert(Node& node, uint64_t hash) const;
  // Leaves a tag in the home bucket for unlock(), which spares an atomic step.
  [[nodiscard]] uint64_t erase(Found found, size_t home) const;
  void replace(Found found, Node& node) const { found.bucket->slots[found.slot] = &node; }

 private:
  // One cache line. `control` has a byte for each slot, zero or a tag from the node's hash. Its top
  // byte has two flags, and counts the nodes that found the bucket full and went on to the next.
  // Writers with other homes change it too, so every change is one atomic step.
  struct alignas(kCacheLine) Bucket {
    std::atomic<uint64_t> control;
    std::array<Slot, kSlotsPerBucket> slots;
  };
  static_assert(sizeof(Bucket) == kCacheLine);

  struct Header {
    uintptr_t next_retired = 0;
    size_t cleared = 0;
    bool is_mapped = false;
  };

  static constexpr uint64_t kLocked = uint64_t{1} << 63;
  static constexpr uint64_t kMoved = uint64_t{1} << 62;
  static constexpr uint64_t kOneOverflow = uint64_t{1} << 56;
  static constexpr uint64_t kOverflowMask = kMoved - kOneOverflow;
  static constexpr uint64_t kLowBits = 0x0001'0101'0101'0101;
  static constexpr uint64_t kHighBits = kLowBits << 7;

  static uint64_t tag(uint64_t hash) { return 0x80 | (hash & 0x7f); }

  // The high bit of each byte that equals the tag, and rarely of a neighbour too.
  static uint64_t matching(uint64_t control, uint64_t hash) {
    const uint64_t difference = control ^ (tag(hash) * kLowBits);
    return (difference - kLowBits) & ~difference & kHighBits;
  }

  static size_t first_slot(uint64_t high_bits) {
    return static_cast<unsigned>(std::countr_zero(high_bits)) / 8;
  }

  uintptr_t address() const { return word_ & ~(kCacheLine - 1); }
  Header& header() const { return *std::bit_cast<Header*>(address() - kCacheLine); }
  size_t shift() const { return word_ & (kCacheLine - 1); }
  size_t bytes() const { return buckets() * kCacheLine; }
  Bucket& bucket(size_t index) const { return std::bit_cast<Bucket*>(address())[index]; }
  Bucket& wrapped(size_t index) const { return bucket(index & (buckets() - 1)); }

  void lock_contended(size_t home) const;
  void count_overflow(size_t index, uint64_t change) const;

  uintptr_t word_;
};

}  // namespace magazine::internal
