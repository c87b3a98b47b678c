// The pool's side of leases: granting, settling and recalling them. See contention.h.

#pragma once

#include <cstdint>

#include "absl/base/optimization.h"
#include "base/pool_mutex.h"
#include "base/thread_identity.h"
#include "cache/respites.h"
#include "cache/seat.h"
#include "order/deadlines.h"

namespace magazine::internal {

class CacheCore;
class Lease;
class Locked;

class Lessor {
 public:
  // These two come before and after an insert under the pool's lock, by the seat's thread. The
  // first may pause the lock.
  void check_in(Locked& lock, Seat& seat) MAGAZINE_LOCKED {
    if (ABSL_PREDICT_FALSE(has_leases() || !respites_.empty())) check_in_slowly(lock, seat);
  }
  void offer(Locked& lock, CacheCore& cache, Seat& seat, Ages ages,
             const ThreadIdentity& thread) MAGAZINE_LOCKED {
    ++inserts_;
    if (ABSL_PREDICT_FALSE(seat.worker.pace.is_crowded()))
      offer_slowly(lock, cache, seat, ages, thread);
  }

  // Returns with no lease touching the subtree. It pauses the lock while it waits for their
  // threads.
  void recall(Locked& lock, CacheCore& scope) noexcept MAGAZINE_LOCKED {
    if (has_leases() || !respites_.empty()) recall_slowly(lock, scope);
  }

  // For a cache that has shrunk. Stops all leases if they could now evict what is reserved.
  void check_pledges(const CacheCore& cache) MAGAZINE_LOCKED {
    if (ABSL_PREDICT_FALSE(has_leases())) check_pledges_slowly(cache);
  }

  bool has_leases() const { return oldest_ != nullptr; }
  bool has_leases_in(const CacheCore& scope) const MAGAZINE_LOCKED;

  // Whether the cache's own limits have had to evict lately.
  bool is_full(const CacheCore& scope) const MAGAZINE_LOCKED;
  void note_full(CacheCore& scope) const MAGAZINE_LOCKED;

 private:
  friend struct Invariants;

  void check_in_slowly(Locked& lock, Seat& seat) MAGAZINE_LOCKED;
  void offer_slowly(Locked& lock, CacheCore& cache, Seat& seat, Ages ages,
                    ThreadIdentity thread) MAGAZINE_LOCKED;
  void recall_slowly(Locked& lock, CacheCore& scope) noexcept MAGAZINE_LOCKED;
  void check_pledges_slowly(const CacheCore& cache) MAGAZINE_LOCKED;
  bool try_recall(Locked& lock, const CacheCore& scope) noexcept MAGAZINE_LOCKED;
  bool try_take_back(Locked& lock, Lease& lease) noexcept MAGAZINE_LOCKED;
  void take_back_overdue(Locked& lock) noexcept MAGAZINE_LOCKED;

  void grant(Locked& lock, CacheCore& cache, Seat& seat, uint32_t inserts, Ages ages,
             ThreadIdentity thread) MAGAZINE_LOCKED;
  static void lend_room(Locked& lock, Lease& lease) MAGAZINE_LOCKED;
  static void settle_inserts(Locked& lock, Lease& lease, Pace* pace) noexcept MAGAZINE_LOCKED;
  static void lend_victims(Locked& lock, Lease& lease, uint64_t wanted,
                           ThreadIdentity thread) noexcept MAGAZINE_LOCKED;

  // `pace` is given if the lease's own thread settles it, crowded as before.
  void settle(Locked& lock, Lease& lease, Pace* pace) noexcept MAGAZINE_LOCKED;
  static void settle_loans(Locked& lock, Lease& lease, Pace* pace) noexcept MAGAZINE_LOCKED;

  void link(Lease& lease);
  void unlink(Lease& lease);

  uint64_t inserts_ = 0;  // The pool's, as far as they are in the books. It is the Lessor's clock.
  uint64_t resumes_at_ = 0;
  Lease* oldest_ = nullptr;
  Lease* newest_ = nullptr;
  uint32_t count_ = 0;
  Respites respites_;
};

}  // namespace magazine::internal
