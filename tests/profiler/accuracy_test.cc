// A profile's curves against real LRU pools. The traces are fixed, and the choice of samples does
// not depend on hashes, so on one thread the errors are nearly the same in every run.

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <numeric>
#include <random>
#include <string>
#include <thread>
#include <tuple>
#include <vector>

#include "absl/strings/str_cat.h"
#include "magazine/pool.h"
#include "magazine/profiler.h"
#include "support/seed.h"
#include "support/traces.h"

namespace magazine::test {
namespace {

struct ProfiledRequest {
  uint64_t key = 0;
  uint64_t heft = 1;
  size_t cache = 0;
};
using Requests = std::vector<ProfiledRequest>;

enum class By : uint8_t { kCount, kHeft };

// A pool with as many caches as the requests name.
struct ProfiledPool {
  ProfiledPool(By by, uint64_t limit)
      : pool(by == By::kCount ? PoolOptions{.max_count = limit} : PoolOptions{.max_heft = limit}) {}

  void serve(const Requests& requests) {
    for (const auto& [key, heft, cache] : requests) {
      while (caches.size() <= cache) caches.push_back(pool.cache<int>());
      caches[cache].hold(key, 0, heft);
    }
  }

  Pool pool;
  std::vector<Cache<int>> caches;
};

Profile profile_of(const Requests& requests, By by, uint64_t limit) {
  ProfiledPool profiled(by, limit);
  const Profiler profiler(profiled.pool);
  profiled.serve(requests);
  return profiler.profile();
}

// From a quarter to four times the limit. Only the long form goes between those and the limit,
// and prints the errors in points.
void expect_close(const Profile& profile, const Requests& requests, By by, uint64_t limit) {
  const uint64_t step = scaled(1) > 1 ? 2 : 4;
  std::vector<double> errors;
  for (uint64_t each = limit / 4; each <= 4 * limit; each *= step) {
    ProfiledPool real(by, each);
    real.serve(requests);
    const double estimate =
        by == By::kCount ? profile.hit_ratio_at_count(each) : profile.hit_ratio_at(each);
    errors.push_back(std::abs(estimate - real.pool.stats().hit_ratio()));
    EXPECT_LT(errors.back(), 0.05) << "at " << each << " in '" << profile.path << "'";
  }
  const double mean =
      std::reduce(errors.begin(), errors.end()) / static_cast<double>(errors.size());
  EXPECT_LT(mean, 0.02);
  if (step == 2) std::printf("Mean %.1f, worst %.1f\n", 100 * mean, 100 * std::ranges::max(errors));
}

void expect_close(const Requests& requests, By by, uint64_t limit) {
  expect_close(profile_of(requests, by, limit), requests, by, limit);
}

// Empty where ../shared is absent.
Requests shared_requests(const std::string& name) {
  Requests requests;
  for (const auto& [key, heft] : shared_trace(name)) requests.push_back({key, heft});
  return requests;
}

class ProfileAccuracy : public testing::Test {
 protected:
  // The continuous form of Zipf's law, which needs no table.
  uint64_t zipf(double keys, double exponent) {
    const double draw = static_cast<double>(random() >> 11) * 0x1p-53;
    const double power = 1 - exponent;
    return static_cast<uint64_t>(std::pow(1 + (draw * (std::pow(keys, power) - 1)), 1 / power));
  }

  template <class Next>
  static Requests make(int count, Next next) {
    Requests requests(static_cast<size_t>(scaled(count)));
    std::ranges::generate(requests, next);
    return requests;
  }

  std::mt19937_64 random{1};
};

TEST_F(ProfileAccuracy, OnTheSharedTraces) {
  std::vector<std::tuple<const char*, By, uint64_t>> traces = {{"web07.txt", By::kCount, 1000},
                                                               {"multi2.txt", By::kCount, 1800},
                                                               {"gli.txt", By::kCount, 1000},
                                                               {"sized.txt", By::kHeft, 16 << 20}};
  if (scaled(1) > 1) {
    traces.emplace_back("sprite.txt", By::kCount, 500);
    traces.emplace_back("orm-busy.txt.xz", By::kCount, 2500);
  }
  for (const auto& [name, by, limit] : traces) {
    SCOPED_TRACE(name);
    const Requests requests = shared_requests(name);
    if (requests.empty()) GTEST_SKIP() << "../shared is absent";
    expect_close(requests, by, limit);
  }
}

TEST_F(ProfileAccuracy, WhenAFewOfMillionsOfKeysAreVeryHot) {
  expect_close(make(100'000, [&] { return ProfiledRequest{zipf(1e7, 1.3)}; }), By::kCount, 100);
}

TEST_F(ProfileAccuracy, WhenHeftsSpanFourOrdersOfMagnitude) {
  const auto next = [&] {
    const uint64_t key = zipf(3e6, 0.9);
    return ProfiledRequest{key, uint64_t{16} << (key * 7 % 13)};
  };
  expect_close(make(50'000, next), By::kHeft, 20 << 20);
}

TEST_F(ProfileAccuracy, WhenSomeEntriesAreTooLargeToKeep) {
  const auto next = [&] {
    const uint64_t key = zipf(5000, 0.8);
    return ProfiledRequest{key, key % 200 == 199 ? 1'000'000U : 10U};
  };
  expect_close(make(20'000, next), By::kHeft, 5000);
}

// Uniform draws lose as many points as the overhead takes of the room.
TEST_F(ProfileAccuracy, WhenTheOverheadOfPagesTakesPartOfTheLimit) {
  constexpr uint64_t kLimit = 4 << 20;
  const std::string bytes(8000, 'x');
  const Requests requests = make(20'000, [&] { return ProfiledRequest{random() % 2200}; });
  const auto hit_ratio_of = [&](Cache<Bytes>& cache) {
    for (const ProfiledRequest& each : requests) {
      if (!cache.hold(each.key)) cache.put(each.key, bytes.substr(each.key * 37 % bytes.size()));
    }
    return cache.stats().hit_ratio();
  };
  Cache<Bytes> cache({.max_bytes = kLimit});
  const Profiler profiler(cache);
  const double present = hit_ratio_of(cache);
  const Profile profile = profiler.profile();
  Cache<Bytes> larger({.max_bytes = 2 * kLimit});
  EXPECT_NEAR(profile.hit_ratio_at(kLimit), present, 0.02);
  EXPECT_NEAR(profile.hit_ratio_at(2 * kLimit), hit_ratio_of(larger), 0.05);
}

TEST_F(ProfileAccuracy, WhenAScanRecursAmongQuietTraffic) {
  uint64_t step = 0;
  const auto next = [&] {
    const bool is_scan = ++step % 6000 < 1500;
    return ProfiledRequest{is_scan ? 1000 + (step % 500) : random() % 20};
  };
  expect_close(make(100'000, next), By::kCount, 350);
}

TEST_F(ProfileAccuracy, ForEachOfSeveralCachesSmallBesideLarge) {
  uint64_t step = 0;
  const auto next = [&] {
    const uint64_t draw = random() % 100;
    if (draw == 0) return ProfiledRequest{zipf(300, 0.7), 1, 0};
    if (draw < 10) return ProfiledRequest{++step % 700, 1, 1};
    return ProfiledRequest{zipf(1e6, 0.9), 1, 2};
  };
  const Requests requests = make(100'000, next);
  const Profile profile = profile_of(requests, By::kCount, 4000);
  expect_close(profile, requests, By::kCount, 4000);
  for (const auto& [cache, limit] : {std::pair{0U, 40U}, {1U, 400U}, {2U, 4000U}}) {
    Requests own = requests;
    std::erase_if(own, [only = cache](const ProfiledRequest& each) { return each.cache != only; });
    expect_close(profile.children[cache], own, By::kCount, limit);
  }
}

TEST_F(ProfileAccuracy, ForAPoolOfMoreCachesThanThereAreRates) {
  const auto next = [&] { return ProfiledRequest{zipf(30, 0.8), 1, random() % 1500}; };
  expect_close(make(50'000, next), By::kCount, 6000);
}

// Uniform draws hit the same in any order, so the threads' schedule does not matter.
TEST_F(ProfileAccuracy, UnderContention) {
  constexpr uint64_t kKeys = 2000;
  Cache<int> cache({.max_count = kKeys / 4});
  const Profiler profiler(cache);
  {
    std::vector<std::jthread> threads;
    threads.reserve(4);
    for (uint64_t thread = 0; thread < 4; ++thread) {
      threads.emplace_back([&cache, thread] {
        std::mt19937_64 own(thread);
        for (int i = 0; i < scaled(40'000); ++i) cache.hold(own() % kKeys, 0);
      });
    }
  }
  const Profile profile = profiler.profile();
  for (const uint64_t limit : {kKeys / 16, kKeys / 4, kKeys / 2}) {
    EXPECT_NEAR(profile.hit_ratio_at_count(limit), static_cast<double>(limit) / kKeys, 0.05);
  }
}

}  // namespace
}  // namespace magazine::test
