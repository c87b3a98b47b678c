// Sharing::kEqually.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <random>
#include <stdexcept>
#include <vector>

#include "magazine/lru_map.h"
#include "magazine/magazine.h"
#include "support/allocations.h"
#include "support/hook_settings.h"
#include "support/invariants.h"
#include "support/point_watcher.h"
#include "support/seed.h"
#include "tenants/noisy_neighbour.h"

namespace magazine::test {
namespace {

constexpr CacheOptions kEqual{.sharing = Sharing::kEqually};

void put_keys(Cache<int>& cache, int first, int end, uint64_t heft = 1) {
  for (int key = first; key < end; ++key) cache.put(key, key, heft);
}

class SharingTest : public testing::Test {
 protected:
  void TearDown() override { EXPECT_STREQ(broken_invariant(pool), nullptr); }

  Pool pool{{.max_heft = 60}};
  Cache<int> parent = pool.cache<int>("tenants", kEqual);
  Cache<int> quiet = parent.cache("quiet");
  Cache<int> hog = parent.cache("hog");
};

TEST_F(SharingTest, TheHeaviestLosesItsOldest) {
  put_keys(quiet, 0, 20);
  put_keys(hog, 0, 1000);
  EXPECT_EQ(quiet.heft(), 20U);
  EXPECT_EQ(hog.heft(), 40U);
  EXPECT_TRUE(hog.contains(960));
  hog.hold(960);
  quiet.put(20, 20, 1);
  EXPECT_TRUE(hog.contains(960));
  EXPECT_FALSE(hog.contains(961));
}

TEST_F(SharingTest, ALoneTenantUsesItAllUntilOthersCome) {
  put_keys(hog, 0, 100);
  EXPECT_EQ(hog.heft(), 60U);
  put_keys(quiet, 0, 100);
  EXPECT_EQ(hog.heft(), 30U);
  EXPECT_EQ(quiet.heft(), 30U);
}

TEST_F(SharingTest, ItHoldsForTheParentsOwnLimitALoweredLimitAndACharge) {
  put_keys(quiet, 0, 10);
  put_keys(hog, 0, 50);
  parent.set_max_heft(50);
  EXPECT_EQ(hog.heft(), 40U);
  pool.set_max_heft(40);
  EXPECT_EQ(hog.heft(), 30U);
  const absl::StatusOr<Charge> charge = pool.try_charge(24);
  EXPECT_EQ(hog.heft(), 8U);
  EXPECT_EQ(quiet.heft(), 8U);
}

TEST_F(SharingTest, ATenantsChargesCountTowardsItsHeft) {
  put_keys(quiet, 0, 20);
  const Charge charge = hog.charge(25);
  put_keys(hog, 0, 100);
  EXPECT_EQ(quiet.count(), 20U);
  EXPECT_EQ(hog.count(), 15U);
}

TEST_F(SharingTest, ShrinkStillGoesByAge) {
  put_keys(quiet, 0, 5);
  put_keys(hog, 0, 50);
  pool.shrink(50);
  EXPECT_EQ(quiet.count(), 0U);
}

TEST_F(SharingTest, OnlyHeftBeyondAReservationCounts) {
  auto paying = parent.cache("paying", {.reserved_heft = 20});
  put_keys(paying, 0, 100);
  put_keys(hog, 0, 100);
  EXPECT_EQ(paying.heft(), 40U);
  EXPECT_EQ(hog.heft(), 20U);
}

TEST_F(SharingTest, ATenantWhoseEntriesAreAllHeldIsPassedUntilItLetsGo) {
  std::vector<Entry<int>> held;
  while (held.size() < 40) held.push_back(hog.put(held.size(), 0, 1));
  put_keys(quiet, 0, 30);
  EXPECT_EQ(quiet.heft(), 20U);
  held.clear();
  put_keys(quiet, 30, 35);
  EXPECT_EQ(quiet.heft(), 25U);
}

TEST_F(SharingTest, HeldEntriesThatAnotherCallFoundDoNotHideTheOtherTenants) {
  std::vector<Entry<int>> held;
  while (held.size() < 40) held.push_back(hog.put(held.size(), 0, 1));
  put_keys(quiet, 0, 20);
  EXPECT_TRUE(pool.try_charge(5).ok());
  EXPECT_EQ(quiet.heft(), 15U);
  for (size_t key = 0; key < held.size(); ++key) held[key] = {}, held[key] = hog.peek(key);
  pool.shrink(54, Held::kSkip);
  pool.set_max_heft(50);
  EXPECT_EQ(quiet.heft(), 10U);
}

TEST_F(SharingTest, NestedTenantsShareTheirParentsShare) {
  auto team = parent.cache("team", kEqual);
  auto modest = team.cache("modest");
  auto greedy = team.cache("greedy");
  put_keys(modest, 0, 5);
  put_keys(greedy, 0, 100);
  put_keys(hog, 0, 100);
  EXPECT_EQ(hog.heft(), 30U);
  EXPECT_EQ(greedy.heft(), 25U);
  EXPECT_EQ(modest.heft(), 5U);
}

TEST_F(SharingTest, ATenantsOwnSubCachesGoByAge) {
  auto old = hog.cache("old");
  auto young = hog.cache("young");
  put_keys(quiet, 0, 10);
  put_keys(old, 0, 5);
  put_keys(young, 0, 50);
  EXPECT_EQ(old.count(), 0U);
  EXPECT_EQ(quiet.count(), 10U);
}

TEST_F(SharingTest, TheParentsEntriesAndSiblingsCompeteByAgeWithTheHeaviest) {
  auto sibling = pool.cache<int>("sibling");
  for (Cache<int>* rival : {&parent, &sibling}) {
    put_keys(quiet, 0, 5);
    rival->put(0, 0, 1);
    put_keys(hog, 0, 53);
    rival->put(1, 1, 1);
    rival->put(2, 2, 1);
    EXPECT_FALSE(rival->contains(0));
    rival->put(3, 3, 1);
    EXPECT_TRUE(rival->contains(1));
    EXPECT_FALSE(hog.contains(0));
    EXPECT_EQ(quiet.count(), 5U);
    pool.clear();
  }
}

TEST_F(SharingTest, AnIdleTenantDoesNotCostTheOthersTheirPlaceBesideASibling) {
  auto sibling = pool.cache<int>("sibling");
  quiet.put(0, 0, 1);
  put_keys(hog, 0, 20);
  for (int key = 0; key < 500; ++key) {
    ASSERT_TRUE(hog.hold(key % 20)) << key;
    sibling.put(key, key, 1);
  }
}

TEST_F(SharingTest, NeitherACostNorAPolicyChangesWhichTenantLoses) {
  for (const CacheOptions& options :
       {CacheOptions{.miss_cost = 100}, {.miss_cost = 0.01}, {.policy = Policy::kAdaptive}}) {
    auto odd = parent.cache("odd", options);
    put_keys(odd, 0, 200);
    put_keys(hog, 0, 200);
    EXPECT_EQ(odd.heft(), 30U);
    put_keys(odd, 200, 400);
    EXPECT_EQ(hog.heft(), 30U);
    hog.clear();
  }
}

TEST_F(SharingTest, ACostStillCountsAgainstTheParentsSiblings) {
  auto dear = parent.cache("dear", {.miss_cost = 5});
  auto sibling = pool.cache<int>("sibling");
  for (int key = 0; key < 1000; ++key) dear.put(key, key, 1), sibling.put(key, key, 1);
  EXPECT_NEAR(static_cast<double>(dear.heft()), 50, 2);
}

TEST_F(SharingTest, TheHeaviestMayGoAway) {
  put_keys(quiet, 0, 10);
  {
    auto brief = parent.cache();
    put_keys(brief, 0, 100);
  }
  put_keys(hog, 0, 100);
  hog.close();
  put_keys(quiet, 0, 100);
  EXPECT_EQ(quiet.heft(), 60U);
}

TEST(Sharing, WithoutHeftTheMostEntriesLose) {
  Cache<int> parent({.max_count = 50, .sharing = Sharing::kEqually});
  auto quiet = parent.cache();
  auto hog = parent.cache();
  put_keys(quiet, 0, 10, 0);
  put_keys(hog, 0, 200, 0);
  EXPECT_EQ(quiet.count(), 10U);
  EXPECT_EQ(hog.count(), 40U);
}

TEST(Sharing, HugeHeftsCompareExactly) {
  constexpr uint64_t kHuge = uint64_t{1} << 50;
  Cache<int> parent({.max_count = 4, .sharing = Sharing::kEqually});
  auto lighter = parent.cache();
  auto heavier = parent.cache();
  auto slight = parent.cache();
  put_keys(lighter, 0, 2, kHuge);
  heavier.put(0, 0, (2 * kHuge) + 1);
  put_keys(slight, 0, 2);
  EXPECT_EQ(heavier.count(), 0U);
}

TEST(Sharing, AMapIsATenantLikeAnyOther) {
  Cache<int> parent({.max_count = 20, .sharing = Sharing::kEqually});
  auto quiet = parent.cache();
  LruMap<int, int> hog(parent, "hog", 1000);
  put_keys(quiet, 0, 5, 0);
  for (int key = 0; key < 100; ++key) hog.set(key, key);
  EXPECT_EQ(quiet.count(), 5U);
  EXPECT_EQ(parent.count(), 20U);
}

TEST(Sharing, TheOverheadOfPagesIsTakenFromTheHeaviest) {
  Cache<Bytes> tenants({.max_bytes = 2 << 20, .sharing = Sharing::kEqually});
  auto quiet = tenants.cache();
  auto hog = tenants.cache();
  for (size_t key = 0; key < 500; ++key) {
    quiet.put(key, std::string(key, 'q'));
    for (size_t more = 0; more < 5; ++more) hog.put(Key::of(key, more), std::string(key, 'h'));
  }
  for (size_t key = 0; key < 1000; ++key) hog.put(key, std::string(20 * key, 'h'));
  EXPECT_GT(hog.stats().evictions, 2500U);
  ASSERT_EQ(quiet.count(), 500U);
  for (size_t key = 0; key < 500; ++key) EXPECT_EQ(quiet.hold(key)->view(), std::string(key, 'q'));
}

TEST(Sharing, AnUnknownValueIsRefused) {
  const CacheOptions options{.sharing = static_cast<Sharing>(2)};  // NOLINT(*EnumCastOutOfRange)
  EXPECT_THAT([&] { (void)Pool().cache<int>("", options); },
              testing::ThrowsMessage<std::invalid_argument>(testing::HasSubstr("sharing")));
}

TEST_F(SharingTest, ATenantThatRunsOutOfMemoryLeavesNoTrace) {
  for (uint64_t nth = 0;; ++nth) {
    const FailAllocation failure(nth);
    try {
      (void)parent.cache("late", kEqual);
    } catch (const std::bad_alloc&) {
      ASSERT_STREQ(broken_invariant(pool), nullptr);
    }
    if (!failure.fired()) break;
  }
}

// Each victim is checked against hefts that the test adds up for itself.
TEST(Sharing, EveryVictimComesFromAHeaviestTenant) {
  constexpr size_t kTenants = 30;
  std::mt19937_64 random(seed());
  std::vector<uint64_t> hefts(kTenants);
  Cache<int> parent({.max_heft = 3000, .sharing = Sharing::kEqually});
  std::vector<Cache<int>> tenants;
  for (size_t i = 0; i < kTenants; ++i) {
    tenants.push_back(parent.cache("", {.policy = i % 3 == 0 ? Policy::kAdaptive : Policy::kLru}));
    tenants[i].on_remove([&hefts, i](const Key& /*key*/, int& heft, Cause cause) {
      EXPECT_TRUE(cause != Cause::kEvicted || hefts[i] == std::ranges::max(hefts));
      hefts[i] -= static_cast<uint64_t>(heft);
    });
  }
  for (int step = 0; step < scaled(10'000) && !HasFailure(); ++step) {
    const size_t i = std::min(random() % kTenants, random() % kTenants);
    const uint64_t key = random() % 100;
    if (random() % 8 == 0) tenants[i].erase(key);
    if (tenants[i].hold(key)) continue;
    const uint64_t heft = 1 + (random() % 9);
    hefts[i] += heft;
    tenants[i].put(key, static_cast<int>(heft), heft);
  }
  EXPECT_GT(parent.stats().evictions, 1000U);
}

TEST(Sharing, RandomTreesKeepTheirInvariantsAndLimits) {
  std::mt19937_64 random(seed());
  for (int round = 0; round < scaled(30); ++round) {
    const ForcedStripes stripes(round % 2 == 0 ? 0 : 3);
    Pool pool({.max_heft = 400, .max_count = 90, .on_leak = [](const Audit& /*audit*/) {}});
    std::vector<Cache<int>> caches;
    const auto make = [&] {
      Scope& above = random() % 5 == 0 || caches.empty() ? static_cast<Scope&>(pool)
                                                         : caches[random() % caches.size()];
      return above.cache<int>("",
                              {.max_heft = random() % 4 == 0 ? 150 : kNoLimit,
                               .policy = random() % 4 == 0 ? Policy::kAdaptive : Policy::kLru,
                               .miss_cost = random() % 4 == 0 ? 3.0 : 1.0,
                               .sharing = random() % 3 == 0 ? Sharing::kByAge : Sharing::kEqually});
    };
    while (caches.size() < 10) caches.push_back(make());
    std::vector<Entry<int>> held(6);
    const auto step = [&] {
      Cache<int>& cache = caches[random() % caches.size()];
      const uint64_t key = random() % 40;
      switch (random() % 16) {
        case 0:
          held[random() % held.size()] = cache.hold(key, 0, random() % 9);
          break;
        case 1:
          cache.erase(key);
          break;
        case 2:
          cache.set_reserved_heft(random() % 2 == 0 ? 0 : random() % 12);
          break;
        case 3:
          (void)cache.try_charge(random() % 60);
          break;
        case 4:
          cache.shrink(random() % 60, Held::kSkip);
          break;
        case 5:
          key == 0 ? void(cache = make()) : void(cache.hold(key));
          break;
        default:
          cache.put(key, 0, random() % 12);
      }
    };
    for (int turn = 0; turn < 60; ++turn) {
      const auto steps = [&] {
        for (int i = 0; i < 8; ++i) step();
      };
      turn % 2 == 0 ? steps() : on_another_thread(steps);
      ASSERT_STREQ(broken_invariant(pool), nullptr) << round;
      ASSERT_LE(pool.heft(), 400U);
    }
  }
}

TEST(Sharing, QuietTenantsKeepTheirHitsBesideAHog) {
  const NoisyNeighbour::Shape shape{.pool_bytes = 4 << 20, .quiet_bytes = 2'500'000, .rounds = 6};
  EXPECT_LT(NoisyNeighbour(shape, Sharing::kByAge).run(1).quiet_hit_ratio, 0.5);
  for (const uint32_t threads : {1U, 4U}) {
    const ForcedStripes stripes(threads == 1 ? 0 : threads);
    const NoisyNeighbour::Outcome outcome = NoisyNeighbour(shape, Sharing::kEqually).run(threads);
    EXPECT_GE(outcome.quiet_hit_ratio, 0.95) << threads;
    EXPECT_GE(outcome.fill, threads == 1 ? 0.999 : 31.0 / 32) << threads;
    EXPECT_LE(outcome.fill, 1) << threads;
  }
}

TEST(Sharing, AStripeWithoutTheHogStillTakesFromIt) {
  const ForcedStripes stripes(2);
  Cache<int> parent({.max_heft = 6400, .sharing = Sharing::kEqually});
  auto quiet = parent.cache();
  auto hog = parent.cache();
  put_keys(quiet, 0, 100);
  on_another_thread([&] { put_keys(hog, 0, 8000); });
  const uint64_t widenings = count_passes("lock.widened", [&] { put_keys(quiet, 100, 3000); });
  EXPECT_EQ(quiet.count(), 3000U);
  EXPECT_GE(parent.heft(), 6400U * 31 / 32);
  EXPECT_LT(widenings, 2900U / 10);
}

TEST(Sharing, AMissAmongManyTenantsTakesAtMostTwiceTheStepsOfOneByAge) {
  constexpr uint64_t kTenants = 10'000;
  const auto steps_with = [](Sharing sharing) {
    Cache<int> parent({.max_heft = 3 * kTenants, .sharing = sharing});
    std::vector<Cache<int>> tenants;
    while (tenants.size() < kTenants) tenants.push_back(parent.cache());
    std::mt19937_64 random(seed());
    const auto miss = [&] { tenants[random() % kTenants].put(random(), 0, 1); };
    for (uint64_t i = 0; i < 3 * kTenants; ++i) miss();
    uint64_t steps = 0;
    const PointWatcher watcher([&](std::string_view point) {
      if (point.ends_with(".ranking")) ++steps;
    });
    for (int i = 0; i < 5000; ++i) miss();
    return steps;
  };
  EXPECT_LE(steps_with(Sharing::kEqually), 2 * steps_with(Sharing::kByAge));
}

}  // namespace
}  // namespace magazine::test
