// The calls of invalidate() that loads have to know of.
//
// A load's tags are known only when it ends. It then asks whether any of them is being invalidated,
// or has been since the load began. The first counts too, since a loader may have read an entry
// that the call had yet to reach. Those that have ended are remembered while a load overlaps them.
//
// All this changes under all the stripes, so any one of them is enough for reading it.

#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <unordered_map>
#include <utility>

#include "absl/hash/hash.h"
#include "base/intrusive_list.h"
#include "base/stripe_mutex.h"
#include "store/tag_list.h"

namespace magazine::internal {

class PoolCore;

// A call in progress.
struct Invalidation {
  const CacheCore& scope;
  const KeyView tag;
  const uint64_t hash;
  std::atomic<uint64_t> removed{0};  // Writers may remove entries for it.
  Invalidation* next = nullptr;
  Invalidation** link = nullptr;
};

class Invalidations {
 public:
  // A load that hangs must not take memory without bound. So one that overlaps the invalidation of
  // more tags than this may be taken for outdated, whichever tags it has.
  static constexpr size_t kMostInGeneration = 32'768;

  // The number of each one's latest end, by the tag's hash and the scope's serial.
  struct Generation {
    using Subject = std::pair<uint64_t, uint64_t>;
    std::unordered_map<Subject, uint64_t, absl::Hash<Subject>> ends;
    uint64_t last = 0;
  };

  // Declare it before the lock, since it may take long to free.
  using Forgotten = std::array<Generation, 2>;

  explicit Invalidations(PoolCore& pool) : pool_(pool) {}

  // How many have ended. It needs no lock.
  uint64_t count() const { return count_; }

  // These two need all the stripes.
  void begin(Invalidation& call) MAGAZINE_LOCKED { running_.push(call); }
  void end(Invalidation& call, Forgotten& forgotten) noexcept MAGAZINE_LOCKED;

  // A call in progress that is to remove an entry with these tags, or null.
  Invalidation* running_for(const TagList& tags) const MAGAZINE_LOCKED;

  // For a load that began at this count().
  bool has_outdated(const TagList& tags, uint64_t began) const MAGAZINE_LOCKED;

  // For a load that has ended, with no lock held: forgets what it was the last to overlap.
  void note_load_ended(uint64_t began) noexcept {
    if (began != count()) forget_if_due();
  }

 private:
  [[gnu::cold]] void forget_if_due() noexcept;
  void forget_up_to(uint64_t oldest_load, Forgotten& forgotten) noexcept MAGAZINE_LOCKED;
  uint64_t oldest_load() const;

  PoolCore& pool_;
  std::atomic<uint64_t> count_{0};
  std::atomic<uint64_t> due_at_{
      UINT64_MAX};  // When the oldest load comes to this, `older_` can go.
  IntrusiveList<Invalidation> running_;
  Generation recent_;
  Generation older_;      // It is empty only if `recent_` is.
  uint64_t lost_to_ = 0;  // Some up to this one were forgotten while a load overlapped them.
};

}  // namespace magazine::internal
