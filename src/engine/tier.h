// Where a cache keeps what it has evicted: all that the engine knows of a Disk.
//
// Disposal runs late and unlocked, so an erase can overtake it. An eviction is therefore announced
// under the key's lock, like every write and removal, and its value follows in save().
//
// A read is a load like any other. Whatever keeps a loader's value from being cached, because a
// write, invalidate() or clear() has overlapped it, does the same for the tier's. So those two
// calls tell the tier just once, at their end, when all that they have missed in memory has been
// announced.

#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "magazine/internal/key_view.h"

namespace magazine::internal {

class CacheCore;
class Node;

// Those of an entry's Annex that mean something, in nanoseconds.
struct EntryTimes {
  std::optional<int64_t> born;
  std::optional<int64_t> used;
  std::optional<int64_t> refresh_at;
  std::optional<int64_t> max_age;  // These two if they are its own.
  std::optional<int64_t> refresh_after;
  std::optional<int64_t> jitter;
};

// What there is to an entry besides its key and value. It borrows the tags.
struct EntryFacts {
  std::optional<uint64_t> heft;  // If it was given.
  EntryTimes times;
  std::vector<KeyView> tags;
};

// Where to construct the value of an entry with these facts, or null if it is no longer wanted.
using PlaceFor = absl::FunctionRef<void*(const EntryFacts&)>;

// Work for one of the tier's threads.
class TierJob {
 public:
  virtual ~TierJob() = default;
  virtual void run() noexcept = 0;
};

// For metrics. The caches of one Disk all give the same.
struct TierFigures {
  uint64_t count = 0;
  uint64_t bytes = 0;
  uint64_t max_bytes = 0;
  uint64_t hits = 0;
  uint64_t misses = 0;
  uint64_t writes = 0;
  uint64_t dropped = 0;
  uint64_t errors = 0;
};

// It lives as long as its cache's core, and does nothing once it has been detached.
class Tier {
 public:
  virtual ~Tier() = default;

  // Under the key's lock.
  virtual void forget(KeyView key) noexcept = 0;
  virtual void announce(const Node& leaving) noexcept = 0;

  // Under all the stripes. The second comes just before the change.
  virtual void invalidate(KeyView tag) noexcept = 0;
  virtual void note_max_age(int64_t old_age, int64_t new_age, int64_t now) noexcept = 0;

  // The rest is called with no lock held.

  // Once for each node that was announced, before its on_remove.
  virtual void save(Node& node) noexcept = 0;

  // Constructs the key's value exactly when it returns true.
  virtual bool restore(KeyView key, PlaceFor place_for) noexcept = 0;

  // Whether restore() is worth calling. It never waits, and if it says no, that counts as a miss.
  virtual bool probe(KeyView key) noexcept = 0;

  // Takes the job over if it returns true.
  virtual bool try_run(std::unique_ptr<TierJob>& job) noexcept = 0;

  virtual void clear() noexcept = 0;
  virtual void fit_pool(
      uint64_t coming_limit) noexcept = 0;  // Or the present one, if that is lower.
  virtual void note_cache_closed() noexcept = 0;

  virtual const std::string& folder() const noexcept = 0;
  virtual std::optional<TierFigures> figures() = 0;
};

}  // namespace magazine::internal
