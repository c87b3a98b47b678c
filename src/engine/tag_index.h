// Which of a pool's cached entries have which tag.
//
// It is ordered by the tag's hash, then the cache, then the entry. So the entries of one tag in one
// cache are neighbours, a tag costs nothing beyond them, and a search can go on after any change.
// A node is added and removed under a stripe, so whoever has them all finds only cached nodes.

#pragma once

#include <array>
#include <cstdint>

#include "base/processor.h"
#include "base/sorted_set.h"
#include "base/stripe_mutex.h"
#include "store/tag_list.h"

namespace magazine::internal {

class TagIndex {
 public:
  // What it takes for each tag of each entry, on average.
  static constexpr uint64_t kBytesPerTag = 22;

  // Where a search has come to among the entries whose tags have one hash. It also finds the few
  // others that share the 36 bits which are kept of that.
  class Cursor {
   public:
    explicit Cursor(uint64_t hash) : hash_(hash), least_(position(hash, 0, nullptr)) {}

    // It never goes back. Caches are told apart by the low half of their serials.
    void skip_to(const CacheCore& cache);
    void skip_past(const CacheCore& cache);

   private:
    friend class TagIndex;

    const uint64_t hash_;
    __uint128_t least_;
  };

  // If it throws std::bad_alloc, nothing has changed.
  void add(TagList& tags) MAGAZINE_LOCKED;
  void remove(const TagList& tags) noexcept MAGAZINE_LOCKED;

  // Null after the last. It needs all the stripes.
  const TagList* next(Cursor& cursor) const noexcept MAGAZINE_LOCKED;

 private:
  struct alignas(kCacheLine) Part {
    StripeMutex mutex;  // It comes after a KeyLock.
    SortedSet<__uint128_t> positions;
  };

  static __uint128_t position(uint64_t hash, uint64_t serial, const TagList* tags);
  static size_t part_for(uint64_t hash) { return hash >> 60; }

  template <class Change>
  void change_each(const TagList& tags, Change change);

  std::array<Part, 16> parts_;
};

}  // namespace magazine::internal
