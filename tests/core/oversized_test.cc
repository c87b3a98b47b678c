// An entry that cannot fit evicts nothing, however it came not to fit, and counts once it can.

#include <gtest/gtest.h>

#include <string>
#include <tuple>

#include "core/helpers.h"
#include "magazine/lru_map.h"
#include "support/hook_settings.h"
#include "support/point_watcher.h"

namespace magazine::test {
namespace {

// Which cache has the limit, and the policy of those that have the entries.
using LimitCase = std::tuple<std::string, Policy>;

std::string name_of_limit_case(const testing::TestParamInfo<LimitCase>& limit_case) {
  const auto& [owner, policy] = limit_case.param;
  return owner + (policy == Policy::kLru ? "Lru" : "Adaptive");
}

class ChangedLimit : public testing::TestWithParam<LimitCase> {
 public:
  Scope& limited() {
    const std::string& owner = std::get<std::string>(GetParam());
    if (owner == "Pool") return pool;
    return owner == "Parent" ? parent : cache;
  }

  Policy policy = std::get<Policy>(GetParam());
  Pool pool;
  Cache<int> parent = pool.cache<int>("parent");
  Cache<int> cache = parent.cache("cache", {.policy = policy});
};

INSTANTIATE_TEST_SUITE_P(, ChangedLimit,
                         testing::Combine(testing::Values("Own", "Parent", "Pool"),
                                          testing::Values(Policy::kLru, Policy::kAdaptive)),
                         name_of_limit_case);

TEST_P(ChangedLimit, LoweredBelowAnEntryEvictsOnlyThatEntry) {
  limited().set_max_heft(1000);
  put_range(cache, 0, 50);
  cache.put("large", 0, 500);
  limited().set_max_heft(100);
  EXPECT_EQ(cache.count(), 50U);
  EXPECT_EQ(cache.heft(), 50U);
  EXPECT_EQ(pool.stats().evictions, 1U);
}

TEST_P(ChangedLimit, LoweredFindsSuchEntriesAnywhereInTheOrderAndTheTree) {
  auto below = cache.cache("below", {.policy = policy});
  for (int key = 0; key < 90; ++key) {
    cache.put(key, key, 1);
    if (key % 10 == 9) (key % 20 == 9 ? cache : below).put(-key, key, 101);
  }
  limited().set_max_heft(100);
  EXPECT_EQ(cache.count(), 90U);
  EXPECT_EQ(cache.heft(), 90U);
}

TEST_P(ChangedLimit, LoweredThenEvictsTheOldestAsNeeded) {
  put_range(cache, 0, 5, 30);
  cache.put("large", 0, 500);
  limited().set_max_heft(100);
  EXPECT_EQ(cache.heft(), 90U);
  if (policy == Policy::kAdaptive) return;
  EXPECT_EQ(keys_of(cache), "2 3 4");
}

TEST_P(ChangedLimit, LoweredToJustAnEntrysHeftKeepsIt) {
  put_range(cache, 0, 50);
  const Entry<int> large = cache.put(50, 50, 100);
  limited().set_max_heft(100);
  EXPECT_EQ(keys_of(cache), "50");
}

TEST_P(ChangedLimit, LoweredBelowAHeldEntryFlushesNothingAndDropsItOnRelease) {
  put_range(cache, 0, 50);
  Entry<int> large = cache.put("large", 0, 500);
  limited().set_max_heft(100);
  EXPECT_EQ(cache.heft(), 550U);
  put_range(cache, 50, 100);
  EXPECT_EQ(cache.heft(), 600U);
  large.release();
  EXPECT_EQ(cache.count(), 100U);
  EXPECT_EQ(cache.heft(), 100U);
}

TEST_P(ChangedLimit, LoweredAndRaisedAgainKeepsAHeldEntryAndItsNeighbours) {
  put_range(cache, 0, 50);
  Entry<int> large = cache.put("large", 0, 500);
  limited().set_max_heft(100);
  limited().set_max_heft(550);
  large.release();
  EXPECT_EQ(cache.heft(), 550U);
}

TEST_P(ChangedLimit, RaisedAboveAHeldEntryCountsItAgain) {
  limited().set_max_heft(100);
  Entry<int> large = cache.put("large", 0, 150);
  limited().set_max_heft(200);
  put_range(cache, 0, 300);
  EXPECT_EQ(cache.heft(), 200U);
  large.release();
  EXPECT_EQ(cache.heft(), 200U);
  EXPECT_TRUE(cache.contains("large"));
}

TEST_P(ChangedLimit, RaisedAboveAHeldEntryIsEnforcedAtOnce) {
  limited().set_max_heft(100);
  put_range(cache, 0, 100);
  const Entry<int> large = cache.put("large", 0, 150);
  limited().set_max_heft(200);
  EXPECT_EQ(cache.heft(), 200U);
}

TEST_P(ChangedLimit, RaisedLeavesOutAnEntryThatAnotherLimitStillExcludes) {
  auto tight = cache.cache("tight", {.max_heft = 120, .policy = policy});
  limited().set_max_heft(100);
  Entry<int> large = tight.put("large", 0, 150);
  limited().set_max_heft(200);
  put_range(cache, 0, 200);
  large.release();
  EXPECT_EQ(cache.count(), 200U);
  EXPECT_EQ(cache.heft(), 200U);
}

TEST_P(ChangedLimit, RaisedFromACountOfZeroCountsAHeldEntryAgain) {
  limited().set_max_count(0);
  const Entry<int> held = cache.put("held", 0);
  limited().set_max_count(3);
  put_range(cache, 0, 10);
  EXPECT_EQ(cache.count(), 3U);
}

TEST(LoweredLimit, SparesLargeEntriesOutsideItsScope) {
  Pool pool;
  auto parent = pool.cache<int>("parent");
  auto lowered = parent.cache("lowered");
  auto beside = parent.cache("beside");
  parent.put(1, 1, 500);
  beside.put(2, 2, 500);
  lowered.put(3, 3, 1);
  lowered.put(4, 4, 500);
  lowered.set_max_heft(100);
  EXPECT_EQ(keys_of(pool), "1 2 3");
}

// A limit of 100, of which `safe` reserves 50. `other` has 30 entries of heft 1.
class BesideAReservation : public testing::TestWithParam<LimitCase> {
 public:
  BesideAReservation() {
    limited.set_max_heft(100);
    put_range(other, 0, 30);
  }

  Policy policy = std::get<Policy>(GetParam());
  Pool pool;
  Cache<int> parent = pool.cache<int>("parent");
  Scope& limited = std::get<std::string>(GetParam()) == "Pool" ? static_cast<Scope&>(pool) : parent;
  Cache<int> safe = parent.cache("safe", {.reserved_heft = 50, .policy = policy});
  Cache<int> other = parent.cache("other", {.policy = policy});
};

INSTANTIATE_TEST_SUITE_P(, BesideAReservation,
                         testing::Combine(testing::Values("Parent", "Pool"),
                                          testing::Values(Policy::kLru, Policy::kAdaptive)),
                         name_of_limit_case);

TEST_P(BesideAReservation, AnInsertThatCannotFitEvictsOnlyItselfOnRelease) {
  put_range(safe, 0, 50);
  auto below = other.cache("below");
  for (Cache<int>* cache : {&other, &below, &parent}) {
    Entry<int> large = cache->put("large", 0, 60);
    EXPECT_EQ(pool.heft(), 140U);
    large.release();
    EXPECT_EQ(pool.heft(), 80U);
  }
  EXPECT_EQ(pool.stats().evictions, 3U);
}

TEST_P(BesideAReservation, AnEntryThatGrowsTooLargeEvictsOnlyItselfOnRelease) {
  put_range(safe, 0, 50);
  Entry<int> grown = other.put("grown", 0, 1);
  grown.set_heft(60);
  put_range(other, 30, 50);
  EXPECT_EQ(other.heft(), 110U);
  grown.release();
  EXPECT_EQ(other.count(), 50U);
  EXPECT_EQ(pool.heft(), 100U);
}

TEST_P(BesideAReservation, ALoweredLimitEvictsOnlyTheEntryThatNoLongerFits) {
  put_range(safe, 0, 50);
  limited.set_max_heft(200);
  other.put("large", 0, 60);
  limited.set_max_heft(100);
  EXPECT_EQ(other.count(), 30U);
  EXPECT_EQ(pool.heft(), 80U);
}

TEST_P(BesideAReservation, WhatIsUnusedIsLentToTheLastUnit) {
  put_range(safe, 0, 40);
  other.put("too large", 0, 61);
  EXPECT_EQ(other.heft(), 30U);
  const Entry<int> fits = other.put("fits", 0, 60);
  EXPECT_EQ(other.heft(), 60U);
  EXPECT_EQ(safe.heft(), 40U);
}

TEST_P(BesideAReservation, WhatIsBorrowedGoesOnlyForAnEntryThatThenFits) {
  put_range(safe, 0, 70);
  other.put("too large", 0, 51);
  EXPECT_EQ(pool.count(), 100U);
  const Entry<int> fits = other.put("fits", 0, 50);
  EXPECT_EQ(other.heft(), 50U);
  EXPECT_EQ(safe.heft(), 50U);
}

TEST_P(BesideAReservation, SeveralReservationsAddUpAtAnyDepth) {
  auto group = parent.cache("group");
  auto deep = group.cache("deep", {.reserved_heft = 20});
  put_range(safe, 0, 50);
  put_range(deep, 0, 20);
  other.put("large", 0, 31);
  EXPECT_EQ(pool.count(), 100U);
}

TEST_P(BesideAReservation, ItsOwnerMayStillUseTheWholeLimit) {
  put_range(safe, 0, 50);
  const Entry<int> large = safe.put("large", 0, 100);
  EXPECT_EQ(pool.count(), 1U);
}

TEST(LoweredUnderAReservation, LeavesItsEntriesThoughNoneFitsAlone) {
  Pool pool({.max_heft = 1000});
  auto safe = pool.cache<int>("safe", {.reserved_heft = 500});
  put_keys(safe, {1, 2, 3}, 150);
  pool.set_max_heft(100);
  pool.set_max_count(0);
  EXPECT_EQ(keys_of(safe), "1 2 3");
}

TEST(AHeavyInsert, UnderAReservationEvictsWhatItsCacheThenBorrows) {
  Pool pool({.max_heft = 1000});
  auto safe = pool.cache<int>("safe", {.reserved_heft = 500});
  auto other = pool.cache<int>("other");
  put_range(safe, 0, 500);
  put_range(other, 0, 500);
  safe.put("heavy", 0, 400);
  EXPECT_EQ(safe.count(), 101U);
  EXPECT_EQ(other.count(), 500U);
}

TEST(AHeavyInsert, ReplacesAnEntryThatEvictionWouldComeToFirst) {
  Cache<int> cache({.max_heft = 1000});
  std::vector<Entry<int>> held;
  held.reserve(200);
  for (int key = 0; key < 200; ++key) held.push_back(cache.put(key, key, 4));
  cache.put("heavy", 0, 100);
  const Entry<int> heavier = cache.put("heavy", 1, 900);
  EXPECT_EQ(cache.stats().replacements, 1U);
  EXPECT_EQ(cache.stats().evictions, 0U);
}

TEST(AHeavyInsert, LeavesTheOrderOfOneThreadExact) {
  Cache<int> cache({.max_heft = 100'000});
  for (int round = 0; round < 20; ++round) {
    cache.put("heavy", 0, 1);
    put_range(cache, 0, 200, 499);
    cache.put("heavy", 0, 50'000);
  }
  cache.clear();
  put_keys(cache, {1, 2, 3});
  for (int round = 0; round < 10; ++round) {
    for (const int key : {1, 2, 3}) cache.hold(key);
  }
  for (const int key : {2, 1}) cache.hold(key);
  EXPECT_EQ(keys_of(cache), "3 2 1");
}

TEST_P(ChangedLimit, LoweredAgainEvictsOnlyAnEntryAsLargeAsAFormerOne) {
  for (int round = 0; round < 2; ++round) {
    limited().set_max_heft(1000);
    put_range(cache, 0, 40);
    cache.put("large", 0, 100);
    if (round == 0) cache.erase("large");
    limited().set_max_heft(50);
    EXPECT_EQ(cache.count(), 40U) << round;
  }
}

TEST(OversizedInAMap, GivesBackAllOfItsSize) {
  Pool pool({.max_bytes = 1 << 16});
  LruMap<int, std::string> map(pool, "map", 10);
  map.set(-1, std::string(1 << 17, 'x'));
  for (int key = 0; key < 10; ++key) map.set(key, "");
  EXPECT_EQ(map.size(), 10U);
}

TEST(EntryOfAnotherStripe, GoesFirstIfALoweredLimitCannotFitIt) {
  const ForcedStripes stripes(2);
  Cache<int> cache({.max_heft = 1000});
  for (int key = 0; key < 50; ++key) cache.put(key, key, 1);
  on_another_thread([&] { cache.put(50, 50, 70); });
  cache.set_max_heft(60);
  EXPECT_EQ(cache.count(), 50U);
  EXPECT_FALSE(cache.contains(50));
}

}  // namespace
}  // namespace magazine::test
