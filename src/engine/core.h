// A pool and a cache, each as the parts that it is made of. The folders above this one
// are the operations.

#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <utility>

#include "base/counters.h"
#include "base/per_thread.h"
#include "base/stripe_mutex.h"
#include "base/test_hooks.h"
#include "base/thread_identity.h"
#include "budget/account.h"
#include "engine/contention.h"
#include "engine/flight.h"
#include "engine/intake.h"
#include "engine/invalidations.h"
#include "engine/lifetime.h"
#include "engine/stripe.h"
#include "engine/tag_index.h"
#include "engine/tap.h"
#include "engine/tiers.h"
#include "engine/tree.h"
#include "engine/worker.h"
#include "magazine/internal/engine.h"
#include "magazine/internal/replaceable.h"
#include "magazine/options.h"
#include "magazine/stats.h"
#include "order/clock.h"
#include "store/index.h"
#include "store/reclaimer.h"

namespace magazine::internal {

// Its address tells one copy of the library from another.
[[gnu::visibility("hidden")]] extern const Shortcut this_library;

class PoolCore {
 public:
  explicit PoolCore(PoolOptions pool_options);
  ~PoolCore();

  int64_t now() const noexcept;

  // The calling thread, and what it keeps here. The first two may throw std::bad_alloc.
  ThreadIdentity identify_thread() const { return identify_(); }
  Worker& worker(ThreadIdentity thread);
  ThreadIdentity known_thread() const noexcept { return identify_if_known_(); }
  Worker* known_worker() const noexcept { return workers_.find(known_thread().index); }

  const PerThread<Worker>& workers() const { return workers_; }

  // For whatever is added to a PerThread of this pool or its caches.
  std::mutex& enrolment_mutex() { return enrolment_mutex_; }

  // Null until the pool's first load. The second throws std::bad_alloc.
  FlightTable* flights() const { return flights_; }
  FlightTable& need_flights() { return flights_ != nullptr ? *flights_ : add(flights_); }

  // The same, from its first tag.
  TagIndex* tag_index() const { return tag_index_; }
  TagIndex& need_tag_index() { return tag_index_ != nullptr ? *tag_index_ : add(tag_index_); }

  const PoolOptions options;
  const Shortcut* const library = &this_library;
  const Shortcut no_shortcut{};
  OldestStamp oldest_stamp{0};
  Commons commons;
  StampClock& clock = commons.clock;
  LaneRegistry registry;
  Reclaimer reclaimer{registry};
  Intake intake;
  Invalidations invalidations{*this};

  // Only the holder of all the stripes adds one. See Locked.
  std::array<std::unique_ptr<Stripe>, kMostStripes> stripes{std::make_unique<Stripe>()};
  uint32_t stripe_count MAGAZINE_GUARDED = 1;

  AttachedTiers tiers;
  std::unique_ptr<Tap> tap;  // Set once, before any cache is tapped.

  // The threads that have or want all of several stripes.
  alignas(kCacheLine) std::atomic<uint32_t> lockers_of_all{0};
  // The bytes of large drafts of Bytes, and how many of them are counted against the limit.
  std::atomic<uint64_t> drafted_bytes{0};
  std::atomic<uint64_t> counted_draft_bytes{0};
  std::atomic<uint32_t> page_drainers{0};         // The calls that are evicting for those pages.
  uint32_t awaiting_totals MAGAZINE_GUARDED = 0;  // See await_totals().
  uint64_t caches_made MAGAZINE_GUARDED = 0;
  std::shared_ptr<const MemoryStatus> memory_status MAGAZINE_GUARDED;
  bool is_observed MAGAZINE_GUARDED = false;

 private:
  template <class Part>
  [[gnu::cold, gnu::noinline]] Part& add(std::atomic<Part*>& part) {
    const std::lock_guard lock(enrolment_mutex_);
    if (part == nullptr) part = new Part;
    return *part;
  }

  // A program can link this library twice, as in a plugin. Threads must be numbered by one copy.
  alignas(kCacheLine) ThreadIdentity (*const identify_)() = current_thread;
  ThreadIdentity (*const identify_if_known_)() noexcept = current_thread_if_known;
  PerThread<Worker> workers_;
  std::atomic<FlightTable*> flights_{nullptr};
  std::atomic<TagIndex*> tag_index_{nullptr};
  std::mutex enrolment_mutex_;
};

// Later than any time, but before kNever.
inline constexpr int64_t kUnknownTime = kNever - 1;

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
  static CacheCore& of(const Shard& shard) { return static_cast<CacheCore&>(shard.account); }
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

  // These need all stripes. The first makes those of its ancestors too, and throws std::bad_alloc.
  Shard& need_shard(uint32_t stripe) MAGAZINE_LOCKED;
  uint64_t own_count() const MAGAZINE_LOCKED;

  // Takes a step in resizing the index, and divides its leeway. `own` gets what is left over.
  void fit_index(Shard& own, Index::Shrinking shrinking) noexcept MAGAZINE_LOCKED;

  // Throws std::bad_alloc.
  ThreadCounters& counters(ThreadIdentity thread) {
    ThreadCounters* counters = thread_counters_.find(thread.index);
    return counters != nullptr ? *counters : enrol(thread.index);
  }
  ThreadCounters* known_counters(ThreadIdentity thread) const {
    return thread_counters_.find(thread.index);
  }
  const PerThread<ThreadCounters>& thread_counters() const { return thread_counters_; }

  // Whether a lookup by this copy of the library may take its short cut.
  const Shortcut& shortcut() const { return *shortcut_; }
  bool has_shortcut() const { return shortcut_ == &this_library; }

  // Whether the pool's Tap is to be told what happens here.
  bool is_tapped() const { return tapped_; }
  void set_tapped(bool tapped) MAGAZINE_LOCKED {
    tapped_ = tapped;
    is_heard_ = tapped || tier() != nullptr;
    if (shortcut_ == pool.library || shortcut_ == pool.tap.get()) {
      shortcut_ = tapped ? pool.tap.get() : pool.library;
    }
  }

  // Null unless it has been attached to a Disk, which happens at most once and before any use.
  Tier* tier() const { return tier_; }
  void set_tier(std::shared_ptr<Tier> tier) MAGAZINE_LOCKED {
    has_loaded = is_heard_ = has_disposal_ = true;
    tier_ = (own_tier_ = std::move(tier)).get();
  }

  // Whether a Tap or a Tier is to be told of removals. Those of other caches ask only this.
  bool is_heard() const { return is_heard_; }

  // Lookups miss from here on. The short cut must end first, so that none hits after another
  // has missed.
  bool is_closed() const { return closed_; }
  void end_shortcut() MAGAZINE_LOCKED { shortcut_ = &pool.no_shortcut; }
  void mark_closed() MAGAZINE_LOCKED { closed_ = true; }

  // For its own limits, or for any limit that spans caches, whichever evicts younger entries.
  Rank oldest_stamp() const { return std::max(oldest_stamp_.get(), pool.oldest_stamp.get()); }
  void note_victim(const Node& victim, const CacheCore& scope) MAGAZINE_LOCKED {
    (&scope == this ? oldest_stamp_ : pool.oldest_stamp)
        .note_victim(victim.recency(), pool.commons.clock);
    if (history() != nullptr && last_limit != &scope) last_limit = &scope;
  }

  // Whether a value that leaves has a callback or a destructor to run.
  // Relaxed: a removal that races with the first callback's setting may come before it.
  bool has_disposal() const { return has_disposal_.load(std::memory_order_relaxed); }
  void expect_disposals() { has_disposal_ = true; }

  // For a write, under the key's lock. It outdates what the tier has, too.
  void supersede_load(KeyView key, uint64_t hash) const {
    if (!has_loaded) return;
    (*pool.flights())[hash].supersede(*this, key, hash);
    if (Tier* below = tier()) below->forget(key);
  }

  void supersede_load(const Node& of_key, uint64_t hash) const {
    if (has_loaded) supersede_load(of_key.key(), hash);
  }

  // It moves whenever clear(), erase_if() or close() comes to supersede this cache's loads.
  Epoch epoch() const;

 private:
  [[gnu::cold]] ThreadCounters& enrol(uint32_t thread_index);

  // What hits read. It is rarely written.
  std::atomic<const Shortcut*> shortcut_;
  OldestStamp oldest_stamp_;
  PerThread<ThreadCounters> thread_counters_;

 public:
  Index index;
  PoolCore& pool;
  const int64_t load_deadline;
  const ValueType type;
  const NodeSize node_size{type};  // For Bytes, without them.
  const NodeSize size_to_note{type.is_bytes ? node_size.as_paged() : node_size};
  Replaceable<Weigher> weigher;
  Replaceable<RemovalCallback> on_remove;

  // For an adaptive cache: the one whose limit last evicted from it.
  std::atomic<const CacheCore*> last_limit{nullptr};

  Identity identity;
  std::atomic<uint64_t> clears{0};         // Its own part of the Epoch.
  std::atomic<uint32_t> times_cleared{0};  // By clear() alone, for the Tap.
  Lifetime lifetime;

  // The flags stand together, which keeps a sub-cache under 2 KiB.
  const CacheKind kind;
  const bool counts_bytes;
  const bool charge_overhead;
  const bool charges_detached;  // A held entry takes up room until its last release.
  const bool evicts_held;       // These two are for a CacheKind::kMap.
  const bool keeps_sizes;
  const bool has_removal_hook{keeps_sizes || type.is_bytes};
  std::atomic<bool> access_updates_timestamp;
  std::atomic<Notify> notify{Notify::kCachedValues};
  mutable std::atomic<bool> has_warned_of_size{false};
  std::atomic<bool> has_loaded{false};  // Set before its first flight starts, or with its tier.
  std::atomic<bool> has_erased{false};  // A key was emptied that had no entry. No counter shows it.

 private:
  std::atomic<bool> closed_{false};
  std::atomic<bool> has_disposal_{type.destroy != nullptr};
  std::atomic<bool> tapped_{false};
  std::atomic<bool> is_heard_{false};
  std::atomic<Tier*> tier_{nullptr};
  std::shared_ptr<Tier> own_tier_;
};

}  // namespace magazine::internal
