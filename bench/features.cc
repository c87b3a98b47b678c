// What each feature costs: JSON keys, the audit, policies, ages, many sub-caches.

#include <chrono>
#include <memory>
#include <nlohmann/json.hpp>
#include <numeric>
#include <string>
#include <vector>

#include "contenders.h"
#include "mutex_lru.h"
#include "sections.h"

namespace magazine::bench {
namespace {

constexpr uint32_t kEntries = 100'000;

// A request has usually just parsed its key, so there are few enough to stay in the processor's
// caches. With many, both runners would mostly wait for the key's own members.
constexpr uint32_t kJsonKeys = 1000;

const std::vector<nlohmann::json>& json_keys() {
  static const auto keys = [] {
    std::vector<nlohmann::json> all;
    all.reserve(kJsonKeys);
    for (uint32_t id = 0; id < kJsonKeys; ++id) {
      all.push_back({{"table", "orders"}, {"tenant", id % 97}, {"id", id}});
    }
    return all;
  }();
  return keys;
}

Driver json_hits() {
  auto cache = std::make_shared<Cache<uint64_t>>(Pool().cache<uint64_t>());
  const auto request = [cache](uint32_t id) { return get_or_create(*cache, json_keys()[id], id); };
  return on_zipf_hits(serve_with(request), kJsonKeys);
}

Driver json_hits_by_dump() {
  auto cache = std::make_shared<MutexLru<std::string>>(kJsonKeys);
  const auto request = [cache](uint32_t id) {
    return cache->get_or_create(json_keys()[id].dump(), id);
  };
  return on_zipf_hits(serve_with(request), kJsonKeys);
}

// Tracking cannot be switched off, but the library's own passing references go without it.
// Both cases use one cache, so that where its entries lie in memory favours neither.
Driver hits_from(const std::shared_ptr<Cache<uint64_t>>& cache, std::source_location site) {
  return on_zipf_hits(serve_with([cache, site](uint32_t id) {
                        return get_or_create(*cache, internal::KeyArg(BenchKey(id).bytes(), site),
                                             id);
                      }),
                      kEntries);
}

// The adaptive policy does more for each hit once it has evicted, so other keys come and go first.
Driver hits_under(Policy policy) {
  constexpr uint32_t kSpare = 2000;
  const Serve serve = make_magazine({.max_count = kEntries + kSpare}, {.policy = policy});
  std::vector<uint32_t> passing(2 * size_t{kSpare});
  std::iota(passing.begin(), passing.end(), kEntries);
  fill(serve, kEntries);
  serve(passing);
  for (int pass = 0; pass < 4; ++pass) fill(serve, kEntries);
  return {zipf_ids(kEntries), serve};
}

// No age runs out during the race.
Driver loads_that_hit(const CacheOptions& options) {
  auto cache = std::make_shared<Cache<uint64_t>>(Pool().cache<uint64_t>("bench", options));
  const auto request = [cache](uint32_t id) {
    const auto entry = cache->load(BenchKey(id).bytes(), [id] { return uint64_t{id}; });
    benchmark::DoNotOptimize(uint64_t{*entry.value()});
    return !entry->created();
  };
  return on_zipf_hits(serve_with(request), kEntries);
}

// A full pool in which every request is for a new key, in one of `leaves` chosen at random.
struct Forest {
  Pool pool{{.max_count = kEntries}};
  std::vector<Cache<uint64_t>> leaves;
  uint64_t next_id = 0;
};

Driver misses(size_t leaves) {
  auto forest = std::make_shared<Forest>();
  while (forest->leaves.size() < leaves) forest->leaves.push_back(forest->pool.cache<uint64_t>());
  const Serve serve = serve_with([forest](uint32_t /*id*/) {
    const uint64_t id = forest->next_id++;
    const uint64_t leaf = (absl::HashOf(id) >> 32) * forest->leaves.size() >> 32;
    return get_or_create(forest->leaves[leaf], BenchKey(id).bytes(), id);
  });
  fill(serve, 3 * kEntries);
  return {zipf_ids(1), serve};
}

}  // namespace

void add_feature_races() {
  using Ratio = Race::Ratio;
  add_race("Hit by a json object", {1, 2, 8}, Ratio::kSpeedOverBest,
           {{kOurs, json_hits}, {"dump() and mutex+list+map", json_hits_by_dump}});
  const auto shared = std::make_shared<Cache<uint64_t>>(Pool().cache<uint64_t>());
  add_race("Tracking a hit", {1}, Ratio::kCostOverFirst,
           {{"untracked", [shared] { return hits_from(shared, internal::kUntracked); }},
            {"tracked", [shared] { return hits_from(shared, std::source_location::current()); }}});
  add_race("A hit by policy", {1, 2}, Ratio::kCostOverFirst,
           {{"LRU", [] { return hits_under(Policy::kLru); }},
            {"adaptive", [] { return hits_under(Policy::kAdaptive); }}});
  static constexpr std::chrono::hours kDay{24};
  add_race("A `load` that hits", {1, 2}, Ratio::kCostOverFirst,
           {{"no age", [] { return loads_that_hit({}); }},
            {"`max_age`", [] { return loads_that_hit({.max_age = kDay}); }}});
  add_race("A miss", {1}, Ratio::kCostOverFirst,
           {{"one sub-cache", [] { return misses(1); }},
            {"10,000 sub-caches", [] { return misses(10'000); }}});
}

}  // namespace magazine::bench
