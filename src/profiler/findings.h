// What a Profile knows besides its public fields.

#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "magazine/audit.h"
#include "magazine/options.h"
#include "magazine/profiler.h"
#include "profiler/curve.h"

namespace magazine::internal::profiler {

// What is the same for every cache in one profile.
struct PoolFindings {
  std::chrono::nanoseconds covered{0};
  bool is_window_whole = false;
  bool counts_bytes = false;
  Audit audit;
};

// A scope by one measure.
struct Sizing {
  uint64_t used = 0;
  uint64_t limit = kNoLimit;
  Curve curve;
};

struct Findings {
  // Those of an idle pool, for a Profile that no profiler made.
  static const Findings& of(const Profile& profile);
  static void attach(Findings findings, Profile& profile);

  const Sizing& by(Measure measure) const { return measure == Measure::kHeft ? heft : count; }

  std::shared_ptr<const PoolFindings> pool;
  std::string name;
  bool is_closed = false;
  std::optional<double> hit_ratio_ever;  // Exact, as in Stats.
  Lookups lookups;
  Sizing heft;
  Sizing count;
};

// Each profile of a tree with its depth, parents first.
std::vector<std::pair<const Profile*, size_t>> flatten(const Profile& top);

}  // namespace magazine::internal::profiler
