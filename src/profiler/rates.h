// How densely each cache is sampled. Half of the samples are shared out by traffic, which the
// pool's curve needs, and half equally, which a small cache's needs.

#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "profiler/sample.h"
#include "profiler/sample_table.h"

namespace magazine::internal::profiler {

// Caches are numbered in order, so only in a pool that has had more than this do two share a rate.
inline constexpr size_t kGroups = 1024;
inline size_t group_of(CacheId cache) { return cache % kGroups; }

// What a review has found of one group.
struct GroupTally {
  std::array<double, Touch::kSampledKinds> touches{};  // In the window.
  uint32_t samples = 0;
  uint32_t old_samples = 0;  // They began before it, and have lasted into it.
  double old_weight = 0;
};

// Relaxed throughout: any rate is right, since each sample carries its own weight.
class Rates {
 public:
  // How many samples a review aims to leave.
  static constexpr uint32_t kBudget = SampleTable::kPlaces * 2 / 3;

  // A group's old samples may have this much on top of its quota.
  static constexpr double kOldShare = 1.0 / 3;

  // Counts a sample, and returns the gap for the next. The window so far is `seconds` long.
  uint32_t note_sample(const Sample& sample, double seconds);

  // Takes the touches from a review, and sets the quotas.
  void share_out(const std::array<GroupTally, kGroups>& tallies);

  double quota(size_t group) const { return groups_[group].quota.load(std::memory_order_relaxed); }

  // The weight of a sample if the group is to keep to its quota.
  double due_weight(size_t group, Touch::Kind kind) const;

 private:
  struct Group {
    std::array<std::atomic<uint64_t>, Touch::kSampledKinds> touches{};
    std::atomic<double> quota{kBudget};
  };

  double touches(size_t group, Touch::Kind kind) const;

  std::array<Group, kGroups> groups_;
};

}  // namespace magazine::internal::profiler
