#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <random>
#include <stdexcept>
#include <vector>

#include "core/helpers.h"
#include "support/allocations.h"
#include "support/hook_settings.h"
#include "support/invariants.h"

namespace magazine::test {
namespace {

// How many new keys `busy` takes before `idle` has lost its key 0.
int inserts_until_evicted(Cache<int>& idle, Cache<int>& busy) {
  idle.put(0, 0, 1);
  int inserts = 0;
  while (idle.contains(0) && inserts < 100'000) busy.put(inserts++, 0, 1);
  return inserts;
}

TEST(MissCost, AnEntryStaysUnusedThatManyTimesAsLong) {
  for (const auto& [idle_cost, busy_cost] : {std::pair(10.0, 1.0), {1, 0.1}, {3000, 300}, {2, 1}}) {
    Pool pool({.max_heft = 100});
    auto idle = pool.cache<int>("idle", {.miss_cost = idle_cost});
    auto busy = pool.cache<int>("busy", {.miss_cost = busy_cost});
    const double expected = 100 * idle_cost / busy_cost;
    EXPECT_NEAR(inserts_until_evicted(idle, busy), expected, expected / 20) << idle_cost;
  }
}

TEST(MissCost, SubCachesMultiplyIt) {
  Cache<int> root({.max_heft = 100, .miss_cost = 7});
  auto parent = root.cache("parent", {.miss_cost = 4});
  auto plain = parent.cache("plain");
  auto dear = plain.cache("dear", {.miss_cost = 5});
  auto cheap = parent.cache("cheap", {.miss_cost = 0.25});
  EXPECT_NEAR(inserts_until_evicted(dear, root), 2000, 100);
  EXPECT_NEAR(inserts_until_evicted(plain, root), 400, 20);
  EXPECT_NEAR(inserts_until_evicted(cheap, root), 100, 5);
  root.clear();
  EXPECT_NEAR(inserts_until_evicted(dear, parent), 500, 25);
}

TEST(MissCost, AppliesUnderAnInnerLimitToo) {
  Pool pool;
  auto parent = pool.cache<int>("parent", {.max_count = 100, .miss_cost = 3});
  auto dear = parent.cache("dear", {.miss_cost = 10});
  EXPECT_NEAR(inserts_until_evicted(dear, parent), 1000, 50);
}

TEST(MissCost, ADearCacheThatGoesIdleGivesItsMemoryUp) {
  for (const Policy dear_policy : {Policy::kLru, Policy::kAdaptive}) {
    for (const Policy busy_policy : {Policy::kLru, Policy::kAdaptive}) {
      Pool pool({.max_heft = 100});
      auto dear = pool.cache<int>("dear", {.policy = dear_policy, .miss_cost = 20});
      auto busy = pool.cache<int>("busy", {.policy = busy_policy});
      for (int i = 0; i < 1000; ++i) dear.hold(i % 100, 0, 1);
      std::mt19937 random(1);
      const auto work = [&](int requests) {
        for (int i = 0; i < requests; ++i) busy.hold(random() % 200, 0, 1);
      };
      work(100);
      EXPECT_GT(dear.count(), 80);
      work(8000);
      EXPECT_EQ(dear.count(), 0) << int(dear_policy) << int(busy_policy);
    }
  }
}

TEST(MissCost, ADearCacheKeepsWhatItUsesBesideAScan) {
  for (const Policy policy : {Policy::kLru, Policy::kAdaptive}) {
    for (const uint32_t stripes : {0U, 2U}) {
      const ForcedStripes forced(stripes);
      const TinyChunks chunks(4);
      Pool pool({.max_count = 200});
      auto dear = pool.cache<int>("dear", {.policy = policy, .miss_cost = 20});
      auto scanned = pool.cache<int>("scanned");
      int misses = 0;
      for (int i = 0; i < 2000; ++i) {
        misses += dear.hold(i % 100, 0).created() && i >= 1000 ? 1 : 0;
        put_range(scanned, 4 * i, (4 * i) + 4);
      }
      EXPECT_LE(misses, 20) << int(policy) << stripes;
    }
  }
}

TEST(MissCost, ADearAdaptiveEntryStaysAsLongThoughItWasNeverHit) {
  Pool pool({.max_heft = 100});
  auto dear = pool.cache<int>("dear", {.policy = Policy::kAdaptive, .miss_cost = 10});
  auto busy = pool.cache<int>("busy");
  put_range(dear, 0, 5);
  put_range(busy, 0, 800);
  EXPECT_EQ(dear.count(), 5);
  put_range(busy, 800, 1100);
  EXPECT_EQ(dear.count(), 0);
}

TEST(MissCost, AnAdaptiveScanHidesNoIdleCacheOfItsCost) {
  for (const size_t empty_caches : {0U, 100U}) {
    Pool pool({.max_heft = 200});
    auto group = pool.cache<int>("group", {.miss_cost = 4});
    auto idle = group.cache("idle");
    auto scanned = group.cache("scanned", {.policy = Policy::kAdaptive});
    auto cheap = pool.cache<int>("cheap");
    std::vector<Cache<int>> others;
    while (others.size() < empty_caches) others.push_back(group.cache());
    put_range(idle, 0, 150);
    for (int key = 0; key < 2000; ++key) {
      put_keys(scanned, {key});
      put_keys(cheap, {key});
    }
    EXPECT_EQ(idle.count(), 0);
    EXPECT_GT(cheap.count(), 140);
  }
}

TEST(MissCost, ReservationsAndHoldsComeFirst) {
  Pool pool({.max_heft = 10});
  auto group = pool.cache<int>("group", {.reserved_heft = 3});
  auto cheap = group.cache("cheap", {.miss_cost = 0.001});
  auto held = pool.cache<int>("held", {.miss_cost = 0.01});
  auto dear = pool.cache<int>("dear", {.miss_cost = 100});
  Entry<int> entry = held.put(0, 0, 1);
  put_range(cheap, 1, 7);
  put_range(dear, 10, 30);
  EXPECT_EQ(keys_of(pool), "0 4 5 6 24 25 26 27 28 29");
  entry.release();
  put_keys(cheap, {7});
  put_keys(dear, {30});
  EXPECT_EQ(keys_of(pool), "5 6 24 25 26 27 28 29 7 30");
}

TEST(MissCost, EqualCostsKeepOneLruOrder) {
  const auto order_with = [](double cost) {
    Pool pool({.max_count = 30});
    auto first = pool.cache<int>("first", {.miss_cost = cost});
    auto second = pool.cache<int>("second", {.miss_cost = cost});
    auto nested = second.cache();
    const auto empty = pool.cache<int>("empty", {.miss_cost = cost * cost});
    Cache<int> single({.max_count = 30});
    std::mt19937 random(1);
    for (int i = 0; i < 250; ++i) {
      const auto key = random() % 60;
      (key % 3 == 0 ? first : key % 3 == 1 ? second : nested).hold(key, 0);
      single.hold(key, 0);
      ASSERT_EQ(keys_of(pool), keys_of(single));
    }
  };
  order_with(1);
  order_with(50);
}

TEST(MissCost, EachVictimHasTheGreatestAgeOverCost) {
  const double costs[] = {1, 2.7183, 2.7183 * 3.1416, 0.3701};
  Pool pool({.max_count = 20});
  std::vector<Cache<int>> caches;
  caches.push_back(pool.cache<int>());
  caches.push_back(pool.cache<int>("", {.miss_cost = 2.7183}));
  caches.push_back(caches[1].cache("", {.miss_cost = 3.1416}));
  caches.push_back(caches[0].cache("", {.miss_cost = 0.3701}));
  std::map<uint64_t, double> last_use;
  std::mt19937 random(1);
  for (int now = 0; now < 3000; ++now) {
    const uint64_t key = random() % 60;
    caches[key % 4].hold(key, 0);
    last_use[key] = now;
    if (last_use.size() <= 20) continue;
    const auto victim = std::ranges::max_element(last_use, {}, [&](const auto& item) {
      return item.first != key ? (now + 1 - item.second) / costs[item.first % 4] : 0;
    });
    ASSERT_FALSE(caches[victim->first % 4].contains(victim->first)) << now;
    last_use.erase(victim);
  }
}

TEST(MissCost, TenThousandDistinctCostsTakeLittleMoreMemory) {
  const auto bytes_for_each = [](size_t count, double step) {
    const int64_t before = live_bytes();
    Pool pool({.max_count = 1000});
    std::vector<Cache<int>> caches;
    caches.reserve(count);
    for (double cost = 1; caches.size() < count; cost += step)
      caches.push_back(pool.cache<int>("", {.miss_cost = cost}));
    const int64_t bytes = live_bytes() - before;
    for (Cache<int>& cache : caches) cache.put(0, 0);
    EXPECT_TRUE(caches.back().contains(0));
    EXPECT_EQ(pool.count(), 1000);
    return static_cast<double>(bytes) / static_cast<double>(count);
  };
  EXPECT_LT(bytes_for_each(10'000, 1), 1.4 * bytes_for_each(1000, 0));
}

TEST(MissCost, ExtremeCostsStillKeepTheLimit) {
  Pool pool({.max_count = 5});
  auto huge = pool.cache<int>("huge", {.miss_cost = 1e308});
  auto huger = huge.cache("", {.miss_cost = 1e308});
  auto tiny = pool.cache<int>("tiny", {.miss_cost = 5e-324});
  put_range(tiny, 0, 5);
  put_range(huger, 5, 12);
  EXPECT_EQ(keys_of(pool), "7 8 9 10 11");
}

TEST(MissCost, OneThatIsNotPositiveAndFiniteIsRefused) {
  Pool pool;
  for (const double cost : {0.0, -1.0, std::nan(""), HUGE_VAL}) {
    EXPECT_TRUE(mentions(
        thrown_by<std::invalid_argument>([&] { (void)pool.cache<int>("a", {.miss_cost = cost}); }),
        "miss_cost"));
    EXPECT_THROW(Cache<int>({.miss_cost = cost}), std::invalid_argument);
  }
  EXPECT_TRUE(pool.stats().children.empty());
}

TEST(MissCost, AFailedAllocationLeavesNoCache) {
  for (uint64_t nth = 0;; ++nth) {
    Pool pool({.max_count = 100});
    auto parent = pool.cache<int>("parent");
    try {
      const FailAllocation failure(nth);
      (void)parent.cache("dear", {.miss_cost = 10});
      if (!failure.fired()) break;
    } catch (const std::bad_alloc&) {
      ASSERT_EQ(broken_invariant(pool), nullptr);
    }
    auto dear = parent.cache("dear", {.miss_cost = 10});
    ASSERT_NEAR(inserts_until_evicted(dear, parent), 1000, 50);
  }
}

}  // namespace
}  // namespace magazine::test
