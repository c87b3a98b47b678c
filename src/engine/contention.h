// Whether a thread has a pool to itself, and what it gives up when it has not.
//
// A thread that is alone takes a stamp from the pool's clock for each hit, and writes under all the
// stripes, which makes the order of eviction exact.
//
// A thread that keeps finding the clock moved by others is *contending*, and stops writing what
// others write. It reads the clock without advancing it, leaves popular, young entries as they are,
// and writes under one stripe. See locked.h.

#pragma once

#include <atomic>
#include <cstdint>

#include "base/rank.h"
#include "base/test_hooks.h"
#include "order/clock.h"
#include "store/node.h"

namespace magazine::internal {

// A contending thread drops a hit on a popular entry that is still in the newest eighth of the
// ages in its cache. Writing it would change little, and would make every other core fetch it
// again.
inline bool is_young_and_popular(Recency recency, Rank oldest, Rank now) {
  return recency.hits() == Recency::kMostHits && now - recency.stamp() <= (now - oldest) / 8;
}

// Where one thread gets its stamps in one pool, and whether it is contending there.
class Stamper {
 public:
  enum class Mode : uint8_t { kAdaptive, kAlwaysAlone };

  static constexpr uint32_t kGlancesPerTake = 256;

  Stamper(StampClock& clock, Mode mode) : clock_(clock), mode_(mode) {}

  bool is_contending() const {
    return gaps_ == kGapsToContend || (forced_stripes() != 0 && mode_ == Mode::kAdaptive);
  }

  // Returns the first of `count` new stamps.
  [[gnu::always_inline]] Rank take(Rank count = 1) {
    const Rank first = clock_.take(count);
    if (first == next_if_alone_) [[likely]] {
      next_if_alone_ = first + count;
    } else {
      observe(first, count);
    }
    return first;
  }

  // The stamp for a use by this thread.
  Rank stamp() { return is_contending() ? glance() : take(); }

  // is_contending() for a thread that may take no stamps, such as one that only peeks. It takes one
  // to see.
  bool check_contending() {
    stamp();
    return is_contending();
  }

  // A stamp that others may get too. The clock still moves as if each had been taken.
  [[gnu::always_inline]] Rank glance() {
    if (++glances_ % kGlancesPerTake == 0) [[unlikely]] {
      take(kGlancesPerTake);
    }
    return clock_.now();
  }

 private:
  // A few hand-overs between threads are not contention. This many, close together, are.
  static constexpr uint32_t kGapsToContend = 8;
  static constexpr Rank kStampsToBeAlone = 4096;

  void observe(Rank first, Rank count) {
    if (first != next_ && mode_ == Mode::kAdaptive) {
      if (gaps_ < kGapsToContend) ++gaps_;
      since_gap_ = 0;
    } else {
      since_gap_ += count;
      if (since_gap_ > kStampsToBeAlone / (gaps_ == kGapsToContend ? 1 : 4)) gaps_ = 0;
    }
    next_ = first + count;
    next_if_alone_ = gaps_ == 0 ? next_ : 0;
  }

  StampClock& clock_;
  Rank next_if_alone_ = 1;  // Zero while it has seen gaps.
  Rank next_ = 0;           // As of the last observe().
  Rank since_gap_ = 0;
  uint32_t gaps_ = 0;  // Times that another thread had moved the clock.
  uint32_t glances_ = 0;
  const Mode mode_;
};

// About the stamp of the last entry evicted, which is where the ages in a cache end. Every hit
// reads it, so it is written only when it is a sixteenth off. Relaxed: it only decides which hits
// are dropped.
class OldestStamp {
 public:
  explicit OldestStamp(Rank stamp) : stamp_(stamp) {}

  Rank get() const { return stamp_.load(std::memory_order_relaxed); }
  void note_victim(Recency recency, const StampClock& clock) {
    if (recency.bits > due_.load(std::memory_order_relaxed)) advance(recency.stamp(), clock);
  }

 private:
  [[gnu::noinline]] void advance(Rank stamp, const StampClock& clock) {
    stamp_.store(stamp, std::memory_order_relaxed);
    due_.store(Recency::of(stamp + ((clock.now() - stamp) / 16)).bits, std::memory_order_relaxed);
  }

  std::atomic<Rank> stamp_;
  std::atomic<int64_t> due_{0};  // A Recency.
};

}  // namespace magazine::internal
