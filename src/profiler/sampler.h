// Turns what the engine tells into samples. See sample.h.

#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

#include "magazine/profiler.h"
#include "ports/sampling.h"
#include "profiler/key_names.h"
#include "profiler/rates.h"
#include "profiler/review.h"
#include "profiler/sample_table.h"
#include "profiler/try_lock.h"

namespace magazine::internal::profiler {

// The samples that bear on a window, in order of their starts.
struct Window {
  int64_t since = 0;
  int64_t until = 0;
  bool is_whole = false;  // The profiler is older than it.
  std::vector<Sample> samples;
};

class Sampler final : public TouchObserver {
 public:
  Sampler(CacheCore& root, const ProfilerOptions& options);
  ~Sampler() { observation_.stop(); }

  void on_watched(const Touch& touch) noexcept override;
  uint32_t on_sample(const Touch& touch, uint32_t weight) noexcept override;

  const Observation& observation() const { return observation_; }
  KeyNames& names() { return names_; }

  // The time of the last sample, near enough.
  int64_t last_time() const { return last_time_; }

  Window read_window(int64_t until);

 private:
  int64_t window_start(int64_t until) const;
  bool is_review_due(int64_t now) const;
  void review_if_due(int64_t now);

  Observation observation_;
  const int64_t window_;
  const int64_t started_;

  // Added to the pool's ticks, so that samples have an order even where stamps are equal.
  alignas(64) std::atomic<uint64_t> samples_taken_{0};
  std::atomic<int64_t> last_time_;
  std::atomic<int64_t> last_review_;

  // Its holder is the table's reviewer. A lookup that finds it held goes on without a review.
  TryLock review_lock_;

  SampleTable table_;
  Rates rates_;
  Review review_{table_, rates_};
  KeyNames names_;
};

// With the engine's filter, that is all the memory that a profiler keeps.
static_assert(sizeof(Sampler) + sizeof(KeyFilter) < size_t{3700} << 10);

}  // namespace magazine::internal::profiler
