// Costs that must not grow with the number of holders, tenants, threads or caches, counted in steps
// or bytes.

#include <gtest/gtest.h>

#include <barrier>
#include <string>
#include <thread>
#include <vector>

#include "magazine/lru_map.h"
#include "magazine/magazine.h"
#include "support/allocations.h"
#include "support/hook_settings.h"
#include "support/point_watcher.h"

namespace magazine::test {
namespace {

uint64_t steps_in(absl::FunctionRef<void()> body) {
  uint64_t steps = 0;
  const PointWatcher watcher([&](std::string_view /*point*/) { ++steps; });
  body();
  return steps;
}

// How much more is allocated while the threads, having each run `work`, are still alive.
int64_t bytes_after_threads(int count, absl::FunctionRef<void(int)> work) {
  const int64_t before = live_bytes();
  int64_t after = 0;
  std::barrier all_done(count, [&]() noexcept { after = live_bytes(); });
  std::vector<std::jthread> threads;
  threads.reserve(static_cast<size_t>(count));
  for (int thread = 0; thread < count; ++thread) {
    threads.emplace_back([&, thread] { work(thread), all_done.arrive_and_wait(); });
  }
  threads.clear();
  return after - before;
}

TEST(Cliff, TryChargeCostsTheSameBesideAnyNumberOfHolders) {
  const auto steps_beside = [](int holders, bool is_full) {
    Cache<int> cache({.max_heft = 100'000});
    for (int key = 1; is_full && key <= 1000; ++key) cache.put(-key, key, 100);
    std::vector<Entry<int>> held;
    std::vector<Charge> charges;
    for (int key = 0; key < holders; ++key) {
      held.push_back(cache.put(key, key, 0));
      charges.push_back(cache.charge(0));
    }
    return steps_in([&] { EXPECT_TRUE(cache.try_charge(1000).ok()); });
  };
  for (const bool is_full : {false, true}) {
    EXPECT_LE(steps_beside(10'000, is_full), steps_beside(1, is_full) + 10) << is_full;
  }
}

TEST(Cliff, APutAmongTenantsThatFillTheLimitVisitsFewOfThem) {
  constexpr uint64_t kTenants = 2000;
  constexpr uint64_t kPuts = 200;
  Pool pool({.max_heft = 100 * kTenants});
  auto unreserved = pool.cache<int>();
  std::vector<Cache<int>> tenants;
  while (tenants.size() < kTenants) {
    Cache<int>& tenant = tenants.emplace_back(pool.cache<int>("", {.reserved_heft = 100}));
    for (int key = 0; key < 4; ++key) tenant.put(key, key, 25);
  }
  for (const uint64_t heft : {25U, 40U, 150U}) {
    const auto put_in_many = [&] {
      for (uint64_t put = 0; put < kPuts; ++put) {
        tenants[put * 7 % kTenants].put(heft, 0, heft);
        unreserved.put(put, 0, heft);
      }
    };
    EXPECT_LT(count_passes("shard.ranking", put_in_many), 100 * kPuts) << heft;
    EXPECT_LE(pool.heft(), pool.max_heft());
  }
}

TEST(Cliff, ManyThreadsAndAdaptiveCachesAddLittleToAPool) {
  const int64_t before = live_bytes();
  Pool pool({.max_bytes = 16 << 20});
  std::vector<Cache<std::string>> caches;
  while (caches.size() < 1000) {
    caches.push_back(pool.cache<std::string>("", {.policy = Policy::kAdaptive}));
  }
  const int64_t of_caches = live_bytes() - before;
  const int64_t of_use = bytes_after_threads(64, [&](int thread) {
    for (Cache<std::string>& cache : caches) {
      for (int use = 0; use < 2; ++use) cache.emplace(thread, size_t{300}, 'x');
    }
  });
  EXPECT_GT(pool.stats().evictions, 0U);
  EXPECT_LT(of_caches + of_use, 32 << 20);
}

TEST(Cliff, ManyThreadsAddLittleToSmallMaps) {
  constexpr int kMaps = 20;
  const int64_t before = live_bytes();
  std::vector<LruMap<int, int>> maps;
  while (maps.size() < kMaps) maps.emplace_back(100);
  const int64_t of_maps = live_bytes() - before;
  const int64_t of_use = bytes_after_threads(64, [&](int thread) {
    for (LruMap<int, int>& map : maps) {
      for (int key = 200 * thread; key < 200 * (thread + 1); ++key) map.set(key, key), map.get(key);
    }
  });
  EXPECT_LT((of_maps + of_use) / kMaps, (20 << 20) / 200);
}

TEST(Cliff, ASubCacheWithOneEntryIsSmall) {
  constexpr int kCaches = 1000;
  Pool pool;
  std::vector<Cache<int>> caches;
  caches.reserve(kCaches);
  const int64_t before = live_bytes();
  while (caches.size() < kCaches) caches.emplace_back(pool.cache<int>()).hold(0, 0);
  EXPECT_LE((live_bytes() - before) / kCaches, 2048);
}

// The first half has been hit in reverse, so that finding the oldest takes many batches.
class HalfHit {
 public:
  static constexpr int kKeys = 40'000;

  HalfHit() {
    for (int key = 0; key < kKeys; ++key) cache.put(key, key);
    for (int key = kKeys / 2; key-- > 0;) cache.hold(key);
    cache.on_remove([this](const Key& /*key*/, int& value, Cause /*cause*/) { victim = value; });
  }

  int victim = -1;
  Pool pool{{.max_count = kKeys}};
  Cache<int> cache = pool.cache<int>();
};

TEST(Cliff, OneUserThreadEvictsTheVeryOldestBesideAnObserver) {
  HalfHit half;
  const PointWatcher watcher([&](std::string_view point) {
    if (point != "unlock") return;
    on_another_thread([&] { half.pool.cache<int>().max_count(); });
  });
  half.cache.put(-1, -1);
  EXPECT_EQ(half.victim, HalfHit::kKeys / 2);
}

TEST(Cliff, AContendingThreadSoonEvictsFromTheOldestQuarter) {
  HalfHit half;
  const ForcedStripes stripes(2);
  for (int key = 1; key <= 5; ++key) {
    EXPECT_LT(count_passes("order.taking_hits", [&] { half.cache.put(-key, -key); }), 2000U);
    EXPECT_GE(half.victim, HalfHit::kKeys / 2);
    EXPECT_LT(half.victim, HalfHit::kKeys * 3 / 4);
  }
}

TEST(Cliff, AContendingThreadPrefersASiblingsOldEntryToACacheThatWasAllHit) {
  Pool pool({.max_count = 20'001});
  auto hit = pool.cache<int>();
  auto idle = pool.cache<int>();
  for (int key = 0; key < 20'000; ++key) hit.put(key, key);
  idle.put(0, 0);
  for (int key = 0; key < 20'000; ++key) hit.hold(key);
  const ForcedStripes stripes(2);
  EXPECT_LT(count_passes("order.taking_hits", [&] { hit.put(-1, -1); }), 2000U);
  EXPECT_EQ(idle.count(), 0U);
}

}  // namespace
}  // namespace magazine::test
