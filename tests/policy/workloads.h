// Request streams for the policy tests, and their replay through the public API.

#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "magazine/magazine.h"
#include "support/traces.h"

namespace magazine::workloads {

using test::shared_trace;
using Request = test::TracedRequest;
using Requests = test::Trace;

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

// Gets or creates, then releases. True on a hit.
bool request(Cache<int>& cache, Request request);

// In percent.
double hit_ratio(Cache<int>& cache, const Requests& requests);
double hit_ratio(Policy policy, CacheOptions limits, const Requests& requests);

// Points of hit ratio by which the adaptive policy beats LRU.
double gain_over_lru(const CacheOptions& limits, const Requests& requests);

}  // namespace magazine::workloads
