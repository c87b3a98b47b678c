#include "profiler/review.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

#include "base/mix.h"
#include "base/rank.h"
#include "base/test_hooks.h"

namespace magazine::internal::profiler {
namespace {

constexpr int kPlaceBits = 15;
static_assert(SampleTable::kPlaces <= 1U << kPlaceBits);

}  // namespace

void Review::run(int64_t since) {
  const std::span<uint64_t> order = drop_and_tally(since);
  yield_point("review.tallied");
  rates_.share_out(tallies_);
  if (order.size() <= Rates::kBudget) return;

  std::ranges::sort(order, std::greater());
  old_depths_.fill(0);
  pivots_.fill({});
  for (const uint64_t item : order) {
    const auto place = static_cast<uint32_t>(item % (1U << kPlaceBits));
    const Sample sample = *table_.read(place);
    const size_t group = group_of(sample.start.cache);
    const double due = sample.start.time < since ? due_weight_of_old(group, sample.weight)
                                                 : rates_.due_weight(group, sample.kind);
    if (due <= sample.weight) continue;
    table_.set_weight(place, static_cast<float>(due));
    const size_t stratum = (sample.kind * kOutcomes) + static_cast<size_t>(sample.end.outcome);
    compete(pivots_[group][stratum], {static_cast<float>(sample.weight / due), place});
  }
  for (const auto& of_group : pivots_) {
    for (const Pivot& pivot : of_group) {
      if (pivot.chance > 0 && random() >= pivot.chance) table_.try_free(pivot.place);
    }
  }
}

std::span<uint64_t> Review::drop_and_tally(int64_t since) {
  tallies_.fill({});
  size_t count = 0;
  for (uint32_t place = 0; place < SampleTable::kPlaces; ++place) {
    const std::optional<Sample> sample = table_.read(place);
    if (!sample) continue;
    if (sample->ended_before(since)) {
      table_.try_free(place);
      continue;
    }
    GroupTally& tally = tallies_[group_of(sample->start.cache)];
    const bool is_old = sample->start.time < since;
    ++(is_old ? tally.old_samples : tally.samples);
    (is_old ? tally.old_weight : tally.touches[sample->kind]) += sample->weight;
    order_[count++] = sample->start.ticks.of_pool << kPlaceBits | place;
  }
  return std::span(order_).first(count);
}

// In proportion to its depth. The chances then add up to at most the integral of 1/depth, which
// sets the scale.
double Review::due_weight_of_old(size_t group, double weight) {
  const GroupTally& tally = tallies_[group];
  const double top = 1 + tally.touches[Touch::kHit] + tally.touches[Touch::kWrite];
  const double depth = top + (old_depths_[group] += weight);
  return depth * std::log1p(tally.old_weight / top) / (rates_.quota(group) * Rates::kOldShare);
}

// One of the two is settled, and the other carries what is left of both chances.
void Review::compete(Pivot& pivot, Pivot next) {
  if (pivot.chance <= 0) return void(pivot = next);
  const float sum = pivot.chance + next.chance;
  if (sum < 1) {
    if (random() * sum < next.chance) std::swap(pivot, next);
    table_.try_free(next.place);
    pivot.chance = sum;
    return;
  }
  if (random() * (2 - sum) < 1 - next.chance) std::swap(pivot, next);  // Now `next` is kept.
  pivot.chance = sum - 1;
  if (pivot.chance <= 0) table_.try_free(pivot.place);
}

double Review::random() { return as_fraction(mix_bits(random_state_ += kGoldenRatio)); }

}  // namespace magazine::internal::profiler
