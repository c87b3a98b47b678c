// What a profile makes of each kind of call. While every touch is sampled, its figures are exact.

#include "magazine/profiler.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <chrono>
#include <optional>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "magazine/lru_map.h"
#include "magazine/pool.h"
#include "ports/blocks.h"
#include "support/allocations.h"
#include "support/fake_clock.h"
#include "support/hook_settings.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;
using testing::EndsWith;
using testing::HasSubstr;
using testing::StartsWith;
using testing::ThrowsMessage;

class Profiling : public testing::Test {
 protected:
  static void loop(Cache<int>& over, int keys, int rounds, uint64_t heft = 1) {
    for (int i = 0; i < keys * rounds; ++i) over.hold(i % keys, 0, heft);
  }
  double at_count(uint64_t count) const { return profiler->profile().hit_ratio_at_count(count); }

  FakeClock clock;
  Pool pool{{.max_count = 100, .clock = clock.reader()}};
  Cache<int> cache = pool.cache<int>("numbers");
  std::optional<Profiler> profiler{std::in_place, pool};
};

TEST_F(Profiling, AnIdlePoolAndAnEmptyProfileSayNothing) {
  for (const Profile& profile : {profiler->profile(), Profile()}) {
    EXPECT_EQ(profile.hit_ratio_at(kNoLimit), 0);
    EXPECT_TRUE(profile.hottest.empty());
    EXPECT_FALSE(profile.eviction_age);
    EXPECT_THAT(profile.to_html(), HasSubstr("Too few lookups"));
  }
}

TEST_F(Profiling, ALoopHitsOnceItFits) {
  loop(cache, 150, 4, 10);
  const Profile profile = profiler->profile();
  EXPECT_EQ(profile.hit_ratio_at_count(149), 0);
  EXPECT_EQ(profile.hit_ratio_at_count(150), 0.75);
  EXPECT_EQ(profile.hit_ratio_at(1499), 0);
  EXPECT_EQ(profile.hit_ratio_at(1500), 0.75);
  EXPECT_EQ(profile.hit_ratio_at(kNoLimit), 0.75);
}

TEST_F(Profiling, EachScopeHasTheLimitToItself) {
  auto inner = cache.cache<int>("inner");
  auto other = pool.cache<int>("other");
  for (int i = 0; i < 40; ++i) {
    for (Cache<int>* each : {&cache, &inner, &other}) each->hold(i % 10, 0);
  }
  const Profile all = profiler->profile();
  const Profile& numbers = all.children.at(0);
  EXPECT_EQ(numbers.children.at(0).path, "numbers/inner");
  for (const auto& [profile, keys] :
       {std::pair{&all, 30U}, {&numbers, 20U}, {&numbers.children[0], 10U}}) {
    EXPECT_EQ(profile->hit_ratio_at_count(keys - 1), 0) << profile->path;
    EXPECT_EQ(profile->hit_ratio_at_count(keys), 0.75) << profile->path;
  }
}

TEST_F(Profiling, APutTakesRoomAndIsNoLookup) {
  for (int key = 0; key < 150; ++key) cache.put(key, 0);
  cache.put(0, 1);
  cache.peek(1);
  cache.hold(1);
  EXPECT_EQ(at_count(149), 0);
  EXPECT_EQ(at_count(150), 1);
}

TEST_F(Profiling, NoLimitHelpsAKeyThatIsNeverInserted) {
  for (int i = 0; i < 50; ++i) cache.hold(7);
  const Profile profile = profiler->profile();
  EXPECT_EQ(profile.hit_ratio_at_count(kNoLimit), 0);
  EXPECT_EQ(profile.hottest.at(0).key, "7");
}

TEST_F(Profiling, NoLimitHelpsWhatWasErasedEvenAfterItsEviction) {
  loop(cache, 150, 1);
  for (int key = 0; key < 120; ++key) cache.erase(key);
  cache.peek(149).remove();
  loop(cache, 150, 1);
  EXPECT_NEAR(at_count(kNoLimit), 29.0 / 300, 1e-9);
}

TEST_F(Profiling, NoLimitHelpsWhatWasCleared) {
  loop(cache, 150, 1);
  pool.clear();
  loop(cache, 150, 1);
  EXPECT_EQ(at_count(kNoLimit), 0);
}

TEST_F(Profiling, NoLimitHelpsWhatWouldHaveExpired) {
  auto timed = pool.cache<int>("timed", {.max_idle = 10s});
  loop(timed, 150, 1);
  clock.advance(9s);
  loop(timed, 150, 1);
  clock.advance(11s);
  loop(timed, 150, 2);
  EXPECT_EQ(at_count(kNoLimit), 0.5);
}

TEST_F(Profiling, EntriesThatAreEvictedYoungWouldExpireInALargerCache) {
  auto timed = pool.cache<int>("timed", {.max_age = 10s});
  Cache<int> roomy = Pool({.clock = clock.reader()}).cache<int>("", {.max_age = 10s});
  for (int round = 0; round < 40; ++round) {
    loop(timed, 150, 1);
    loop(roomy, 150, 1);
    clock.advance(3s);
  }
  EXPECT_NEAR(at_count(1000), roomy.stats().hit_ratio(), 0.03);
}

TEST_F(Profiling, AHeftMayBeSetAfterTheInsert) {
  for (int key = 0; key < 10; ++key) cache.hold(key, 0).set_heft(100);
  loop(cache, 10, 1);
  EXPECT_EQ(profiler->profile().hit_ratio_at(999), 0);
  EXPECT_EQ(profiler->profile().hit_ratio_at(1000), 0.5);
}

TEST_F(Profiling, SeesLoadsBatchesAndMaps) {
  LruMap<int, int> map(pool, "map");
  const std::vector keys = {0, 1, 2};
  for (const int key : keys) {
    ASSERT_TRUE(cache.load(key, [] { return 0; }).ok());
    map.set(key, 0);
    map.get(key);
  }
  cache.hold_many(keys, [](size_t /*index*/, const Entry<int>& /*entry*/) {});
  const Profile profile = profiler->profile();
  EXPECT_EQ(profile.children.at(0).hit_ratio_at_count(3), 0.5);
  EXPECT_EQ(profile.children.at(1).hit_ratio_at_count(1), 1);
}

TEST_F(Profiling, SeesAStorageEnginesBlocks) {
  const auto type = internal::ValueType::of<uint64_t>();
  internal::BlockCache blocks(pool, "blocks", {}, type);
  internal::BlockCache tier(blocks, "tier", {}, type);
  const auto key_of = [](int number) { return std::string{'\0', static_cast<char>(number)}; };
  const auto read_all = [&] {
    for (int number = 0; number < 150; ++number) {
      const std::string key = key_of(number);
      internal::Block block = tier.probe(key);
      if (!block) block = blocks.find(key);
      if (!block) block = (number % 2 == 0 ? tier : blocks).insert(key, 4096, [](void*) {});
      block.release();
    }
  };
  read_all();
  read_all();
  const Profile profile = profiler->profile().children.at(1);
  EXPECT_EQ(profile.hit_ratio_at(uint64_t{149} * 4096), 0);
  EXPECT_EQ(profile.hit_ratio_at(uint64_t{150} * 4096), 0.5);
  EXPECT_THAT(profile.hottest.at(0).key, StartsWith("0x00"));

  for (int number = 1; number < 150; number += 2) blocks.erase(key_of(number));
  read_all();
  EXPECT_NEAR(at_count(kNoLimit), (150.0 + 75) / 450, 1e-9);
}

TEST_F(Profiling, SeesTheHitsThatContentionDrops) {
  const ForcedStripes contending(2);
  loop(cache, 50, 20);
  EXPECT_EQ(at_count(49), 0);
  EXPECT_EQ(at_count(50), 0.95);
}

TEST_F(Profiling, SeesAPoolWithoutShortCuts) {
  Pool exact({.exact_recency = true});
  auto numbers = exact.cache<int>();
  const Profiler own(exact);
  loop(numbers, 10, 4);
  EXPECT_EQ(own.profile().hit_ratio_at_count(10), 0.75);
}

TEST_F(Profiling, ACacheThatIsGoneLeavesItsPastToItsParent) {
  for (int generation = 0; generation < 5; ++generation) {
    auto brief = cache.cache<int>("brief");
    loop(brief, 10, 2);
  }
  const Profile numbers = profiler->profile().children.at(0);
  EXPECT_TRUE(numbers.children.empty());
  EXPECT_EQ(numbers.hit_ratio_at_count(10), 0.5);
  EXPECT_EQ(numbers.hit_ratio_at_count(kNoLimit), 0.5);
}

TEST_F(Profiling, TheWindowFollowsThePoolsClock) {
  loop(cache, 10, 10'000);
  clock.advance(9min);
  EXPECT_GT(at_count(20), 0.98);
  clock.advance(2min);
  EXPECT_EQ(at_count(20), 0);
  for (int i = 0; i < 4000; ++i) cache.hold(100 + (i % 200), 0);
  EXPECT_LT(at_count(150), 0.02);
  EXPECT_NEAR(at_count(250), 0.95, 0.03);
}

TEST_F(Profiling, AReuseMayTakeLongerThanTheWindow) {
  constexpr int kKeys = 30'000;
  for (int i = 0; i < 3 * kKeys; ++i) {
    cache.hold(i % kKeys, 0);
    clock.advance(100ms);
  }
  EXPECT_LT(at_count(kKeys * 3 / 4), 0.05);
  EXPECT_GT(at_count(kKeys * 5 / 4), 0.95);
}

TEST_F(Profiling, ALaterProfilerCountsHitsOnWhatWasThereBefore) {
  loop(cache, 80, 500);
  profiler.reset();
  loop(cache, 80, 1);
  profiler.emplace(pool);
  loop(cache, 80, 2);
  EXPECT_NEAR(at_count(100), 1, 1e-6);
  EXPECT_EQ(profiler->profile().hottest.at(0).share, 1.0 / 80);
}

TEST_F(Profiling, FindsTheHottestKeysOfEachScope) {
  auto quiet = pool.cache<int>("quiet");
  std::mt19937 random(1);
  for (int i = 0; i < 100'000; ++i) {
    const auto draw = random() % 100;
    cache.hold(draw < 20 ? -1 : draw < 30 ? -2 : i, 0);
    if (i % 1000 == 0) quiet.hold(i % 4000 == 0 ? "rare" : "usual", 0);
  }
  const Profile profile = profiler->profile();
  ASSERT_GE(profile.hottest.size(), 2);
  EXPECT_LE(profile.hottest.size(), 20);
  EXPECT_EQ(profile.hottest[0].key, "-1");
  EXPECT_EQ(profile.hottest[0].cache_path, "numbers");
  EXPECT_NEAR(profile.hottest[0].share, 0.2, 0.02);
  EXPECT_EQ(profile.hottest[1].key, "-2");
  const HotKey& usual = profile.children.at(1).hottest.at(0);
  EXPECT_EQ(usual.key, "\"usual\"");
  EXPECT_NEAR(usual.share, 0.75, 0.02);
}

TEST_F(Profiling, ALongKeyIsCutShort) {
  const std::string text(100'000, 'x');
  cache.hold(text);
  cache.hold(Key::of("page", -7, 0.5, nullptr, text));
  const Profile profile = profiler->profile();
  EXPECT_THAT(profile.hottest.at(0).key, testing::AllOf(StartsWith("\"xxx"), EndsWith("...")));
  EXPECT_THAT(profile.hottest.at(1).key,
              testing::AllOf(StartsWith("[\"page\",-7,0.5,\"xxx"), EndsWith("...")));
  for (const HotKey& hot : profile.hottest) EXPECT_LT(hot.key.size(), 200);
}

TEST_F(Profiling, TheEvictionAgeIsThatOfTheLatestVictims) {
  auto spared = pool.cache<int>("spared", {.reserved_heft = 10});
  spared.hold(0, 0);
  for (int key = 0; key < 500; ++key) {
    cache.hold(key, 0, 1);
    clock.advance(key < 300 ? 1s : 250ms);
  }
  const Profile profile = profiler->profile();
  EXPECT_EQ(profile.eviction_age, 99 * 250ms);
  EXPECT_EQ(profile.children.at(0).eviction_age, profile.eviction_age);
  EXPECT_FALSE(profile.children.at(1).eviction_age);
  clock.advance(11min);
  EXPECT_FALSE(profiler->profile().eviction_age);
}

TEST_F(Profiling, RefusesMisuse) {
  using std::invalid_argument;
  EXPECT_THAT([&] { const Profiler second(pool); },
              ThrowsMessage<invalid_argument>(HasSubstr("has a Profiler already")));
  EXPECT_THAT([&] { const Profiler part(cache); },
              ThrowsMessage<invalid_argument>(HasSubstr("numbers is a sub-cache")));
  profiler.reset();
  EXPECT_THAT([&] { const Profiler blind(pool, {.window = 0s}); },
              ThrowsMessage<invalid_argument>(HasSubstr("window")));
  profiler.emplace(pool, ProfilerOptions{.window = Duration::infinite()});
  loop(cache, 10, 2);
  EXPECT_EQ(at_count(10), 0.5);
}

TEST_F(Profiling, OutlivesThePoolWithoutReadingItsClock) {
  loop(cache, 10, 2);
  cache = Cache<int>();
  pool = Pool();
  const int64_t reads = clock.reads();
  EXPECT_EQ(at_count(10), 0.5);
  EXPECT_EQ(clock.reads(), reads);
}

TEST(ProfilerMemory, IsUnderFourMebibytesForAnyKeysAndCaches) {
  Pool pool({.max_count = 10});
  std::vector<Cache<int>> caches;
  while (caches.size() < 2000) caches.push_back(pool.cache<int>());
  for (Cache<int>& cache : caches) cache.hold(0);
  const std::string huge(1 << 20, 'k');
  const int64_t before = live_bytes();
  {
    const Profiler profiler(pool);
    EXPECT_LT(live_bytes() - before, 4 << 20);
    const uint64_t allocated = allocations();
    for (size_t key = 0; key < 100'000; ++key) caches[key % caches.size()].hold(key);
    for (size_t size = huge.size() - 8; size <= huge.size(); ++size) {
      caches[0].hold(std::string_view(huge).substr(0, size));
    }
    EXPECT_EQ(allocations(), allocated);
  }
  EXPECT_LT(live_bytes() - before, 70 << 10);  // The pool keeps its filter.
}

TEST(ProfilerMemory, ALackOfItLeavesThePoolFreeForAnother) {
  Cache<int> cache;
  for (uint64_t nth = 0;; ++nth) {
    const FailAllocation failure(nth);
    try {
      const Profiler profiler(cache);
      profiler.profile();
      if (!failure.fired()) break;
    } catch (const std::bad_alloc&) {
      ASSERT_TRUE(failure.fired());
    }
  }
}

}  // namespace
}  // namespace magazine::test
