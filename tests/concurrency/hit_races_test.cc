// Races between hits, which take no lock, and the order of eviction, which hears of them later.

#include <gtest/gtest.h>

#include <algorithm>
#include <functional>
#include <memory>
#include <vector>

#include "concurrency/scheduler.h"
#include "magazine/magazine.h"
#include "order/hit_log.h"
#include "support/hook_settings.h"
#include "support/invariants.h"
#include "support/point_watcher.h"

namespace magazine::test {
namespace {

std::vector<int> evict_all(Cache<int>& cache) {
  std::vector<int> order;
  while (AnyEntry entry = cache.least()) {
    order.push_back(entry.value<int>());
    entry.remove();
  }
  return order;
}

TEST(HitRace, NoneIsLostToAConcurrentRefile) {
  explore({"hit.stamping", "order.taking_hits"}, [](Scheduler& scheduler) {
    const TinyChunks chunks(static_cast<uint32_t>(scheduler.random(3)));
    Cache<int> cache;
    for (int key = 0; key < 4; ++key) cache.put(key, key);
    for (const int key : {0, 1}) cache.hold(key);  // Eviction has to refile these to reach 2.
    cache.put(4, 4);
    const auto hit = [&] {
      for (const int key : {1, 0}) cache.hold(key);
    };
    scheduler.run({hit, [&] { cache.shrink(4); }});
    EXPECT_STREQ(broken_invariant(cache), nullptr);
    EXPECT_EQ(evict_all(cache), (std::vector{3, 4, 1, 0}));
  });
}

TEST(HitRace, HitsGoOnWithoutTheLockWhileAnEvictionHasIt) {
  const auto scenario = [](Scheduler& scheduler) {
    Cache<int> cache;
    for (const int key : {3, 2, 1, 0}) cache.put(key, key);
    const auto hit = [&] {
      for (int i = 0; i < 300; ++i) ASSERT_EQ(*cache.hold(i % 2), i % 2);
    };
    scheduler.run({[&] { EXPECT_EQ(count_passes("lock", hit), 0U); }, [&] { cache.shrink(3); }});
    EXPECT_EQ(cache.stats().hits, 300U);
    EXPECT_EQ(evict_all(cache), (std::vector{2, 0, 1}));
  };
  explore({"remove.claiming"}, scenario, 20);
}

TEST(HitLogRace, AFullLogDropsHitsButNeverGarblesOrRepeatsOne) {
  using internal::HitLog;
  explore({"log.written", "log.read", "test"}, [](Scheduler& scheduler) {
    constexpr int64_t kCapacity = 1024;
    const auto log = std::make_unique<HitLog>();
    Cache<int> cache;
    internal::CacheCore& core = internal::Access::core(cache);
    const auto push = [&](int64_t from, int64_t to) {
      for (int64_t i = from; i < to; ++i) log->push(core, {i, i + 1, static_cast<uint32_t>(i % 4)});
    };
    std::vector<int64_t> seen;
    const auto drain = [&] {
      log->drain([&](internal::CacheCore& /*cache*/, HitLog::Hit hit) {
        EXPECT_TRUE(hit.stamp == hit.previous + 1 && hit.segment == hit.previous % 4);
        seen.push_back(hit.previous);
        if (seen.size() < 3) Scheduler::yield();
      });
    };
    push(0, kCapacity - 2);
    scheduler.run({[&] { push(kCapacity - 2, kCapacity + 6); },
                   [&] {
                     drain();
                     drain();
                   },
                   drain});
    drain();
    ASSERT_GE(std::ssize(seen), kCapacity);
    EXPECT_EQ(seen[kCapacity - 1], kCapacity - 1);
    EXPECT_TRUE(std::ranges::adjacent_find(seen, std::greater_equal()) == seen.end());
  });
}

}  // namespace
}  // namespace magazine::test
