#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <utility>
#include <vector>

#include "magazine/profiler.h"
#include "profiler/findings.h"
#include "text/printable.h"

namespace magazine {
namespace internal::profiler {
namespace {

using nlohmann::json;

// Two points to a doubling, from an eighth to eight times the limit or else the present size.
json curve_json(const Sizing& sizing) {
  const auto base = static_cast<double>(sizing.limit != kNoLimit ? sizing.limit : sizing.used);
  json points = json::array();
  double last = 0;
  for (int step = -6; step <= 6; ++step) {
    const double limit = std::round(base * std::exp2(step / 2.0));
    if (limit == std::exchange(last, limit) || limit >= 0x1p64) continue;
    points.push_back(
        {{"limit", static_cast<uint64_t>(limit)}, {"hit_ratio", sizing.curve.at(limit)}});
  }
  return points;
}

json own_profile_json(const Profile& profile) {
  const auto seconds = [](std::chrono::duration<double> time) { return json(time.count()); };
  const Findings& findings = Findings::of(profile);
  json hottest = json::array();
  for (const HotKey& hot : profile.hottest) {
    hottest.push_back({{"key", well_formed(hot.key)},
                       {"cache_path", well_formed(hot.cache_path)},
                       {"share", hot.share}});
  }
  return {{"path", well_formed(profile.path)},
          {"seconds", seconds(findings.pool->covered)},
          {"lookups", static_cast<uint64_t>(findings.lookups.all())},
          {"hit_ratio", findings.lookups.hit_ratio()},
          {"hit_ratio_at", curve_json(findings.heft)},
          {"hit_ratio_at_count", curve_json(findings.count)},
          {"hottest", std::move(hottest)},
          {"eviction_age_seconds", profile.eviction_age ? seconds(*profile.eviction_age) : json()}};
}

}  // namespace
}  // namespace internal::profiler

nlohmann::json Profile::to_json() const {
  using nlohmann::json;
  json result;
  for (std::vector<std::pair<const Profile*, json*>> pending = {{this, &result}};
       !pending.empty();) {
    const auto [profile, place] = pending.back();
    pending.pop_back();
    *place = internal::profiler::own_profile_json(*profile);
    json& list = (*place)["children"] = json::array_t(profile->children.size());
    for (size_t i = 0; i < list.size(); ++i) pending.emplace_back(&profile->children[i], &list[i]);
  }
  return result;
}

}  // namespace magazine
