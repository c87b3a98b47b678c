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
#include "engine/page_upkeep.h"
#include "store/lane.h"
#include "store/node.h"

namespace magazine::internal {

// A long job takes about this many steps, each like one eviction, for each hold of the lock.
inline constexpr uint32_t kBatchSize = 128;

class ABSL_SCOPED_LOCKABLE Locked {
 public:
  // Locks all the stripes, unless it is given the calling thread's worker and that is contending.
  // `now` is a time during this call.
  explicit Locked(PoolCore& pool, Worker* worker = nullptr, int64_t now = kUnknownTime)
      ABSL_EXCLUSIVE_LOCK_FUNCTION(kPoolLock);
  Locked(const Locked&) = delete;
  Locked& operator=(const Locked&) = delete;
  ~Locked() ABSL_UNLOCK_FUNCTION() { unlock(); }

  PoolCore& pool() const { return pool_; }

  // The time of this call. The clock is read at most once, and only if someone asks.
  int64_t now() { return now_ != kUnknownTime ? now_ : now_ = pool_.now(); }
  bool has_come(Rank time) { return time <= now_ && time <= now(); }

  // The thread's own stripe, even while it has them all.
  uint32_t stripe() const { return stripe_; }
  bool has_all() const { return stripes_ != Stripes::kOwn; }
  bool is_shared() const { return stripes_ != Stripes::kOnly; }  // The pool has other stripes.
  bool has_several() const { return stripes_ == Stripes::kSeveral; }
  bool is_contending() const { return lag_ != 1; }

  // How far behind the pool's stamps may be. Without it, a contending thread's newest entries would
  // seem to have no age at all, and so outlast dear ones.
  Rank lag() const { return lag_; }

  // What protects the nodes that it finds in an index. See Index.
  Lane* lane() const { return has_all() ? nullptr : worker_; }

  // The cache's shard in the thread's own stripe, or its first if all are locked.
  Shard& shard_of(const Account& cache) const {
    return has_all() ? cache.first_shard() : cache.known_shard(stripe_);
  }

  // The least of what `read` gives for the locked shards of a cache. `locked` is one of them.
  template <class Read>
  auto least(Shard& locked, Read read) const {
    return has_several() ? least_of_all(locked.account, read) : read(locked);
  }

  // These three may let go of the lock and take it again. No user code runs meanwhile, but anything
  // may have changed, and a node that the caller does not hold may have been freed.
  void widen() MAGAZINE_LOCKED {
    if (!has_all()) take_the_rest();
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
    return has_all() || home.stripe == stripe_ ? home : home.account.known_shard(stripe_);
  }

  // Takes a removed node out of its shard's queues: now if it can, or else under all the stripes.
  void unqueue(Shard& home, Node& node, Cause cause) noexcept MAGAZINE_LOCKED;

  // Does the upkeep of the shard's cache that needs all the stripes: now if it has them, or else
  // when someone next does. Call it without a KeyLock.
  [[gnu::cold]] void defer(Shard& shard) noexcept MAGAZINE_LOCKED;

  // For a node that is dead and not queued.
  void retire(Node& node) noexcept;

  // Has the stripe's next holder widen its lock.
  void widen_soon() MAGAZINE_LOCKED { own().is_urgent = !has_all(); }

 private:
  // Which of the pool's stripes are locked.
  enum class Stripes : uint8_t { kOnly, kOwn, kSeveral };

  template <class Read>
  [[gnu::cold, gnu::noinline]] static auto least_of_all(const Account& cache, Read read) {
    auto best = read(cache.first_shard());
    for (Shard& other : Shards(cache.first_shard().next_of_cache)) {
      best = std::min(best, read(other));
    }
    return best;
  }

  Stripe& own() const { return *own_; }

  void take(Stripe& stripe) const;
  [[gnu::cold]] void wait_for_own() MAGAZINE_LOCKED;
  void force_stripes() MAGAZINE_LOCKED;
  void try_add_stripe() noexcept MAGAZINE_LOCKED;
  [[gnu::cold]] void take_the_rest() MAGAZINE_LOCKED;
  void catch_up_with(Stripe& stripe) noexcept MAGAZINE_LOCKED;
  void tidy(Shard& shard) noexcept MAGAZINE_LOCKED;
  void unindex(const TagList& tags) noexcept MAGAZINE_LOCKED;
  void leave_queued(Node& node) noexcept MAGAZINE_LOCKED;
  [[gnu::cold]] void retire_without_worker(Node& node) noexcept;
  void unlock();
  [[gnu::cold]] void after_much_work();
  [[gnu::cold]] void unlock_the_rest();

  PoolCore& pool_;
  Worker* worker_;
  Stripe* own_;
  int64_t now_;
  uint32_t steps_ = 0;
  uint16_t lag_ = 1;
  uint8_t stripe_ = 0;
  Stripes stripes_ = Stripes::kOnly;
  bool must_collect_ = false;
};

inline Locked::Locked(PoolCore& pool, Worker* worker, int64_t now)
    : pool_(pool), worker_(worker), now_(now) {
  if (worker != nullptr && worker->stamper.is_contending()) {
    if (forced_stripes() != 0) force_stripes();
    lag_ = Stamper::kGlancesPerTake;
    stripe_ = worker->stripe;
  }
  own_ = pool.stripes[stripe_].get();
  yield_point("lock");
  if (!own_->mutex.try_lock()) wait_for_own();
  if (pool.stripe_count == 1) return;
  if (!has_several()) stripes_ = Stripes::kOwn;
  if (!is_contending() || own_->is_urgent) take_the_rest();
}

// Returns when the totals of `scope` are exact, and no overdrawn call has them over a limit.
void await_totals(Locked& lock, const CacheCore& scope) MAGAZINE_LOCKED;

// Keeps a cache alive through a call that goes over many entries. At its end it frees what memory
// it can, since the pool may stay idle afterwards. Declare it before any lock.
class LongCall {
 public:
  explicit LongCall(CacheCore& scope) noexcept : keep_(scope), upkeep_(scope) {}
  LongCall(const LongCall&) = delete;
  LongCall& operator=(const LongCall&) = delete;
  ~LongCall() { keep_.cache().pool.reclaimer.collect(keep_.cache().pool.known_worker()); }

 private:
  const KeepAlive keep_;
  const PageUpkeep upkeep_;
};

}  // namespace magazine::internal
