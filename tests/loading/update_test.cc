#include <stdexcept>
#include <thread>

#include "loading/loading_fixture.h"
#include "magazine/lru_map.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;
using Replace = Loading;
using Update = Loading;

int plus_one(const int* old) { return old != nullptr ? *old + 1 : 1; }

TEST_F(Replace, TakesOnlyTheEntryThatIsCached) {
  auto cache = pool.cache<int>();
  const Entry<int> first = cache.put(1, 1);
  const Entry<int> second = cache.replace(first, 2);
  EXPECT_EQ(*first, 1);
  EXPECT_EQ(*second, 2);
  EXPECT_FALSE(cache.replace(first, 3));
  EXPECT_EQ(cached(cache, 1), 2);
  cache.erase(1);
  EXPECT_FALSE(cache.replace(second, 4));
  EXPECT_EQ(cache.count(), 0U);
  EXPECT_EQ(cache.stats().inserts, 2U);
}

TEST_F(Replace, DoesNotReviveWhatHasExpired) {
  auto cache = pool.cache<int>("c", {.max_age = 1s});
  const Entry<int> entry = cache.put(1, 1);
  clock.advance(1s);
  EXPECT_FALSE(cache.replace(entry, 2));
  EXPECT_FALSE(cache.contains(1));
}

TEST_F(Replace, EvictsNothingWhenItIsRefused) {
  auto cache = pool.cache<int>("c", {.max_heft = 10});
  const Entry<int> stale = cache.put(0, 0, 1);
  put_range(cache, 1, 10);
  const AtYieldPoint overtaken("update.made", [&] { cache.put(0, 5, 1); });
  EXPECT_FALSE(cache.replace(stale, Item{1, 9U}));
  EXPECT_EQ(cache.count(), 10U);
}

TEST_F(Replace, NamesItsMisuses) {
  auto cache = pool.cache<int>("mine");
  auto other = pool.cache<int>("theirs");
  EXPECT_TRUE(mentions(thrown_by<std::invalid_argument>([&] { cache.replace(other.put(1, 1), 2); }),
                       "theirs"));
  EXPECT_TRUE(
      mentions(thrown_by<std::logic_error>([&] { cache.replace(Entry<int>(), 2); }), "empty"));
  EXPECT_EQ(cache.count(), 0U);
}

TEST_F(Update, RunsAgainWhenAnotherWriteCameFirst) {
  auto cache = pool.cache<int>();
  std::vector<int> seen;
  const Entry<int> entry = cache.update(1, [&](const int* old) {
    seen.push_back(old != nullptr ? *old : -1);
    if (seen.size() <= 2) cache.put(1, 10 * static_cast<int>(seen.size()));
    if (seen.size() == 3) cache.erase(1);
    return plus_one(old);
  });
  EXPECT_EQ(seen, (std::vector{-1, 10, 20, -1}));
  EXPECT_EQ(*entry, 1);
  EXPECT_EQ(cached(cache, 1), 1);
}

TEST_F(Update, ChangesNothingIfItsFunctionThrows) {
  auto cache = pool.cache<int>();
  cache.put(1, 1);
  EXPECT_THROW(cache.update(1, [](const int* /*old*/) -> int { throw std::range_error("no"); }),
               std::range_error);
  EXPECT_EQ(cached(cache, 1), 1);
  EXPECT_TRUE(cache.audit().clean());
}

TEST_F(Update, SeesNothingOfAnExpiredValueAndSupersedesALoad) {
  auto cache = pool.cache<int>("c", {.max_age = 1s});
  cache.put(1, 50);
  clock.advance(1s);
  AsyncCall load(cache, 1);
  EXPECT_EQ(*cache.update(1, plus_one), 1);
  load.promise.set_value(99);
  EXPECT_EQ(cached(cache, 1), 1);
}

TEST_F(Update, EndsInAClosedCache) {
  auto cache = pool.cache<int>();
  cache.close();
  EXPECT_EQ(*cache.update(1, plus_one), 1);
  EXPECT_EQ(cache.count(), 0U);
}

TEST_F(Update, LosesNoIncrement) {
  constexpr int kThreads = 4;
  const int each = scaled(5000);
  auto cache = pool.cache<int>();
  LruMap<std::string, int> map(pool, "map");
  {
    std::vector<std::jthread> threads(kThreads);
    for (std::jthread& thread : threads) {
      thread = std::jthread([&] {
        for (int i = 0; i < each; ++i) {
          cache.update(1, plus_one);
          EXPECT_GT(map.update("n", plus_one), i);
        }
      });
    }
  }
  EXPECT_EQ(cached(cache, 1), kThreads * each);
  EXPECT_EQ(map.get("n"), kThreads * each);
}

TEST_F(Update, KeepsAnEntrysOwnDeadlineUnlessItReturnsAnItem) {
  for (const CacheOptions& options : {CacheOptions{}, {.max_age = 1h}, {.max_idle = 1h}}) {
    auto cache = pool.cache<int>("c", options);
    cache.put(1, Item<int>{.value = 1, .max_age = 1min});
    cache.put(2, 1).set_max_age(1min);
    cache.put(3, Item<int>{.value = 1, .max_age = 1min});
    clock.advance(20s);
    EXPECT_EQ(cache.update(1, plus_one).expires_in(), 40s);
    EXPECT_EQ(cache.update(2, plus_one).expires_in(), 40s);
    cache.update(3, [](const int* /*old*/) { return Item<int>{2}; });
    clock.advance(40s);
    EXPECT_EQ(cache.reap_stale(), 2U);
    EXPECT_EQ(keys_of(cache), "3");
  }
}

TEST_F(Update, RestartsTheAgeOfAnEntryThatFollowsItsCache) {
  auto cache = pool.cache<int>("c", {.max_age = 1min});
  cache.put(1, 1);
  clock.advance(20s);
  EXPECT_EQ(cache.update(1, plus_one).expires_in(), 1min);
}

TEST_F(Update, KeepsAnEntrysOwnDeadlineInAMap) {
  LruMap<int, int> map(pool, "map");
  for (const int key : {1, 2}) {
    map.update(key, [](const int* /*old*/) { return Item<int>{.value = 1, .max_age = 1min}; });
  }
  clock.advance(20s);
  map.update(1, plus_one);
  map.update(2, [](const int* /*old*/) { return Item<int>{2}; });
  clock.advance(40s);
  EXPECT_FALSE(map.has(1));
  EXPECT_TRUE(map.has(2));
}

}  // namespace
}  // namespace magazine::test
