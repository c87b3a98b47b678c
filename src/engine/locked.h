// The lock that every write takes.
//
// A pool has from one *stripe* to one for each core, and at most 16. Each has a mutex, and a Shard
// of each cache that it has served. A contending thread locks only its own stripe, under which it
// can insert, remove, and evict that stripe's oldest nodes. For anything else it *widens* its lock
// to all the stripes, and sees exact totals and the exact order. A thread that is alone always
// takes them all, and in a pool that was never contended that is one mutex.
//
// So threads that write at once share no line but those of their keys. The price is that a call
// which needs all the stripes waits for every writer, even a descheduled one.

#pragma once

#include <algorithm>
#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "base/stripe_mutex.h"
#include "base/test_hooks.h"
#include "base/waiting.h"
#include "engine/core.h"
#include "store/lane.h"
#include "store/node.h"

namespace magazine::internal {

// A long job takes about this many steps, each like one eviction, for each hold of the lock.
inline constexpr uint32_t kBatchSize = 128;

class ABSL_SCOPED_LOCKABLE Locked {
 public:
  // Locks all the stripes, unless it is given the calling thread's worker and that is contending.
  // `now` is a time during this call.
  explicit Locked(PoolCore& pool, Worker* worker = nullptr, int64_t now = Moment::kUnknown)
      ABSL_EXCLUSIVE_LOCK_FUNCTION(kPoolLock);
  Locked(const Locked&) = delete;
  Locked& operator=(const Locked&) = delete;
  ~Locked() ABSL_UNLOCK_FUNCTION() { unlock(); }

  PoolCore& pool() const { return pool_; }
  Moment& moment() { return moment_; }
  int64_t now() { return moment_.now(); }

  // The thread's own stripe, even while it has them all.
  uint32_t stripe() const { return stripe_; }
  bool has_all() const { return has_all_; }
  bool is_shared() const { return !has_all_ || has_several_; }  // The pool has other stripes.
  bool is_contending() const { return is_contending_; }

  // How far behind the pool's stamps may be. Without it, a contending thread's newest entries would
  // seem to have no age at all, and so outlast dear ones.
  Rank lag() const { return is_contending_ ? Stamper::kGlancesPerTake : 1; }

  // What protects the nodes that it finds in an index. See Index.
  Lane* lane() const { return has_all_ ? nullptr : worker_; }

  // The least of what `read(shard)` gives for those of the cache's shards that it has locked.
  template <class Read>
  auto least(const Account& cache, Read read) const {
    Shard* shard = has_all_ ? &cache.first_shard() : &cache.known_shard(stripe_);
    auto best = read(*shard);
    if (has_several_) [[unlikely]] {
      for (Shard& other : Shards(shard->next_of_cache)) best = std::min(best, read(other));
    }
    return best;
  }

  // These three may let go of the lock and take it again. No user code runs meanwhile, but anything
  // may have changed, and a node that the caller does not hold may have been freed.
  void widen() MAGAZINE_LOCKED {
    if (!has_all_) take_the_rest();
  }
  void widen_unless_served(const Account& cache) MAGAZINE_LOCKED {
    if (cache.shard(stripe_) == nullptr) widen();
  }
  void pause(Backoff* backoff = nullptr) MAGAZINE_LOCKED;  // It comes back with all the stripes.

  void count_steps(uint32_t steps) { steps_ += steps; }
  bool is_batch_over() const { return steps_ >= kBatchSize; }
  void pause_if_due() MAGAZINE_LOCKED {
    if (is_batch_over()) pause();
  }

  // The shard of `cache` that is to be credited for a node of `home`.
  Shard& books_for(Shard& home) const {
    return has_all_ || home.stripe == stripe_ ? home : home.account.known_shard(stripe_);
  }

  // Takes a removed node out of its shard's queues: now if it can, or else under all the stripes.
  void unqueue(Shard& home, Node& node, Cause cause) noexcept MAGAZINE_LOCKED;

  // Does the upkeep of the shard's cache that needs all the stripes: now if it has them, or else
  // when someone next does. Call it without a KeyLock.
  [[gnu::cold]] void defer(Shard& shard) noexcept MAGAZINE_LOCKED;

  // Has the stripe's next holder widen its lock.
  void widen_soon() MAGAZINE_LOCKED { own().is_urgent = !has_all_; }

 private:
  Stripe& own() const { return *own_; }

  void take(Stripe& stripe) const;
  [[gnu::cold]] void wait_for_own() MAGAZINE_LOCKED;
  void force_stripes() MAGAZINE_LOCKED;
  void try_add_stripe() noexcept MAGAZINE_LOCKED;
  [[gnu::cold]] void take_the_rest() MAGAZINE_LOCKED;
  void catch_up_with(Stripe& stripe) noexcept MAGAZINE_LOCKED;
  void tidy(Shard& shard) noexcept MAGAZINE_LOCKED;
  void leave_queued(Node& node) noexcept MAGAZINE_LOCKED;
  void retire(Node& node) noexcept;
  [[gnu::cold]] void retire_without_worker(Node& node) noexcept;
  void unlock();
  [[gnu::cold]] void after_much_work();
  [[gnu::cold]] void unlock_the_rest();

  PoolCore& pool_;
  Worker* worker_;
  Stripe* own_;
  Moment moment_;
  uint32_t steps_ = 0;
  uint8_t stripe_ = 0;
  bool is_contending_ = false;
  bool has_all_ = false;
  bool has_several_ = false;
  bool must_collect_ = false;
};

inline Locked::Locked(PoolCore& pool, Worker* worker, int64_t now)
    : pool_(pool), worker_(worker), moment_(pool, now) {
  const bool is_contending = worker != nullptr && worker->stamper.is_contending();
  if (is_contending && forced_stripes() != 0) force_stripes();
  const uint8_t stripe = is_contending ? worker->stripe : 0;
  is_contending_ = is_contending;
  stripe_ = stripe;
  own_ = pool.stripes[stripe].get();
  yield_point("lock");
  if (!own_->mutex.try_lock()) wait_for_own();
  if (pool.stripe_count == 1) {
    has_all_ = true;
  } else if (!is_contending || own_->is_urgent) {
    take_the_rest();
  }
}

// Returns when the totals of `scope` are exact, and no overdrawn call has them over a limit.
void await_totals(Locked& lock, const CacheCore& scope) MAGAZINE_LOCKED;

// Keeps a cache alive through a call that goes over many entries. At its end it frees what memory
// it can, since the pool may stay idle afterwards. Declare it before any lock.
class LongCall {
 public:
  explicit LongCall(CacheCore& scope) noexcept : keep_(scope) {}
  LongCall(const LongCall&) = delete;
  LongCall& operator=(const LongCall&) = delete;
  ~LongCall() { keep_.cache().pool.reclaimer.collect(keep_.cache().pool.known_worker()); }

 private:
  const KeepAlive keep_;
};

}  // namespace magazine::internal
