// Whether more threads add speed, for each way of writing.

#include <chrono>
#include <memory>
#include <random>
#include <vector>

#include "contenders.h"
#include "magazine/lru_map.h"
#include "sections.h"

namespace magazine::bench {
namespace {

constexpr uint32_t kFullPool = 100'000;

Runner misses_with(const char* name, const CacheOptions& options) {
  return {name, [options] {
            return on_only_misses(make_magazine({.max_count = kFullPool}, options), kFullPool);
          }};
}

std::shared_ptr<Cache<uint64_t>> new_sub_cache() {
  return std::make_shared<Cache<uint64_t>>(Pool({.max_count = kFullPool}).cache<uint64_t>());
}

Driver loads() {
  const auto request = [cache = new_sub_cache()](uint32_t id) {
    const auto entry = cache->load(BenchKey(id).bytes(), [id] { return uint64_t{id}; });
    benchmark::DoNotOptimize(uint64_t{*entry.value()});
    return !entry->created();
  };
  return on_only_misses(serve_with(request), kFullPool);
}

Driver misses_in(const std::shared_ptr<Cache<uint64_t>>& cache) {
  const auto request = [cache](uint32_t id) {
    return get_or_create(*cache, BenchKey(id).bytes(), id);
  };
  return on_only_misses(serve_with(request), kFullPool);
}

Driver weighed_misses() {
  Pool pool({.max_heft = kFullPool * kMeanHeft});
  const auto cache = std::make_shared<Cache<uint64_t>>(pool.cache<uint64_t>());
  cache->weigh_with([](uint64_t id) { return unequal_heft(static_cast<uint32_t>(id)); });
  return misses_in(cache);
}

Driver misses_with_on_remove() {
  const auto cache = new_sub_cache();
  cache->on_remove([](const Key& /*key*/, uint64_t& value, Cause /*cause*/) {
    benchmark::DoNotOptimize(value);
  });
  return misses_in(cache);
}

Driver map_misses() {
  const auto map = std::make_shared<LruMap<uint32_t, uint64_t>>(kFullPool);
  const auto request = [map](uint32_t id) { return map->set(id, id).has_value(); };
  return on_only_misses(serve_with(request), kFullPool);
}

// Unlike under Zipf's law, two threads seldom want one key at once.
Ids even_ids() {
  static const auto ids = [] {
    std::mt19937_64 random(kFullPool);
    std::vector<uint32_t> all(zipf_ids(kFullPool).size());
    for (uint32_t& id : all) id = static_cast<uint32_t>(random() % kFullPool);
    return all;
  }();
  return ids;
}

Driver overwrites(Ids ids) {
  const Serve serve = serve_with([cache = new_sub_cache()](uint32_t id) {
    benchmark::DoNotOptimize(uint64_t{*cache->put(BenchKey(id).bytes(), id)});
    return false;
  });
  fill(serve, kFullPool);
  return {ids, serve};
}

}  // namespace

void add_scaling_races() {
  // No cache fills its room in a millisecond, so those entries expire before they can be evicted.
  add_race(
      "Writes", {1, 2, kMostWorkers}, Race::Ratio::kSpeedOverOneThread,
      {misses_with("only misses, LRU", {}),
       misses_with("only misses, adaptive", {.policy = Policy::kAdaptive}),
       misses_with("only misses, `max_age` of an hour", {.max_age = std::chrono::hours(1)}),
       misses_with("only misses, expiring after 1 ms", {.max_age = std::chrono::milliseconds(1)}),
       {"only misses, through `load`", loads},
       {"only misses, with a weigher", weighed_misses},
       {"only misses, with `on_remove`", misses_with_on_remove},
       {"only misses, `LruMap::set`", map_misses},
       {"`put` over existing keys, evenly", [] { return overwrites(even_ids()); }},
       {"`put` over existing keys, Zipf", [] { return overwrites(zipf_ids(kFullPool)); }}});
}

}  // namespace magazine::bench
