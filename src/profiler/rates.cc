#include "profiler/rates.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace magazine::internal::profiler {
namespace {

// A sampled miss watches nothing. It is only counted, and names a key, so fewer will do.
constexpr double kMissesPerSample = 3;

// A sample costs as much as some tens of hits. So hits are soon sampled less often than there is
// room for: this many to the window keep the error of a ratio under a point.
constexpr double kHitSamples = 1024;

// More go unnoticed among misses, which are much slower, and when they are spread over time.
constexpr double kHitsForAMiss = 96;
constexpr double kHitSamplesEachSecond = 500;

double demand_of(double hits, double misses, double writes) {
  return hits + (misses / kMissesPerSample) + writes;
}

double demand_of(const GroupTally& tally) {
  return demand_of(tally.touches[Touch::kHit], tally.touches[Touch::kMiss],
                   tally.touches[Touch::kWrite]);
}

}  // namespace

double Rates::touches(size_t group, Touch::Kind kind) const {
  return static_cast<double>(groups_[group].touches[kind].load(std::memory_order_relaxed));
}

double Rates::due_weight(size_t group, Touch::Kind kind) const {
  const double demand = demand_of(touches(group, Touch::kHit), touches(group, Touch::kMiss),
                                  touches(group, Touch::kWrite));
  return demand / quota(group) * (kind == Touch::kMiss ? kMissesPerSample : 1);
}

uint32_t Rates::note_sample(const Sample& sample, double seconds) {
  const size_t group = group_of(sample.start.cache);
  groups_[group].touches[sample.kind].fetch_add(static_cast<uint64_t>(sample.weight),
                                                std::memory_order_relaxed);
  double gap = due_weight(group, sample.kind);
  if (const double hits = touches(group, Touch::kHit); sample.kind == Touch::kHit && hits > 0) {
    const double slowness = 1 + (kHitsForAMiss * touches(group, Touch::kMiss) / hits);
    gap =
        std::max(gap, 1 + (hits / ((kHitSamples * slowness) + (kHitSamplesEachSecond * seconds))));
  }
  return std::bit_floor(
      static_cast<uint32_t>(std::clamp<double>(gap, 1, TouchObserver::kWidestGap)));
}

void Rates::share_out(const std::array<GroupTally, kGroups>& tallies) {
  double all_demand = 1;
  double active = 1;
  for (const GroupTally& tally : tallies) {
    all_demand += demand_of(tally);
    active += tally.samples != 0 ? 1 : 0;
  }
  const auto quota_at = [&](double scale, const GroupTally& tally) {
    return std::min<double>(kBudget, scale * ((1 / active) + (demand_of(tally) / all_demand)));
  };
  const auto kept_at = [&](double scale) {
    double kept = 0;
    for (const GroupTally& tally : tallies) {
      if (tally.samples + tally.old_samples == 0) continue;
      const double quota = quota_at(scale, tally);
      kept += std::min<double>(tally.samples, quota) +
              std::min<double>(tally.old_samples, quota * kOldShare);
    }
    return kept;
  };

  // The largest scale that fits, since some groups leave part of their quota unused.
  double low = 1;
  double high = kBudget * active;
  while (high > low * 1.02) {
    const double middle = std::sqrt(low * high);
    (kept_at(middle) <= kBudget ? low : high) = middle;
  }
  for (size_t group = 0; group < kGroups; ++group) {
    groups_[group].quota.store(quota_at(low, tallies[group]), std::memory_order_relaxed);
    for (size_t kind = 0; kind < Touch::kSampledKinds; ++kind) {
      groups_[group].touches[kind].store(static_cast<uint64_t>(tallies[group].touches[kind]),
                                         std::memory_order_relaxed);
    }
  }
}

}  // namespace magazine::internal::profiler
