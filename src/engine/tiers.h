// The caches of a pool that have a Tier attached.

#pragma once

#include <atomic>
#include <bitset>
#include <cstdint>
#include <map>

#include "absl/functional/function_ref.h"
#include "base/stripe_mutex.h"
#include "budget/account.h"
#include "engine/tier.h"

namespace magazine::internal {

class AttachedTiers {
 public:
  // These need all the stripes. The first throws std::bad_alloc.
  void add(CacheCore& cache) MAGAZINE_LOCKED;
  void remove(const CacheCore& cache) noexcept MAGAZINE_LOCKED;
  void invalidate(const CacheCore& scope, KeyView tag) const noexcept MAGAZINE_LOCKED;

  // A cache that was cleared may close with no tier to hear of it, and a namesake may follow. The
  // second errs towards true.
  void note_closing(const CacheCore& cache) noexcept MAGAZINE_LOCKED;
  bool may_have_missed_clear(const CacheCore& cache) const noexcept MAGAZINE_LOCKED;

  // Calls `visit`, with no lock held and its cache kept alive, for each that is in the scope.
  void for_each(CacheCore& scope, Reach reach, absl::FunctionRef<void(Tier&)> visit) const;

 private:
  size_t name_bit(const CacheCore& cache) const MAGAZINE_LOCKED;

  // The first in the scope whose serial is at least `from`.
  CacheCore* first_in(const CacheCore& scope, Reach reach, uint64_t from) const MAGAZINE_LOCKED;

  std::map<uint64_t, CacheCore*> by_serial_ MAGAZINE_GUARDED;
  std::bitset<512> cleared_names_ MAGAZINE_GUARDED;  // By hash.

  // A clear() moves its Epoch and then reads this, and an attach does the reverse. All four steps
  // are sequentially consistent, so one of the two sees the other.
  std::atomic<bool> has_had_any_{false};
};

}  // namespace magazine::internal
