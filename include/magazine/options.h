// The settings of pools and caches, and the small types that their calls share.
//
//   magazine::Pool pool({.max_bytes = 256 << 20});
//   auto tokens = pool.cache<Token>("tokens", {.max_count = 1000, .max_age = 15min});

#pragma once

#include "magazine/internal/abi.h"

#include <chrono>
#include <cstdint>
#include <exception>
#include <functional>
#include <limits>
#include <optional>

#include "magazine/duration.h"

namespace magazine {

struct Audit;

inline constexpr uint64_t kNoLimit = std::numeric_limits<uint64_t>::max();

// How long a caller waits for another caller's load, unless it says otherwise.
inline constexpr std::chrono::seconds kDefaultLoadTimeout{10};

enum class Policy : uint8_t {
  kLru,       // The least recently used entry goes first.
  kAdaptive,  // Also weighs how often a key is used, and so resists scans and loops.
};

enum class Sharing : uint8_t {
  kByAge,    // The one with the oldest entry.
  kEqually,  // The one with the most heft beyond its reservation.
};

// What an explicit eviction does when the next entry is held.
enum class Held : uint8_t { kStop, kSkip };

// Why an entry left its cache.
enum class Cause : uint8_t {
  kEvicted,   // A limit, shrink(), purge() or evict_while().
  kExpired,   // It outlived its max_age or max_idle.
  kRemoved,   // erase(), erase_if(), clear(), invalidate(), remove() or try_remove().
  kReplaced,  // put(), replace(), update() or a refresh, under the same key.
  kClosed,    // Its cache was closed or destroyed.
};

// What shrink(), purge() or evict_while() took out.
struct Evicted {
  uint64_t count = 0;
  uint64_t heft = 0;
  bool blocked = false;  // Held entries kept it from finishing. Scope::blocker() says whose.
};

struct PoolOptions {
  uint64_t max_heft = kNoLimit;
  uint64_t max_count = kNoLimit;

  // The time for ages; steady_clock by default. It may run on any thread and under the pool's
  // lock, so it must be quick, never go back, not throw and not call into the pool.
  std::function<std::chrono::steady_clock::time_point()> clock = nullptr;

  // Told when a cache is destroyed while its entries are held. By default: standard error.
  std::function<void(const Audit&)> on_leak = nullptr;

  // Keeps the order of use exact across threads, by taking the pool's locks on every lookup and
  // every write.
  bool exact_recency = false;

  // Adds a stack and an age to each Holder, for microseconds a hold.
  bool capture_stacks = false;

  // Given whatever an on_remove, on_leak or `done` callback throws. By default: standard error.
  std::function<void(std::exception_ptr)> on_callback_error = nullptr;

  // In place of max_heft. It makes a byte pool, in which every heft, limit and reservation is in
  // bytes. An entry then weighs the library's own bytes for it, plus the heft given, or else the
  // weigher's answer, or else owned_bytes(value). It counts until its last holder lets go.
  std::optional<uint64_t> max_bytes = std::nullopt;
};

struct CacheOptions {
  // Both limits cover the cache and its descendants. max_heft does not bound entries of heft 0.
  uint64_t max_heft = kNoLimit;
  uint64_t max_count = kNoLimit;

  // This much is safe from the limits of ancestors. What goes unused is lent to other caches.
  uint64_t reserved_heft = 0;

  // The policy and the times below apply to the cache's own entries. Sub-caches inherit none.
  Policy policy = Policy::kLru;

  // An entry expires once it is this old. Each insert removes up to four that have.
  Duration max_age = Duration::infinite();

  // A hit restarts the entry's age, even while max_age is infinite.
  bool access_updates_timestamp = false;

  // Adds the bytes of each entry's key and bookkeeping, but not of its value, to its heft. A byte
  // pool always does.
  bool charge_overhead = false;

  // In place of max_heft, in a byte pool. A cache with a private pool makes that one a byte pool.
  std::optional<uint64_t> max_bytes = std::nullopt;

  // How dear a miss is here beside one elsewhere in the pool. Under a limit above both, entries of
  // cost 10 may stay unused about ten times as long as those of cost 1. Sub-caches multiply it.
  double miss_cost = 1;

  // An entry expires after this long without a hit, or at its max_age if that comes first.
  Duration max_idle = Duration::infinite();

  // The first load of an entry this long after it was written runs its loader again, while all
  // other callers get the present value. A write or erase meanwhile wins. If it fails, retries are
  // spaced out, and its caller gets what is cached by then, or the failure if nothing is.
  Duration refresh_after = Duration::infinite();

  // From 0 to 1. Each entry's ages and its time to refresh are shortened by up to this share, at
  // random, so that entries which were loaded together do not all come due together.
  double jitter = 0;

  // A caller that finds a load this old, by the pool's clock, starts a new one, which also answers
  // the old one's waiters. The old one's value is not cached.
  Duration load_deadline = Duration::infinite();

  // Which sub-cache loses an entry when a limit here or above takes one from them.
  Sharing sharing = Sharing::kByAge;
};

}  // namespace magazine
