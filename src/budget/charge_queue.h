// The calls of wait_for_charge() that are waiting in one pool, in order of arrival.
//
// Each waiter has a *bottleneck*: the innermost cache whose limit has no room for it. Later charges
// in or below that cache queue behind it, and all others go by. A waiter that is behind another has
// the same bottleneck, and sleeps until that one leaves or moves on to another limit.
//
// A waiter at the front knows how much it lacks. Whatever frees heft that no eviction could says so
// here, and the waiter is woken once that adds up to enough. It then tries again itself, keeping
// its place meanwhile, so a release neither allocates nor evicts for it. To report too much costs
// only a needless try. To report too little is a hang.
//
// A waiter tries, and the queue changes, under all the stripes, while heft is freed under at least
// one. So each try either sees that the heft is free, or is told afterwards.

#pragma once

#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <source_location>

#include "base/stripe_mutex.h"
#include "base/waiting.h"
#include "budget/usage.h"
#include "store/hold_table.h"

namespace magazine::internal {

class Account;

class ChargeWaiter {
 public:
  // The call, for audits.
  struct Origin {
    std::source_location site;
    uint32_t thread = 0;
    const Trace* trace = nullptr;  // Under PoolOptions::capture_stacks.
  };

  ChargeWaiter(const Account& its_cache, uint64_t its_heft, Origin its_origin)
      : cache(its_cache), heft(its_heft), origin(its_origin) {}

  // Null unless it is in the queue.
  const Account* bottleneck() const { return bottleneck_; }

  // Returns whether it was woken in time. Call it unlocked. It is a cancellation point.
  bool sleep_until(Deadline deadline);

  const Account& cache;
  const uint64_t heft;
  const Origin origin;

 private:
  friend class ChargeQueue;
  friend struct Invariants;

  void credit(uint64_t freed);
  void wake() { credit(UINT64_MAX); }

  ChargeWaiter* earlier_ = nullptr;
  ChargeWaiter* later_ = nullptr;
  const ChargeWaiter* behind_ = nullptr;  // Null at the front.
  const Account* bottleneck_ = nullptr;

  std::mutex mutex_;  // Taken after a stripe, never before.
  std::condition_variable woken_;
  uint64_t lacking_ = 0;  // It is awake while this is zero.
};

class ChargeQueue {
 public:
  // These need all the stripes.

  // The last waiter that a charge in `cache` has to queue behind, if any. `own` may be null, or not
  // in the queue.
  const ChargeWaiter* ahead_of(const Account& cache, const ChargeWaiter* own) const MAGAZINE_LOCKED;

  // These add the waiter, unless it has its place already.
  void wait_behind(ChargeWaiter& waiter, const ChargeWaiter& ahead) MAGAZINE_LOCKED;
  void wait_for_room(ChargeWaiter& waiter, const Account& bottleneck,
                     uint64_t lacking) MAGAZINE_LOCKED;

  void remove(ChargeWaiter& waiter) noexcept MAGAZINE_LOCKED;

  // Call the first before the limits of `cache` change.
  void note_limits(const Account& cache, const Limits& limits) const noexcept MAGAZINE_LOCKED;
  void note_closing(const Account& cache) const noexcept MAGAZINE_LOCKED;

  template <class Visit>
  void for_each(Visit visit) const MAGAZINE_LOCKED {
    for (ChargeWaiter* each = first_; each != nullptr; each = each->later_) visit(*each);
  }

  // Up to this much of what was held, charged or reserved in `cache` no longer is. Any stripe will
  // do.
  void note_freed(const Account& cache, uint64_t heft) const noexcept {
    if (first_ != nullptr) credit_front(cache, heft);
  }

 private:
  void place(ChargeWaiter& waiter, const Account& bottleneck, uint64_t lacking) MAGAZINE_LOCKED;
  static void wake_those_behind(const ChargeWaiter& waiter) noexcept;
  [[gnu::cold]] void credit_front(const Account& cache, uint64_t heft) const noexcept;

  ChargeWaiter* first_ = nullptr;
  ChargeWaiter* last_ = nullptr;
};

}  // namespace magazine::internal
