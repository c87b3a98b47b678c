// Makes room in the table: drops what has left the window, and thins the rest to the quotas.
//
// A sample that is kept with chance p gets 1/p times its weight, so no estimate is biased. The
// choice is Deville and Tillé's pivotal method, in which neighbours compete for survival: that
// leaves the samples as evenly spread as they were, and the sums of their weights nearly the same.
//
// A watch that began before the window may still end in it, if the cache is large. Such *old*
// samples are thinned more, the further back they lie.

#pragma once

#include <array>
#include <cstdint>
#include <span>

#include "profiler/rates.h"
#include "profiler/sample_table.h"

namespace magazine::internal::profiler {

// It has all the memory that it needs from the start, since it runs within a lookup.
class Review {
 public:
  Review(SampleTable& table, Rates& rates) : table_(table), rates_(rates) {}

  // One thread at a time. The window begins at `since`.
  void run(int64_t since);

 private:
  // The sample whose fate is still open among those of one group, kind and outcome.
  struct Pivot {
    float chance = 0;
    uint32_t place = 0;
  };

  std::span<uint64_t> drop_and_tally(int64_t since);
  double due_weight_of_old(size_t group, double weight);
  void compete(Pivot& pivot, Pivot next);
  double random();

  SampleTable& table_;
  Rates& rates_;
  uint64_t random_state_ = 0;
  std::array<GroupTally, kGroups> tallies_;
  std::array<double, kGroups> old_depths_{};  // The weight of the old samples met so far.
  std::array<std::array<Pivot, Touch::kSampledKinds * kOutcomes>, kGroups> pivots_;
  std::array<uint64_t, SampleTable::kPlaces> order_{};  // Ticks of the pool, above a place.
};

}  // namespace magazine::internal::profiler
