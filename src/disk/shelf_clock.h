// The time line of one cache's records. It runs with the pool's clock while a process does, and
// with the wall clock in between. So a time survives any number of round trips to the nanosecond,
// and a step of the wall clock during a run ages nothing.

#pragma once

#include <atomic>
#include <cstdint>

#include "ports/tier.h"

namespace magazine::internal::disk {

struct SavedClock {
  int64_t now = 0;

  // What was born or last used no later than this has expired, whatever the cache's ages are now.
  int64_t born_after = INT64_MIN;
  int64_t used_after = INT64_MIN;

  AgeOptions ages;
};

class ShelfClock {
 public:
  // Read the pool's clock first, so that a delay between the two makes entries older, not younger.
  struct Start {
    int64_t pool_now;
    int64_t pause;  // How long ago the shelf was saved, by the wall clock.
  };

  // `saved` is null for a new shelf.
  ShelfClock(const SavedClock* saved, Start start, const AgeOptions& ages);

  // For an entry that has no age. One that was leaving when its cache got a max_age counts from
  // then.
  int64_t milliseconds_of_saving(int64_t pool_now) const;

  void to_shelf(EntryTimes& times) const;

  // An entry that had no age counts it from when it was saved.
  void to_pool(EntryTimes& times, int64_t saved_at_ms) const;

  // Whether an entry with these times of the pool's expired under a shorter age than it has now.
  bool has_expired_earlier(const EntryTimes& times) const;

  // Calls do not race.
  void note_ages(const AgeOptions& before, const AgeOptions& after, int64_t pool_now);

  SavedClock save(int64_t pool_now, const AgeOptions& ages) const;

 private:
  int64_t to_shelf(int64_t pool_time) const;

  const __int128_t offset_;
  std::atomic<int64_t> born_after_;
  std::atomic<int64_t> used_after_;
  std::atomic<int64_t> has_max_age_since_{INT64_MAX};
};

}  // namespace magazine::internal::disk
