// A pool and a cache, each as the parts that it is made of. The other files here are the
// operations.

#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "absl/base/optimization.h"
#include "base/per_thread.h"
#include "base/pool_mutex.h"
#include "base/test_hooks.h"
#include "base/thread_identity.h"
#include "budget/account.h"
#include "cache/brakes.h"
#include "cache/contention.h"
#include "cache/counters.h"
#include "cache/flight.h"
#include "cache/lessor.h"
#include "cache/lifetime.h"
#include "cache/seat.h"
#include "cache/tree.h"
#include "magazine/internal/engine.h"
#include "magazine/internal/replaceable.h"
#include "magazine/options.h"
#include "magazine/stats.h"
#include "order/clock.h"
#include "store/index.h"
#include "store/reclaimer.h"

namespace magazine::internal {

// Its address tells one copy of the library from another.
[[gnu::visibility("hidden")]] extern const std::byte this_library;

class PoolCore {
 public:
  explicit PoolCore(PoolOptions pool_options);
  ~PoolCore();

  int64_t now() const noexcept;

  // The calling thread, and what it keeps here. The first two may throw std::bad_alloc.
  ThreadIdentity identify_thread() const {
    return ABSL_PREDICT_TRUE(library == &this_library) ? current_thread() : identify_();
  }
  Worker& worker(ThreadIdentity thread);
  ThreadIdentity known_thread() const noexcept {
    return ABSL_PREDICT_TRUE(library == &this_library) ? current_thread_if_known()
                                                       : identify_if_known_();
  }
  Worker* known_worker() const noexcept { return workers_.find(known_thread().index); }

  template <class F>
  void for_each_worker(F visit) const {
    workers_.for_each(visit);
  }

  const PoolOptions options;
  const std::byte* const library = &this_library;
  OldestStamp oldest_stamp{0};
  Brakes brakes;
  Commons commons;
  StampClock& clock = commons.clock;
  Roll roll;
  Reclaimer reclaimer{roll};

  alignas(kCacheLine) PoolMutex mutex;
  Lessor lessor MAGAZINE_GUARDED;
  uint64_t caches_made MAGAZINE_GUARDED = 0;
  std::shared_ptr<const MemoryStatus> memory_status MAGAZINE_GUARDED;

 private:
  // A program can link this library twice, as in a plugin. Threads must be numbered by one copy.
  alignas(kCacheLine) ThreadIdentity (*const identify_)() = current_thread;
  ThreadIdentity (*const identify_if_known_)() noexcept = current_thread_if_known;
  PerThread<Worker> workers_;
};

// The time for one call. The clock is read at most once, and only if someone asks.
class Moment {
 public:
  explicit Moment(const PoolCore& pool, std::optional<int64_t> now = {})
      : pool_(pool), now_(now.value_or(0)), is_known_(now.has_value()) {}

  int64_t now() {
    if (!std::exchange(is_known_, true)) now_ = pool_.now();
    return now_;
  }

 private:
  const PoolCore& pool_;
  int64_t now_;
  bool is_known_;
};

// A Pool is the root of the tree, and a cache without keys.
class CacheCore : public Account {
 public:
  CacheCore(PoolCore& its_pool, CacheCore* parent_cache, const CacheOptions& options,
            ValueType value_type, CacheKind its_kind);

  // Every account is a cache.
  static CacheCore* of(Account* account) { return static_cast<CacheCore*>(account); }
  static const CacheCore* of(const Account* account) {
    return static_cast<const CacheCore*>(account);
  }
  CacheCore* parent() const { return of(Account::parent()); }
  CacheCore* next_in(const CacheCore& scope, Reach reach = Reach::kSubtree) const MAGAZINE_LOCKED {
    return of(Account::next_in(scope, reach));
  }

  CacheCore& root() {
    CacheCore* level = this;
    while (level->parent() != nullptr) level = level->parent();
    return *level;
  }

  std::string path() const;
  Counters own_counters() const MAGAZINE_LOCKED;

  // Throws std::bad_alloc.
  Seat& seat(ThreadIdentity thread) {
    Seat* seat = seats_.find(thread.index);
    return ABSL_PREDICT_TRUE(seat != nullptr) ? *seat : enrol(thread.index);
  }
  Seat* known_seat(ThreadIdentity thread) const { return seats_.find(thread.index); }
  const PerThread<Seat>& seats() const { return seats_; }

  // Whether a lookup by this copy of the library may take its short cut.
  bool has_shortcut() const { return shortcut_ == &this_library; }

  // Lookups miss from here on. The short cut must end first, so that none hits after another
  // has missed.
  bool is_closed() const { return closed_; }
  void end_shortcut() MAGAZINE_LOCKED { shortcut_ = nullptr; }
  void mark_closed() MAGAZINE_LOCKED { closed_ = true; }

  // For its own limits, or for any limit that spans caches, whichever evicts younger entries.
  Rank oldest_stamp() const { return std::max(oldest_stamp_.get(), pool.oldest_stamp.get()); }
  void note_victim(Rank stamp, const CacheCore& scope) MAGAZINE_LOCKED {
    (&scope == this ? oldest_stamp_ : pool.oldest_stamp).note_victim(stamp, pool.clock.now());
  }

  // Whether a value that leaves has a callback or a destructor to run.
  bool has_disposal() const { return type.destroy != nullptr || on_remove.is_set(); }

  // Whether leases must keep away from it, for its own sake or an ancestor's. See Exact.
  bool is_suspended() const;
  void suspend() { ++suspensions_; }
  void resume() { --suspensions_; }

 private:
  Seat& enrol(uint32_t thread_index);

  // What hits read. It is rarely written.
  alignas(kCacheLine) std::atomic<const std::byte*> shortcut_;
  OldestStamp oldest_stamp_;
  PerThread<Seat> seats_;

 public:
  PoolCore& pool;
  const ValueType type;
  const CacheKind kind;
  const bool is_adaptive;
  const bool counts_bytes;
  const bool charge_overhead;
  const bool charges_detached;  // See charge.h.
  const bool evicts_held;       // These two are for a CacheKind::kMap.
  const bool keeps_sizes;
  std::atomic<bool> access_updates_timestamp;
  std::atomic<Notify> notify{Notify::kCachedValues};
  mutable std::atomic<bool> has_warned_of_size{false};

 private:
  std::atomic<bool> closed_{false};
  std::atomic<uint32_t> suspensions_{0};

 public:
  Replaceable<Weigher> weigher;
  Replaceable<RemovalCallback> on_remove;
  Index index;
  Traffic traffic MAGAZINE_GUARDED;
  Counters counters MAGAZINE_GUARDED;  // Hits and misses are in the seats, and loads in `flights`.
  bool has_passed_on_counters MAGAZINE_GUARDED = false;  // To its parent, as it is destroyed.
  alignas(kCacheLine) Flights flights;
  Lifetime lifetime;
  Identity identity;
};

}  // namespace magazine::internal
