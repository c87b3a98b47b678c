// Ages, on a clock that the tests move.

#include <gtest/gtest.h>

#include <chrono>
#include <functional>
#include <limits>
#include <stdexcept>
#include <vector>

#include "core/helpers.h"
#include "support/fake_clock.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

class Ageing : public testing::Test {
 public:
  FakeClock clock;
  Pool pool{{.clock = clock.reader()}};
  Cache<int> aged = pool.cache<int>("aged", {.max_age = 10s});
  Cache<int> ageless = pool.cache<int>("ageless");
};

TEST_F(Ageing, AnEntryExpiresOnceItIsMaxAgeOld) {
  aged.put(1, 1);
  clock.advance(10s - 1ns);
  EXPECT_TRUE(aged.hold(1));
  clock.advance(1ns);
  EXPECT_FALSE(aged.hold(1));
  EXPECT_EQ(aged.stats().expirations, 1U);
}

TEST_F(Ageing, NoCallReturnsAnExpiredEntryEvenWhileItIsHeld) {
  const auto is_old = [](const EntryView& view) { return view.value<int>() == 1; };
  const std::vector<std::function<bool()>> sees_it = {
      [&] { return static_cast<bool>(aged.hold(1)); },
      [&] { return static_cast<bool>(aged.peek(1)); },
      [&] { return aged.contains(1); },
      [&] { return aged.erase(1); },
      [&] { return *aged.hold(1, 2) == 1; },
      [&] { return *aged.emplace(1, 2) == 1; },
      [&] { return **aged.load(1, [] { return 2; }) == 1; },
      [&] { return static_cast<bool>(pool.least()); },
      [&] { return std::ranges::distance(pool.evictable()) != 0; },
      [&] { return !keys_of(pool).empty(); },
      [&] { return pool.erase_if(is_old) != 0; },
      [&] { return pool.blocker().has_value(); },
      [&] { return pool.shrink(0).blocked; },
  };
  for (size_t i = 0; i < 2 * sees_it.size(); ++i) {
    Entry<int> held = aged.put(1, 1);
    if (i % 2 == 0) held.release();
    clock.advance(10s);
    EXPECT_FALSE(sees_it[i / 2]()) << i / 2;
    EXPECT_TRUE(!held || *held == 1);
  }
}

TEST_F(Ageing, OnlyHitsRestartTheAgeAndOnlyIfAsked) {
  auto sliding = pool.cache<int>("sliding", {.max_age = 10s, .access_updates_timestamp = true});
  put_keys(sliding, {1, 2});
  aged.put(3, 3);
  clock.advance(9s);
  sliding.hold(1);
  sliding.peek(2);
  sliding.contains(2);
  aged.hold(3);
  EXPECT_EQ(keys_of(pool), "2 1 3");
  clock.advance(9s);
  EXPECT_EQ(pool.reap_stale(), 2U);
  EXPECT_EQ(keys_of(pool), "1");
  clock.advance(1s);
  EXPECT_EQ(pool.reap_stale(), 1U);
}

TEST_F(Ageing, PutStartsANewAge) {
  aged.put(1, 1).set_max_age(6s);
  clock.advance(5s);
  aged.put(1, 2);
  clock.advance(9s);
  EXPECT_EQ(*aged.hold(1), 2);
}

TEST_F(Ageing, AnEntrysOwnMaxAgeOverridesItsCaches) {
  aged.put(1, 1).set_max_age(1s);
  aged.put(2, 2).set_max_age(Duration::infinite());
  ageless.put(3, 3).set_max_age(20s);
  clock.advance(1s);
  EXPECT_EQ(keys_of(pool), "2 3");
  aged.set_max_age(1ms);
  clock.advance(19s);
  EXPECT_EQ(keys_of(pool), "2");
}

TEST_F(Ageing, ACachesNewMaxAgeAppliesAtOnce) {
  aged.put(1, 1);
  ageless.put(2, 2);
  clock.advance(5s);
  aged.put(3, 3);
  aged.set_max_age(5s);
  ageless.set_max_age(5s);
  EXPECT_EQ(keys_of(pool), "2 3");
  aged.set_max_age(1h);
  clock.advance(1min);
  EXPECT_EQ(keys_of(pool), "3");
}

TEST_F(Ageing, ALongerAgeDoesNotReviveWhatExpired) {
  const Entry<int> held = aged.put(1, 1);
  aged.put(2, 2);
  clock.advance(10s);
  held.set_max_age(1h);
  aged.set_max_age(1h);
  EXPECT_EQ(keys_of(pool), "");
}

TEST_F(Ageing, ExpiredEntriesGoFirstEvenFromAnIdleReservedCache) {
  auto idle = aged.cache("idle", {.reserved_heft = 100, .max_age = 1s});
  pool.set_max_count(4);
  put_keys(ageless, {1, 2});
  put_keys(idle, {3, 4});
  clock.advance(1s);
  ageless.put(5, 5);
  pool.shrink(3);
  EXPECT_EQ(keys_of(pool), "1 2 5");
  EXPECT_EQ(pool.stats().evictions, 0U);
}

TEST_F(Ageing, ReapStaleCoversOnlyItsScopeAndTakesHeldEntries) {
  auto beside = pool.cache<int>("beside", {.max_age = 1s});
  beside.put(0, 0);
  put_range(aged, 0, 3000);
  const Entry<int> held = aged.hold(0);
  clock.advance(10s);
  EXPECT_EQ(aged.reap_stale(), 3000U);
  EXPECT_EQ(pool.reap_stale(), 1U);
}

TEST_F(Ageing, ReapingCostsTheSameHoweverManyEntriesAreFresh) {
  const auto cost_beside = [&](int fresh) {
    put_range(aged, 0, fresh);
    for (const int key : {-1, -2, -3}) aged.put(key, key).set_max_age(1ms);
    clock.advance(1ms);
    int64_t steps = -clock.reads();
    const AtYieldPoint count(nullptr, [&steps] { ++steps; });
    EXPECT_EQ(pool.reap_stale(), 3U);
    return steps + clock.reads();
  };
  const int64_t few = cost_beside(10);
  EXPECT_LE(cost_beside(2000), 2 * few);
}

TEST_F(Ageing, ACacheWithoutAgesNeverReadsTheClock) {
  aged.put(1, 1);
  const int64_t before = clock.reads();
  ageless.set_max_count(5);
  put_range(ageless, 0, 10);
  ageless.hold(9).set_heft(2);
  ageless.load(10, [] { return 1; }).value();
  ageless.erase(10);
  ageless.least();
  ageless.shrink(2);
  keys_of(ageless);
  ageless.reap_stale();
  ageless.stats();
  ageless.close();
  EXPECT_EQ(clock.reads(), before);
}

TEST_F(Ageing, DurationsOfAnyTypeSaturate) {
  clock.advance(1h);
  aged.put(1, 1).set_max_age(std::chrono::years::max());
  aged.put(2, 2).set_max_age(std::chrono::duration<double>(1e300));
  aged.put(3, 3).set_max_age(std::chrono::nanoseconds::max() - 1ns);
  aged.put(4, 4).set_max_age(std::chrono::hours::min());
  aged.put(5, 5).set_max_age(0.5s);
  EXPECT_EQ(keys_of(aged), "1 2 3 5");
  clock.advance(std::chrono::years(200));
  EXPECT_EQ(keys_of(aged), "1 2 3");
  const std::chrono::duration<double> nan(std::numeric_limits<double>::quiet_NaN());
  EXPECT_THROW(aged.set_max_age(nan), std::invalid_argument);
}

}  // namespace
}  // namespace magazine::test
