// What only some nodes have, and the one word through which a node finds that and its cache.

#pragma once

#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "base/assert.h"
#include "base/rank.h"
#include "store/tag_list.h"

namespace magazine::internal {

inline constexpr uint32_t kNowhere = UINT32_MAX;  // As a place in a queue.

// What few nodes need: an age, or a heft of more than 32 bits. Others do not pay for it. If
// the need is known in time, it is in front of the node, in the same allocation.
struct Annex {
  // As `max_age`, in place of one of its own. The second is for a cache that is_uneven().
  static constexpr int64_t kCacheMaxAge = -1;
  static constexpr int64_t kUnevenMaxAge = -2;

  static constexpr int64_t kFoundExpired = INT64_MIN;  // As `born`, for good.

  explicit Annex(CacheCore& its_cache) : cache(&its_cache) {}

  CacheCore* const cache;

  // In a node with tags it is their address, and they have the heft. So no other node pays for
  // them.
  std::atomic<uint64_t> wide_heft{0};

  // These belong to Deadlines.
  Rank filed_under = 0;
  uint32_t place = kNowhere;
  uint32_t round = 0;  // Zero if the node has no age.

  // What a hit reads comes last, next to what it reads in a LongAnnex.
  std::atomic<int64_t> born{kNever};
  std::atomic<int64_t> max_age{kCacheMaxAge};
};

// The annex of every entry in a cache that has max_idle, refresh_after or jitter.
struct alignas(16) LongAnnex : Annex {
  static constexpr int64_t kRefreshDue = INT64_MIN;

  using Annex::Annex;

  std::atomic<int64_t> used{kNever};  // Or kFoundExpired.

  // A hit changes a time to kRefreshDue. All other changes, here and below, need the KeyLock.
  std::atomic<int64_t> refresh_at{kNever};
  uint16_t failed_refreshes = 0;
  bool is_refreshing = false;

  // These two are set before it is published.
  uint32_t jitter = 0;  // The share by which its ages are shortened, in 32 binary places.
  int64_t refresh_after = kCacheMaxAge;
};

// So that a node behind either is as aligned as malloc's memory.
static_assert(sizeof(Annex) % 16 == 0 && sizeof(LongAnnex) % 16 == 0);

// The address of a node's Annex, or else of its TagList, or else of its cache. Its low bits say
// which. The first two begin with the cache's address.
class Extras {
 public:
  enum Mark : uintptr_t { kAnnex = 1, kInFront = 2, kTags = 4 };

  Extras() = default;
  Extras(const void* target, uintptr_t marks) : word_(std::bit_cast<uintptr_t>(target) + marks) {}
  Extras with(Mark mark) const { return {std::bit_cast<const void*>(word_), mark}; }

  bool empty() const { return (word_ & kMarks) == 0; }

  CacheCore& cache() const {
    if (empty()) [[likely]] {
      return *std::bit_cast<CacheCore*>(word_);
    }
    return *target<CacheCore*>();
  }

  Annex* annex() const { return (word_ & kAnnex) != 0 ? &target<Annex>() : nullptr; }
  Annex& known_annex() const {
    MAGAZINE_ASSERT(annex() != nullptr);
    return target<Annex>();
  }

  TagList* tags() const {
    if ((word_ & kTags) == 0) return nullptr;
    if ((word_ & kAnnex) == 0) return &target<TagList>();
    return std::bit_cast<TagList*>(target<Annex>().wide_heft.load());
  }

  // The size of an annex that is in front of the node, or zero.
  size_t bytes_before(const Node& node) const {
    return (word_ & kInFront) != 0 ? std::bit_cast<uintptr_t>(&node) - (word_ & ~kMarks) : 0;
  }

 private:
  static constexpr uintptr_t kMarks = kAnnex | kInFront | kTags;

  template <class Target>
  Target& target() const {
    auto* found = std::bit_cast<Target*>(word_ & ~kMarks);
    if (found == nullptr) __builtin_unreachable();  // Spares each caller a second test.
    return *found;
  }

  uintptr_t word_ = 0;
};

}  // namespace magazine::internal
