#include "policy/workloads.h"

#include <algorithm>
#include <cmath>
#include <random>

namespace magazine::workloads {
namespace {

// The standard distributions differ between libraries; the engine does not.
double next_fraction(std::mt19937_64& random) {
  return static_cast<double>(random() >> 11) * 0x1p-53;
}

}  // namespace

Requests generate(uint64_t length, const std::function<uint64_t(uint64_t)>& key_at) {
  Requests requests(length);
  for (uint64_t i = 0; i < length; ++i) requests[i].key = key_at(i);
  return requests;
}

Requests loop(uint64_t keys, uint64_t length) {
  return generate(length, [&](uint64_t i) { return i % keys; });
}

Requests uniform(uint64_t keys, uint64_t length) {
  std::mt19937_64 random(1);
  return generate(length, [&](uint64_t) { return random() % keys; });
}

Requests zipf(uint64_t keys, uint64_t length) {
  std::vector<double> cumulative(keys);
  double sum = 0;
  for (uint64_t key = 0; key < keys; ++key) {
    cumulative[key] = sum += std::pow(static_cast<double>(key + 1), -0.9);
  }
  std::mt19937_64 random(2);
  return generate(length, [&](uint64_t) {
    const auto found = std::ranges::lower_bound(cumulative, next_fraction(random) * sum);
    return static_cast<uint64_t>(found - cumulative.begin());
  });
}

Requests twice(uint64_t distance, uint64_t length) {
  return generate(length, [&](uint64_t i) { return i / 2 + (i % 2 == 0 ? distance / 2 : 0); });
}

Requests recency(double mean_depth, uint64_t length) {
  std::mt19937_64 random(3);
  std::vector<uint64_t> stack;
  return generate(length, [&](uint64_t i) {
    const auto depth = static_cast<size_t>(-mean_depth * std::log(1 - next_fraction(random)));
    if (i % 10 == 0 || depth >= stack.size()) {
      stack.push_back(i);
    } else {
      const auto used = stack.end() - 1 - static_cast<ptrdiff_t>(depth);
      std::rotate(used, used + 1, stack.end());
    }
    return stack.back();
  });
}

Requests phases(const std::vector<Requests>& parts) {
  Requests all;
  for (uint64_t part = 0; part < parts.size(); ++part) {
    for (const Request& next : parts[part]) all.push_back({part << 32 | next.key, next.heft});
  }
  return all;
}

bool request(Cache<int>& cache, Request request) {
  return !cache.hold(request.key, 0, request.heft).created();
}

double hit_ratio(Cache<int>& cache, const Requests& requests) {
  double hits = 0;
  for (const Request& next : requests) hits += request(cache, next) ? 1 : 0;
  return 100 * hits / static_cast<double>(requests.size());
}

double hit_ratio(Policy policy, CacheOptions limits, const Requests& requests) {
  limits.policy = policy;
  Cache<int> cache(limits);
  return hit_ratio(cache, requests);
}

double gain_over_lru(const CacheOptions& limits, const Requests& requests) {
  return hit_ratio(Policy::kAdaptive, limits, requests) - hit_ratio(Policy::kLru, limits, requests);
}

}  // namespace magazine::workloads
