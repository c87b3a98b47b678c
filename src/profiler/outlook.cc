#include "profiler/outlook.h"

#include "profiler/analysis.h"
#include "profiler/sampler.h"

namespace magazine::internal::profiler {
namespace {

double fullness_of(const Sizing& sizing) {
  if (sizing.limit == kNoLimit) return -1;
  return (static_cast<double>(sizing.used) + 1) / (static_cast<double>(sizing.limit) + 1);
}

Measure binding_measure(const Findings& findings) {
  if (findings.heft.limit == kNoLimit && findings.heft.used == 0) return Measure::kCount;
  return fullness_of(findings.count) > fullness_of(findings.heft) ? Measure::kCount
                                                                  : Measure::kHeft;
}

}  // namespace

Outlook::Outlook(const Profile& profile)
    : findings_(Findings::of(profile)), measure_(binding_measure(findings_)) {}

std::optional<Profile> profile_if_sampled(CacheCore& scope) {
  std::optional<Profile> profile;
  with_observer_of(scope, [&](TouchObserver& observer) {
    profile = analyse(static_cast<Sampler&>(observer), scope, {});  // There is no other kind.
  });
  return profile;
}

}  // namespace magazine::internal::profiler
