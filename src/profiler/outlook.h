// What would come of scaling a cache's limit. It is all that other layers know of the profiler.

#pragma once

#include <optional>

#include "magazine/profiler.h"
#include "profiler/findings.h"

namespace magazine::internal::profiler {

// It goes by the limit that is nearest to being reached, or without one by the present size.
class Outlook {
 public:
  explicit Outlook(const Profile& profile);

  Measure measure() const { return measure_; }
  bool has_limit() const { return sizing().limit != kNoLimit; }
  bool has_lookups() const { return findings_.lookups.all() > 0; }
  const Sizing& sizing() const { return findings_.by(measure_); }

  double size() const { return static_cast<double>(has_limit() ? sizing().limit : sizing().used); }
  double hit_ratio_at(double factor) const { return sizing().curve.at(factor * size()); }

 private:
  const Findings& findings_;
  Measure measure_;
};

// The profile of a scope, without an audit, if its pool has a profiler.
std::optional<Profile> profile_if_sampled(CacheCore& scope);

}  // namespace magazine::internal::profiler
