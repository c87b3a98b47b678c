// Request streams for the policy tests, and their replay through the public API.

#pragma once

#include <cstdint>
#include <functional>
#include <string_view>
#include <vector>

#include "magazine/magazine.h"

namespace magazine::workloads {

struct Request {
  uint64_t key = 0;
  uint64_t heft = 1;
};
using Requests = std::vector<Request>;

// `key_at` is given each position in turn.
Requests generate(uint64_t length, const std::function<uint64_t(uint64_t)>& key_at);

Requests loop(uint64_t keys, uint64_t length);
Requests uniform(uint64_t keys, uint64_t length);
Requests zipf(uint64_t keys, uint64_t length);

// Every key exactly twice, with about `distance` other keys in between.
Requests twice(uint64_t distance, uint64_t length);

// The more recently a key was used, the likelier it is next, however often it was used before.
Requests recency(double mean_depth, uint64_t length);

// One after the other, with no key in common.
Requests phases(const std::vector<Requests>& parts);

// A trace of the shared folder, or nothing if it is absent.
Requests shared_trace(std::string_view file);

// Gets or creates, then releases. True on a hit.
bool request(Cache<int>& cache, Request request);

// In percent.
double hit_ratio(Cache<int>& cache, const Requests& requests);
double hit_ratio(Policy policy, CacheOptions limits, const Requests& requests);

// Points of hit ratio by which the adaptive policy beats LRU.
double gain_over_lru(const CacheOptions& limits, const Requests& requests);

}  // namespace magazine::workloads
