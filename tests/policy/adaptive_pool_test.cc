#include <gtest/gtest.h>

#include <algorithm>
#include <new>
#include <vector>

#include "order/hit_log.h"
#include "order/queue.h"
#include "policy/workloads.h"
#include "support/allocations.h"

namespace magazine::workloads {
namespace {

constexpr CacheOptions kAdaptiveOnly = {.policy = Policy::kAdaptive};

void scan_keys(Cache<int>& cache, uint64_t first, uint64_t length) {
  for (uint64_t key = first; key < first + length; ++key) request(cache, {key});
}

TEST(AdaptiveInAPool, AScanLeavesAnIdleSiblingAlone) {
  Pool pool({.max_count = 500});
  auto sibling = pool.cache<int>("sibling");
  auto scanned = pool.cache<int>("scanned", kAdaptiveOnly);
  scan_keys(sibling, 0, 500);
  scan_keys(scanned, 0, 5000);
  EXPECT_GE(sibling.count(), 498U);
}

TEST(AdaptiveInAPool, AScanGivesBackTheSpaceItFoundFree) {
  Pool pool({.max_count = 500});
  auto sibling = pool.cache<int>("sibling");
  auto scanned = pool.cache<int>("scanned", kAdaptiveOnly);
  scan_keys(sibling, 0, 100);
  scan_keys(scanned, 0, 5000);
  scan_keys(sibling, 100, 390);
  EXPECT_EQ(sibling.count(), 490U);
}

TEST(AdaptiveInAPool, AScanAfterRecencyTrafficStillYields) {
  Pool pool({.max_count = 500});
  auto sibling = pool.cache<int>("sibling");
  auto scanned = pool.cache<int>("scanned", kAdaptiveOnly);
  hit_ratio(scanned, twice(490, 5000));
  uint64_t next_key = 1'000'000;
  for (const Request& next : uniform(480, 8000)) {
    request(sibling, next);
    request(scanned, {next_key++});
  }
  EXPECT_GE(sibling.count(), 470U);
}

TEST(AdaptiveInAPool, ReuseWinsSpaceFromABusyLruSibling) {
  Pool pool({.max_count = 10'000});
  auto busy = pool.cache<int>("busy");
  auto late = pool.cache<int>("late", kAdaptiveOnly);
  uint64_t next_key = 10'000;
  scan_keys(busy, 0, next_key);
  for (const Request& next : loop(3000, 12'000)) {
    request(late, next);
    request(busy, {next_key++});
  }
  EXPECT_GT(hit_ratio(late, loop(3000, 3000)), 95);
}

TEST(AdaptiveInAPool, AnIdleCacheGivesUpItsProvenEntries) {
  Pool pool({.max_count = 500});
  auto idle = pool.cache<int>("idle", kAdaptiveOnly);
  auto busy = pool.cache<int>("busy");
  hit_ratio(idle, zipf(2000, 5000));
  scan_keys(busy, 0, 500);
  EXPECT_EQ(idle.count(), 0U);
}

TEST(AdaptiveInAPool, BeatsLruWhileAnAncestorsLimitAndItsShareMove) {
  const auto hit_ratio_under = [](Policy policy) {
    Pool pool({.max_count = 600});
    auto parent = pool.cache<int>("parent");
    auto cache = parent.cache<int>("cache", {.policy = policy});
    auto sibling = pool.cache<int>("sibling");
    double sum = 0;
    for (uint64_t round = 0; round < 30; ++round) {
      pool.set_max_count(round % 7 < 4 ? 600 : 500);
      sibling.clear();
      scan_keys(sibling, 0, round % 3 * 50);
      sum += hit_ratio(cache, loop(800, 800));
    }
    return sum / 30;
  };
  EXPECT_GT(hit_ratio_under(Policy::kAdaptive), hit_ratio_under(Policy::kLru) + 35);
}

TEST(AdaptiveInAPool, HeldEntriesStayAndInsertsReturnTheirs) {
  Cache<int> cache({.max_count = 20, .policy = Policy::kAdaptive});
  scan_keys(cache, 1000, 100);
  std::vector<Entry<int>> held;
  held.reserve(30);
  for (int key = 0; key < 30; ++key) held.push_back(cache.hold(key, key));
  scan_keys(cache, 2000, 500);
  for (int key = 0; key < 30; ++key) {
    EXPECT_EQ(*held[static_cast<size_t>(key)], key);
    EXPECT_TRUE(cache.contains(key)) << key;
  }
  held.clear();
  EXPECT_EQ(cache.count(), 20U);
}

TEST(AdaptiveInAPool, HistoryStopsGrowingAndGoesWithTheEntries) {
  const auto bytes_after = [](Policy policy, uint64_t scanned, uint64_t left) {
    const int64_t before = test::live_bytes();
    Cache<int> cache({.max_count = 4000, .policy = policy});
    scan_keys(cache, 0, scanned);
    cache.shrink(left);
    return test::live_bytes() - before;
  };
  const auto history_after = [&](uint64_t scanned, uint64_t left) {
    return bytes_after(Policy::kAdaptive, scanned, left) - bytes_after(Policy::kLru, scanned, left);
  };
  EXPECT_LT(history_after(4000, 4000), 2000);
  EXPECT_GT(history_after(30'000, 4000), 4000 * 30);
  EXPECT_LT(history_after(30'000, 4000), 4000 * 45);
  EXPECT_LT(history_after(30'000, 100), 4000 * 4);
  EXPECT_LT(history_after(30'000, 0), 2000);
}

TEST(AdaptiveInAPool, AnEmptiedCacheKeepsNoRoomForProvenEntries) {
  const auto bytes_after = [](Policy policy) {
    const int64_t before = test::live_bytes();
    Cache<int> cache({.max_count = 400, .policy = policy});
    hit_ratio(cache, zipf(2000, 10'000));
    scan_keys(cache, 1'000'000, 1000);
    cache.shrink(0);
    return test::live_bytes() - before;
  };
  const auto hit_log = static_cast<int64_t>(sizeof(internal::HitLog));
  const auto more_queues = static_cast<int64_t>(3 * sizeof(internal::Queue<internal::ByStamp>));
  EXPECT_LT(bytes_after(Policy::kAdaptive) - bytes_after(Policy::kLru),
            hit_log + more_queues + 1500);
}

TEST(AdaptiveInAPool, AnInsertSucceedsWhenHistoryCannotBeAllocated) {
  int inserted_despite_failure = 0;
  for (uint64_t nth = 0; nth < 8; ++nth) {
    Cache<int> cache({.max_count = 100, .policy = Policy::kAdaptive});
    scan_keys(cache, 0, 100);
    try {
      const test::FailAllocation failure(nth, test::FailAllocation::Mode::kFromThenOn);
      request(cache, {100});
      inserted_despite_failure += failure.fired() ? 1 : 0;
    } catch (const std::bad_alloc&) {
      EXPECT_FALSE(cache.contains(100));
    }
    EXPECT_GT(hit_ratio(cache, loop(150, 3000)), 55) << nth;
  }
  EXPECT_GT(inserted_despite_failure, 0);
}

TEST(AdaptiveInAPool, ShrinkingAnUnlimitedCacheTakesUnprovenEntriesFirst) {
  Cache<int> cache(kAdaptiveOnly);
  hit_ratio(cache, loop(100, 300));
  scan_keys(cache, 1000, 1000);
  cache.shrink(101);
  for (int key = 0; key < 100; ++key) EXPECT_TRUE(cache.contains(key)) << key;
}

TEST(AdaptiveInAPool, ShrinkPurgeLeastAndEvictableAgreeOnTheOrder) {
  Pool pool({.max_count = 200});
  auto adaptive = pool.cache<int>("adaptive", kAdaptiveOnly);
  auto lru = pool.cache<int>("lru");
  for (const Request& next : zipf(2000, 3000)) request(next.key % 4 == 0 ? lru : adaptive, next);
  pool.set_max_count(kNoLimit);
  scan_keys(adaptive, 10'000, 100);

  std::vector<Key> order;
  for (auto&& entry : pool.evictable()) order.push_back(entry.key());
  ASSERT_EQ(order.size(), 300U);
  EXPECT_LT(std::ranges::find(order, Key(10'000)) - order.begin(), 100) << "newer, but unproven";

  for (size_t i = 0; i < order.size(); ++i) {
    ASSERT_EQ(pool.least().key(), order[i]) << i;
    const Evicted evicted =
        i % 2 == 0 ? pool.shrink(pool.count() - 1) : pool.purge(pool.heft() - 1);
    ASSERT_EQ(evicted.count, 1U);
    ASSERT_FALSE(adaptive.contains(order[i]) || lru.contains(order[i])) << i;
  }
}

}  // namespace
}  // namespace magazine::workloads
