// Values that bring their own heft and age, and ages that run out in two ways.

#include <memory>
#include <thread>

#include "loading/loading_fixture.h"
#include "magazine/lru_map.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;
using Items = Loading;
using MaxIdle = Loading;

TEST_F(Items, EveryWayOfWritingTakesTheHeftAndTheAge) {
  auto cache = pool.cache<int>("c", {.max_age = 1h});
  Item<int> item{.value = 7, .heft = 3, .max_age = 5s};
  cache.put(1, item);
  cache.replace(cache.put(2, 0), item);
  cache.update(3, [&](const int* /*old*/) { return item; });
  EXPECT_TRUE(cache.load(4, [&] { return item; }).ok());
  EXPECT_TRUE(cache.load(5, [&] { return absl::StatusOr<Item<int>>(item); }).ok());
  cache.load_many(keys({6}),
                  [&](auto /*keys*/) { return std::vector<absl::StatusOr<Item<int>>>{item}; });
  AsyncCall(cache, 7).promise.set_value(item);

  EXPECT_EQ(cache.heft(), 21U);
  clock.advance(4s);
  for (int key = 1; key <= 7; ++key) {
    const Entry<int> entry = cache.hold(key);
    EXPECT_EQ(*entry, 7);
    EXPECT_EQ(entry.expires_in(), 1s) << key;
  }
  clock.advance(1s);
  EXPECT_EQ(cache.reap_stale(), 7U);
}

TEST_F(Items, WhatTheyLeaveOutComesFromTheCache) {
  auto cache = pool.cache<int>("c", {.max_age = 1min});
  cache.weigh_with([](int value) { return static_cast<uint64_t>(value); });
  const Entry<int> plain = cache.put(1, Item{9});
  EXPECT_EQ(plain.heft(), 9U);
  EXPECT_EQ(plain.expires_in(), 1min);
  EXPECT_EQ(cache.put(2, Item<int>{.value = 1, .max_age = Duration::infinite()}).expires_in(),
            std::nullopt);
  clock.advance(1min);
  EXPECT_EQ(plain.expires_in(), 0s);
  EXPECT_EQ(keys_of(cache), "2");
}

TEST_F(Items, TheAgeHoldsFromTheMomentTheValueCanBeSeen) {
  auto cache = pool.cache<int>();
  int looks = 0;
  const AtYieldPoint published("insert.published", [&] {
    std::thread([&] { looks += cache.peek(1).expires_in() == 5s ? 1 : 0; }).join();
  });
  EXPECT_TRUE(cache.load(1, [] { return Item<int>{.value = 1, .max_age = 5s}; }).ok());
  EXPECT_EQ(looks, 1);
}

TEST_F(Items, AnAgeOfZeroReachesEveryCallerUncached) {
  auto cache = pool.cache<int>();
  AsyncCall first(cache, 1);
  const AsyncCall second(cache, 1);
  first.promise.set_value(Item<int>{.value = 7, .max_age = 0s});
  EXPECT_EQ(first.seen() + " " + second.seen(), "7 7");
  EXPECT_EQ(cache.count(), 0U);

  cache.put(2, 1);
  EXPECT_EQ(*cache.put(2, Item<int>{.value = 2, .max_age = 0s}), 2);
  EXPECT_FALSE(cache.contains(2));
}

TEST_F(Items, CarryValuesThatCannotBeCopied) {
  auto cache = pool.cache<std::unique_ptr<int>>();
  const auto entry = cache.load(1, [] { return Item{std::make_unique<int>(4), 2U}; });
  EXPECT_EQ(***entry, 4);
  EXPECT_EQ(cache.heft(), 2U);
}

TEST_F(Items, WorkInAnLruMap) {
  LruMap<int, int> map(pool, "map");
  const auto loader = [] { return Item<int>{.value = 7, .heft = 3, .max_age = 5s}; };
  EXPECT_EQ(map.set_if_null(1, loader).value(), 7);
  EXPECT_EQ(map.current_size(), 3U);
  clock.advance(5s);
  EXPECT_FALSE(map.has(1));
}

TEST_F(MaxIdle, HitsPutItOffButNotPastMaxAge) {
  auto cache = pool.cache<int>("tokens", {.max_age = 25s, .max_idle = 10s});
  put_keys(cache, {1, 2});
  clock.advance(9s);
  EXPECT_EQ(cache.hold(1).expires_in(), 10s);
  EXPECT_EQ(cache.peek(2).expires_in(), 1s);
  clock.advance(9s);
  EXPECT_EQ(cache.reap_stale(), 1U);
  EXPECT_EQ(cache.hold(1).expires_in(), 7s);
  clock.advance(7s);
  EXPECT_FALSE(cache.hold(1));
  EXPECT_EQ(cache.stats().expirations, 2U);
}

TEST_F(MaxIdle, AppliesBesideAnItemsOwnAge) {
  auto cache = pool.cache<int>("tokens", {.max_idle = 10s});
  EXPECT_EQ(cache.put(1, Item<int>{.value = 1, .max_age = 1h}).expires_in(), 10s);
  EXPECT_EQ(cache.put(2, Item<int>{.value = 2, .max_age = 3s}).expires_in(), 3s);
  clock.advance(3s);
  EXPECT_EQ(cache.reap_stale(), 1U);
  clock.advance(7s);
  EXPECT_EQ(cache.reap_stale(), 1U);
}

TEST_F(MaxIdle, AShorterMaxAgeAppliesAtOnce) {
  auto cache = pool.cache<int>("tokens", {.max_age = 1h, .max_idle = 1min});
  put_range(cache, 0, 500);
  clock.advance(5s);
  cache.set_max_age(6s);
  clock.advance(1s);
  EXPECT_EQ(pool.reap_stale(), 500U);
}

TEST_F(MaxIdle, ACacheWithNoAgesNeverReadsTheClock) {
  auto cache = pool.cache<int>();
  cache.put(1, Item{1});
  cache.update(1, [](const int* old) { return *old + 1; });
  EXPECT_EQ(outcome_of(cache.load(1, must_not_load)), "2");
  EXPECT_EQ(outcomes_of(cache.load_many(keys({1, 2}), TimesTen())), "2 20");
  EXPECT_EQ(cache.hold(1).expires_in(), std::nullopt);
  EXPECT_EQ(clock.reads(), 0);
}

}  // namespace
}  // namespace magazine::test
