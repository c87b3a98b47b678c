// A hundred quiet tenants, each of which uses a fixed set of keys at random, beside a hog that
// never uses a key twice. The benchmark runs it too.

#pragma once

#include <atomic>
#include <cstdint>
#include <random>
#include <thread>
#include <vector>

#include "magazine/pool.h"

namespace magazine::test {

class NoisyNeighbour {
 public:
  struct Shape {
    uint64_t pool_bytes = 128 << 20;
    uint64_t quiet_bytes = 80'000'000;  // What the quiet tenants need together.
    uint64_t rounds = 10;               // Requests for each of their keys, on average.
  };
  struct Outcome {
    double quiet_hit_ratio;
    double fill;  // The pool's heft over its limit, at the end.
  };

  NoisyNeighbour(const Shape& shape, Sharing sharing)
      : shape_(shape),
        pool_({.max_bytes = shape.pool_bytes}),
        parent_(pool_.cache<int>("tenants", {.sharing = sharing})) {
    while (quiet_.size() < kQuietTenants) quiet_.push_back(parent_.cache());
    keys_ = shape.quiet_bytes / quiet_[0].hold(0, 0, kValueBytes).heft();
    for (uint64_t key = 0; key < keys_; ++key) request(key);
  }

  // Only the second half of the requests counts.
  Outcome run(uint32_t threads) {
    const uint64_t requests = shape_.rounds * keys_ / 2 / threads;
    std::atomic<uint64_t> hits = 0;
    const auto work = [&](uint64_t thread) {
      std::mt19937_64 random(thread);
      uint64_t own_hits = 0;
      for (uint64_t i = 0; i < 2 * requests; ++i) {
        for (uint64_t each = 0; each < kHogRequests; ++each) hog_.hold(random(), 0, kValueBytes);
        if (request(random() % keys_) && i >= requests) ++own_hits;
      }
      hits += own_hits;
    };
    std::vector<std::jthread> workers;
    while (workers.size() < threads) workers.emplace_back(work, workers.size());
    workers.clear();
    return {static_cast<double>(hits) / static_cast<double>(requests * threads),
            static_cast<double>(pool_.heft()) / static_cast<double>(shape_.pool_bytes)};
  }

 private:
  static constexpr uint64_t kQuietTenants = 100;
  static constexpr uint64_t kValueBytes = 1000;
  static constexpr uint64_t kHogRequests = 3;  // For each of the others'.

  bool request(uint64_t key) {
    return !quiet_[key % kQuietTenants].hold(key, 0, kValueBytes).created();
  }

  const Shape shape_;
  Pool pool_;
  Cache<int> parent_;
  Cache<int> hog_ = parent_.cache("hog");
  std::vector<Cache<int>> quiet_;
  uint64_t keys_ = 0;
};

}  // namespace magazine::test
