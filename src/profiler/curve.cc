#include "profiler/curve.h"

#include <algorithm>
#include <cmath>

namespace magazine::internal::profiler {
namespace {

// Far below the error of the samples.
constexpr double kSmallestStep = 1.0 / 2048;

// Makes the reuses that hit add up to the real hits. Any that are missing were mostly hits on
// entries from before the profiler, of which all that is known is that they fitted in `size`.
void calibrate(std::vector<Reuse>& reuses, double hits, double size) {
  double seen = 0;
  for (const Reuse& reuse : reuses) seen += reuse.was_hit ? reuse.weight : 0;
  if (seen > hits) {
    for (Reuse& reuse : reuses) reuse.weight *= reuse.was_hit ? static_cast<float>(hits / seen) : 1;
    return;
  }
  const int parts = static_cast<int>(std::min(std::ceil(hits - seen), 64.0));
  for (int part = 1; part <= parts; ++part) {
    reuses.push_back({size * part / parts, static_cast<float>((hits - seen) / parts), true});
  }
}

}  // namespace

Curve::Curve(std::vector<Reuse> reuses, Lookups lookups, double size) {
  if (lookups.all() == 0) return;
  calibrate(reuses, lookups.hits, size);
  std::ranges::sort(reuses, {}, &Reuse::distance);
  double hits = 0;
  for (size_t i = 0; i < reuses.size(); ++i) {
    hits += reuses[i].weight;
    const bool is_last = i + 1 == reuses.size();
    if (!is_last && reuses[i + 1].distance == reuses[i].distance) continue;
    const double ratio = std::min(hits / lookups.all(), 1.0);
    const double rise = ratio - (steps_.empty() ? 0 : steps_.back().hit_ratio);
    if (rise >= kSmallestStep || (is_last && rise > 0)) {
      steps_.push_back({std::round(reuses[i].distance), ratio});
    }
  }
}

double Curve::at(double limit) const {
  const auto beyond = std::ranges::upper_bound(steps_, limit, {}, &Step::limit);
  return beyond == steps_.begin() ? 0 : std::prev(beyond)->hit_ratio;
}

}  // namespace magazine::internal::profiler
