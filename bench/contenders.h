// The caches under test, each behind the same operation: get or create an 8-byte value under a
// 16-byte key, read it, and let go.

#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "benchmark/benchmark.h"
#include "magazine/pool.h"
#include "workload.h"

namespace magazine::bench {

inline constexpr const char* kOurs = "magazine";

// Keeps the loop over a block inside one function, so that no cache pays for an indirect call.
// `request(id)` returns whether it hit.
template <class Request>
Serve serve_with(const Request& request) {
  return [request](Ids ids) {
    uint64_t hits = 0;
    for (const uint32_t id : ids) hits += request(id) ? 1U : 0U;
    return hits;
  };
}

template <class K>
[[gnu::always_inline]] inline bool get_or_create(Cache<uint64_t>& cache, const K& key,
                                                 uint64_t value,
                                                 std::optional<uint64_t> heft = std::nullopt) {
  const Entry<uint64_t> entry = cache.hold(key, value, heft);
  benchmark::DoNotOptimize(uint64_t{*entry});
  return !entry.created();
}

// One sub-cache of a pool, as users have it.
inline Serve make_magazine(const PoolOptions& pool, const CacheOptions& options = {}) {
  auto cache = std::make_shared<Cache<uint64_t>>(Pool(pool).cache<uint64_t>("bench", options));
  return serve_with(
      [cache](uint32_t id) { return get_or_create(*cache, BenchKey(id).bytes(), id); });
}

// One pool with room for `capacity` entries of unequal heft, and a sub-cache for each thread.
inline Serve make_magazine_per_thread(size_t capacity) {
  Pool pool({.max_heft = capacity * kMeanHeft});
  auto caches = std::make_shared<std::vector<Cache<uint64_t>>>();
  while (caches->size() < kMostWorkers) caches->push_back(pool.cache<uint64_t>());
  return [caches](Ids ids) {
    Cache<uint64_t>& cache = caches->at(worker_number());
    uint64_t hits = 0;
    for (const uint32_t id : ids) {
      hits += get_or_create(cache, BenchKey(id).bytes(), id, unequal_heft(id)) ? 1U : 0U;
    }
    return hits;
  };
}

struct Contender {
  using Make = Serve (*)(size_t capacity);

  std::string name;
  std::string version;
  Make make = nullptr;          // Null if its library was not found.
  Make make_unequal = nullptr;  // Each entry weighs its unequal_heft(). Null if it has no weights.
};

// Ours first, then the peers.
const std::vector<Contender>& contenders();

}  // namespace magazine::bench
