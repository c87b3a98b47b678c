// What a thread keeps in a pool, and in each cache that it uses. The pool and the cache own them,
// and pass them on with the thread's index.

#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "base/processor.h"
#include "engine/contention.h"
#include "engine/tap.h"
#include "order/hit_log.h"
#include "store/lane.h"

namespace magazine::internal {

struct Worker : Lane {
  Worker(uint32_t its_number, HoldTable::Traces traces, StampClock& clock, Stamper::Mode mode)
      : Lane(traces), stamper(clock, mode), number(its_number) {}
  ~Worker() { delete hit_log.load(); }

  Stamper stamper;
  const uint32_t number;       // In order of arrival in the pool.
  uint8_t stripes_forced = 0;  // By a test.
  uint32_t adaptive_inserts = 0;
  std::atomic<uint32_t> page_upkeeps{0};  // See PageUpkeep.
  uint64_t unreported_bytes = 0;          // See IntakeReport.
  std::atomic<HitLog*> hit_log{nullptr};  // From its first hit on an adaptive cache.
};

// A count that one thread raises and any may read. Relaxed: stats() needs no particular moment.
class OwnCounter {
 public:
  void bump() { count_.store(get() + 1, std::memory_order_relaxed); }
  uint64_t get() const { return count_.load(std::memory_order_relaxed); }

 private:
  std::atomic<uint64_t> count_{0};
};

struct alignas(kCacheLine) ThreadCounters {
  explicit ThreadCounters(Worker& owner) : worker(owner) {}

  uint64_t count_of(Touch::Kind kind) const {
    return (kind == Touch::kHit ? hits : kind == Touch::kMiss ? misses : tapped_writes).get();
  }
  bool is_sample_due(Touch::Kind kind) const { return pickers[kind].is_due(count_of(kind)); }

  Worker& worker;
  OwnCounter hits;
  OwnCounter misses;
  OwnCounter loads;
  std::atomic<uint64_t> load_nanoseconds{0};  // A load may end on another thread.
  OwnCounter tapped_writes;
  std::array<SamplePicker, Touch::kSampledKinds> pickers;
};
static_assert(sizeof(ThreadCounters) == kCacheLine);

}  // namespace magazine::internal
