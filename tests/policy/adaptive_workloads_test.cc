#include <gtest/gtest.h>

#include "policy/workloads.h"

namespace magazine::workloads {
namespace {

constexpr CacheOptions kLimit200 = {.max_count = 200};
constexpr CacheOptions kAdaptive200 = {.max_count = 200, .policy = Policy::kAdaptive};

TEST(AdaptiveWorkloads, KeepsMostOfWhatFitsOfALoop) {
  for (const uint64_t keys : {201U, 300U, 2000U}) {
    const double fits = 100.0 * 200 / static_cast<double>(keys);
    EXPECT_GT(hit_ratio(Policy::kAdaptive, kLimit200, loop(keys, keys * 20)), 0.9 * fits) << keys;
  }
}

TEST(AdaptiveWorkloads, BeatsLruOnSkewedPopularity) {
  EXPECT_GT(gain_over_lru(kLimit200, zipf(10'000, 30'000)), 7);
}

TEST(AdaptiveWorkloads, FollowsLruWhereOnlyRecencyMatters) {
  EXPECT_GT(gain_over_lru(kLimit200, recency(120, 40'000)), -1);
  EXPECT_GT(gain_over_lru(kLimit200, twice(100, 40'000)), -1);
  EXPECT_GT(gain_over_lru(kLimit200, twice(196, 40'000)), -1);
}

TEST(AdaptiveWorkloads, FollowsAShiftingWorkingSet) {
  EXPECT_GT(gain_over_lru(kLimit200, phases(std::vector(20, uniform(160, 2000)))), -1);
  EXPECT_GT(gain_over_lru(kLimit200, phases(std::vector(30, loop(180, 1200)))), -1);
}

TEST(AdaptiveWorkloads, TurnsFromRecencyToALoopAndBack) {
  const Requests all = phases({twice(190, 6000), loop(300, 6000), twice(190, 6000)});
  Cache<int> cache(kAdaptive200);
  const auto play = [&](int from, int to) {
    return hit_ratio(cache, {all.begin() + from, all.begin() + to});
  };
  play(0, 10'000);
  EXPECT_GT(play(10'000, 12'000), 55);
  play(12'000, 13'000);
  EXPECT_GT(play(13'000, 18'000), 49);
}

TEST(AdaptiveWorkloads, HotKeysSurviveAScan) {
  const Requests hot = loop(150, 150);
  Cache<int> cache(kAdaptive200);
  hit_ratio(cache, loop(150, 450));
  hit_ratio(cache, generate(5000, [](uint64_t i) { return 1000 + i; }));
  EXPECT_EQ(hit_ratio(cache, hot), 100);
}

TEST(AdaptiveWorkloads, AReplacedValueKeepsItsKeysStanding) {
  Cache<int> cache(kAdaptive200);
  hit_ratio(cache, loop(150, 450));
  for (int key = 0; key < 150; ++key) cache.put(key, 1);
  hit_ratio(cache, generate(5000, [](uint64_t i) { return 1000 + i; }));
  EXPECT_EQ(hit_ratio(cache, loop(150, 150)), 100);
}

TEST(AdaptiveWorkloads, TinyCachesDoAsWellAsLru) {
  for (const uint64_t limit : {1U, 2U, 3U, 8U, 50U}) {
    EXPECT_GT(gain_over_lru({.max_count = limit}, recency(6, 10'000)), -1) << limit;
    EXPECT_GE(gain_over_lru({.max_count = limit}, zipf(200, 10'000)), 0) << limit;
  }
}

TEST(AdaptiveWorkloads, WorksUnderAHeftLimit) {
  const auto weighted = [](Requests requests) {
    for (Request& next : requests) next.heft = uint64_t{1} << next.key % 9;
    return requests;
  };
  EXPECT_GT(gain_over_lru({.max_heft = 12'000}, weighted(zipf(10'000, 30'000))), 6);
  EXPECT_GT(gain_over_lru({.max_heft = 12'000}, weighted(recency(120, 40'000))), -1);
}

TEST(AdaptiveWorkloads, AScanOfHeavyEntriesSparesLightOnes) {
  Cache<int> cache({.max_heft = 1000, .policy = Policy::kAdaptive});
  hit_ratio(cache, loop(800, 2400));
  for (uint64_t key = 1000; key < 2000; ++key) request(cache, {key, 50});
  EXPECT_EQ(hit_ratio(cache, loop(800, 800)), 100);
}

TEST(AdaptiveWorkloads, AdaptsWhenTheCallerDoesTheEvicting) {
  const Requests requests = recency(120, 40'000);
  Cache<int> cache({.policy = Policy::kAdaptive});
  double hits = 0;
  for (const Request& next : requests) {
    hits += request(cache, next) ? 1 : 0;
    if (cache.count() > 200) cache.least().remove();
  }
  EXPECT_GT(hits / 400, hit_ratio(Policy::kLru, kLimit200, requests) - 1);
}

}  // namespace
}  // namespace magazine::workloads
