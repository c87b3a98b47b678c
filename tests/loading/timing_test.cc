// jitter, Item::refresh_after and load_deadline.

#include <gtest/gtest.h>

#include <chrono>
#include <cmath>
#include <list>
#include <stdexcept>

#include "loading/loading_fixture.h"
#include "support/point_watcher.h"
#include "support/threads.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

class TimedLoading : public Loading {};

class Jitter : public TimedLoading {
 public:
  static constexpr int kKeys = 1000;

  // With an age of 100 s and a jitter of a half, each ten seconds of the second half get a fifth.
  void expect_spread(const std::function<uint64_t()>& due_so_far) {
    clock.advance(50s - 1ms);
    EXPECT_EQ(due_so_far(), 0);
    for (int fifths = 1; fifths <= 5; ++fifths) {
      clock.advance(10s);
      EXPECT_NEAR(static_cast<double>(due_so_far()), fifths * 200, 100);
    }
    clock.advance(1ms);
    EXPECT_EQ(due_so_far(), kKeys);
  }

  uint64_t expired() { return pool.reap_stale(), pool.stats().expirations; }
};

TEST_F(Jitter, SpreadsAges) {
  for (const CacheOptions& options : {CacheOptions{.max_age = 100s, .jitter = 0.5},
                                      CacheOptions{.max_idle = 100s, .jitter = 0.5}}) {
    Cache<int> cache = pool.cache<int>("", options);
    put_range(cache, 0, kKeys);
    expect_spread([&] { return cache.reap_stale(), cache.stats().expirations; });
  }
}

TEST_F(Jitter, SpreadsTheAgesOfItems) {
  Cache<int> cache = pool.cache<int>("", {.jitter = 0.5});
  for (int key = 0; key < kKeys; ++key) cache.put(key, Item<int>{.value = 0, .max_age = 100s});
  const auto deadline = cache.peek(0).expires_in();
  EXPECT_EQ(cache.update(0, [](const int* old) { return *old; }).expires_in(), deadline);
  EXPECT_EQ(cache.put(kKeys, 0).expires_in(), std::nullopt);
  expect_spread([&] { return expired(); });
}

TEST_F(Jitter, SpreadsAnAgeThatIsSetLater) {
  Cache<int> cache = pool.cache<int>("", {.jitter = 0.5});
  put_range(cache, 0, kKeys);
  clock.advance(1h);
  cache.set_max_age(100s);
  expect_spread([&] { return expired(); });
}

TEST_F(Jitter, SpreadsRefreshes) {
  Cache<int> cache = pool.cache<int>("", {.refresh_after = 100s, .jitter = 0.5});
  put_range(cache, 0, kKeys);
  const auto for_good = [] { return Item<int>{.value = 0, .refresh_after = Duration::infinite()}; };
  expect_spread([&] {
    for (int key = 0; key < kKeys; ++key) EXPECT_TRUE(cache.load(key, for_good).ok());
    return cache.stats().refreshes;
  });
}

TEST_F(Jitter, MustBeFromZeroToOne) {
  for (const double jitter : {-0.1, 1.01, std::nan(""), HUGE_VAL}) {
    const auto open = [&] { std::ignore = pool.cache<int>("a", {.jitter = jitter}); };
    EXPECT_TRUE(mentions(thrown_by<std::invalid_argument>(open), "jitter must be from 0 to 1"));
  }
  Cache<int> cache = pool.cache<int>("a", {.max_age = 1s, .jitter = 1});
  EXPECT_GT(cache.put(1, 1).expires_in(), 0s);
}

TEST_F(TimedLoading, AnItemIsRefreshedAfterItsOwnTime) {
  Cache<int> cache = pool.cache<int>("", {.refresh_after = 1h});
  cache.put(1, Item<int>{.value = 1, .max_age = 5min, .refresh_after = 4min});
  cache.update(1, [](const int* old) { return *old + 1; });
  clock.advance(4min - 1ns);
  EXPECT_EQ(outcome_of(cache.load(1, must_not_load)), "2");
  clock.advance(1ns);
  EXPECT_EQ(outcome_of(cache.load(1, gives(3))), "3");
  clock.advance(59min);
  EXPECT_EQ(outcome_of(cache.load(1, must_not_load)), "3");
}

TEST_F(TimedLoading, AnItemsRefreshAfterNeedsTheCachesOwn) {
  Cache<int> cache = pool.cache<int>("plain", {.max_idle = 1h});
  cache.put(1, 1);
  const auto put = [&] { cache.put(1, Item<int>{.value = 2, .refresh_after = 1s}); };
  EXPECT_TRUE(mentions(thrown_by<std::invalid_argument>(put), "plain has none"));
  EXPECT_EQ(cached(cache, 1), 1);
}

class LoadDeadline : public TimedLoading {
 public:
  Cache<int> cache = pool.cache<int>("", {.refresh_after = 1h, .load_deadline = 10s});
};

TEST_F(LoadDeadline, LetsANewLoadAnswerTheWaitersOfAHungOne) {
  AsyncCall hung(cache, 1);
  clock.advance(10s - 1ns);
  const AsyncCall joined(cache, 1);
  EXPECT_FALSE(joined.promise);
  std::string seen;
  WatchedThread waiter([&] { seen = outcome_of(cache.load(1, must_not_load)); });
  ASSERT_TRUE(waiter.falls_asleep());

  clock.advance(1ns);
  AsyncCall next(cache, 1);
  clock.advance(10s);
  EXPECT_EQ(outcome_of(cache.load(1, gives(3))), "3");
  waiter.join();
  EXPECT_EQ(hung.seen() + joined.seen() + next.seen() + seen, "3333");
  EXPECT_FALSE(hung.outcomes.at(0)->created());

  cache.erase(1);
  hung.promise.set_value(1);
  next.promise.set_error(absl::UnavailableError("late"));
  EXPECT_EQ(hung.seen() + next.seen(), "33");
  EXPECT_EQ(cached(cache, 1), std::nullopt);
  EXPECT_EQ(cache.stats().loads_discarded, 1);
}

TEST_F(LoadDeadline, LetsASlowLoadAnswerItsOwnCallersAndEarlierOnes) {
  const AsyncCall hung(cache, 1);
  clock.advance(10s);
  AsyncCall slow(cache, 1);
  std::string seen;
  WatchedThread waiter([&] { seen = outcome_of(cache.load(1, must_not_load)); });
  ASSERT_TRUE(waiter.falls_asleep());
  clock.advance(10s);
  AsyncCall latest(cache, 1);

  slow.promise.set_value(2);
  waiter.join();
  EXPECT_EQ(hung.seen() + slow.seen() + seen, "222");
  EXPECT_TRUE(latest.outcomes.empty());
  EXPECT_EQ(cached(cache, 1), std::nullopt);
  latest.promise.set_value(3);
  EXPECT_EQ(latest.seen(), "3");
  EXPECT_EQ(cached(cache, 1), 3);
}

TEST_F(LoadDeadline, AnswersTheWaitersOfAHungLoadThatAWriteHasSuperseded) {
  const AsyncCall erased(cache, 1);
  cache.erase(1);
  EXPECT_EQ(outcome_of(cache.load(1, gives(1))), "1");
  EXPECT_EQ(erased.seen(), "1");

  const AsyncCall cleared(cache, 2);
  cache.clear();
  EXPECT_EQ(outcome_of(cache.load(2, gives(2))), "2");
  EXPECT_EQ(cleared.seen(), "2");
}

TEST_F(LoadDeadline, TakesNoLongerAfterManyPromisesHaveHung) {
  std::list<AsyncCall> hung;
  const auto pile_up = [&] {
    while (hung.size() < 100) hung.emplace_back(cache, 1), cache.erase(1);
  };
  EXPECT_LT(count_passes("load.overtaking", pile_up), 100);
  EXPECT_EQ(outcome_of(cache.load(1, gives(2))), "2");
  EXPECT_EQ(hung.front().seen(), "2");
}

TEST_F(LoadDeadline, PassesOnTheNewLoadsFailure) {
  const AsyncCall hung(cache, 1);
  clock.advance(10s);
  EXPECT_FALSE(cache.load(1, backend_is_down).ok());
  EXPECT_EQ(hung.seen(), "UNAVAILABLE");
}

TEST_F(LoadDeadline, GivesABlockedLeaderItsOwnValueUncached) {
  const auto slow = [&] {
    clock.advance(10s);
    WatchedThread([&] { EXPECT_EQ(outcome_of(cache.load(1, gives(2))), "2"); }).join();
    return 1;
  };
  EXPECT_EQ(outcome_of(cache.load(1, slow)), "1");
  EXPECT_EQ(cached(cache, 1), 2);
}

TEST_F(LoadDeadline, ReplacesAHungRefresh) {
  cache.put(1, 1);
  clock.advance(1h);
  AsyncCall hung(cache, 1);
  clock.advance(10s - 1ns);
  EXPECT_EQ(outcome_of(cache.load(1, must_not_load)), "1");
  clock.advance(1ns);
  EXPECT_EQ(outcome_of(cache.load(1, gives(2))), "2");
  hung.promise.set_value(0);
  EXPECT_EQ(outcome_of(cache.load(1, must_not_load)), "2");
}

// The waiter leads key 2 and waits for key 1. Once that load is overtaken, its leader may wait for
// the waiter.
TEST_F(LoadDeadline, LeavesNoFalseCycleBehind) {
  std::optional<WatchedThread> waiter;
  std::optional<AsyncCall> next;
  const auto leader = [&] {
    clock.advance(5s);
    waiter.emplace([&] {
      EXPECT_TRUE(cache.load(2, [&] { return *cache.load(1, must_not_load).value(); }).ok());
    });
    EXPECT_TRUE(waiter->falls_asleep());
    clock.advance(5s);
    next.emplace(cache, 1);
    EXPECT_EQ(outcome_of(cache.load(2, must_not_load, 1ms)), "DEADLINE_EXCEEDED");
    return 1;
  };
  EXPECT_TRUE(cache.load(1, leader).ok());
  waiter.value().join();
  EXPECT_EQ(cached(cache, 2), 1);  // The waiter's own load ended first after all.
  next.value().promise.set_value(7);
  EXPECT_EQ(cached(cache, 1), 7);
}

}  // namespace
}  // namespace magazine::test
