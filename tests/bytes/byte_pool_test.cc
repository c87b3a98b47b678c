#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <any>
#include <chrono>
#include <stdexcept>
#include <string>
#include <vector>

#include "bytes/byte_helpers.h"
#include "core/helpers.h"
#include "magazine/lru_map.h"
#include "magazine/resource_cache.h"
#include "support/allocations.h"
#include "support/fake_clock.h"
#include "support/hook_settings.h"
#include "support/invariants.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

auto is_between(unsigned least, unsigned most) {
  return testing::AllOf(testing::Ge(least), testing::Le(most));
}

TEST(BytePool, MaxBytesIsTheLimitOnHeft) {
  Pool pool({.max_bytes = 10'000});
  auto limited = pool.cache<Claim>("limited", {.max_bytes = 3000});
  put_claims(limited, 0, 9);
  EXPECT_EQ(pool.max_heft(), 10'000);
  EXPECT_EQ(limited.max_heft(), 3000);
  EXPECT_EQ(keys_of(limited), "6 7 8");

  pool.set_max_heft(kNoLimit);
  EXPECT_EQ(pool.cache<Claim>().put(1, weighing(50'000)).heft(), 50'000);
}

TEST(BytePool, APrivatePoolCanBeOne) {
  Cache<Claim> cache({.max_bytes = 2000});
  auto child = cache.cache("child", {.max_bytes = 1000});
  put_claims(cache, 0, 5);
  put_claims(child, 5, 9);
  EXPECT_EQ(keys_of(cache), "4 8");
  EXPECT_FALSE(Cache<int>({.max_bytes = 0}).contains(1));
}

TEST(BytePool, RefusesBothKindsOfLimitAndChangesNothing) {
  const auto refusal = thrown_by<std::invalid_argument>;
  EXPECT_TRUE(mentions(refusal([] { Pool({.max_heft = 1, .max_bytes = 1}); }), "only one"));
  EXPECT_TRUE(mentions(refusal([] { Cache<int>({.max_heft = 1, .max_bytes = 1}); }), "only one"));
  Pool bytes({.max_bytes = 1000});
  Pool plain({.max_heft = 1000});
  EXPECT_TRUE(mentions(
      refusal([&] { (void)bytes.cache<int>("a", {.max_heft = 1, .max_bytes = 1}); }), "only one"));
  EXPECT_TRUE(mentions(refusal([&] { (void)plain.cache<int>("a", {.max_bytes = 1}); }),
                       "only if its pool"));
  EXPECT_TRUE(mentions(
      refusal([&] { (void)bytes.cache<int>("a", {.reserved_heft = 11, .max_bytes = 10}); }),
      "reserved_heft"));
  EXPECT_TRUE(bytes.stats().children.empty() && plain.stats().children.empty());
  EXPECT_EQ(plain.cache<int>("a").put(1, 1).heft(), 0);
}

TEST(BytePool, AHeftBeatsTheWeigherWhichBeatsOwnedBytes) {
  const uint64_t overhead = claim_overhead();
  Cache<Claim> cache({.max_bytes = 1 << 20});
  EXPECT_EQ(cache.put(1, Claim{100}).heft(), overhead + 100);
  EXPECT_EQ(cache.load(2, [] { return Claim{150}; })->heft(), overhead + 150);
  cache.weigh_with([](const Claim& /*value*/) { return 20; });
  EXPECT_EQ(cache.put(3, Claim{100}).heft(), overhead + 20);
  EXPECT_EQ(cache.hold(4, Claim{100}, 0).heft(), overhead);
  cache.weigh_with(nullptr);
  EXPECT_EQ(cache.emplace(5, Claim{100}).heft(), overhead + 100);
}

TEST(BytePool, ChargesForKeysValuesAgesAndHistoryOnce) {
  Pool pool({.max_bytes = 1 << 20});
  const auto heft_with = [&](const CacheOptions& options) {
    return pool.cache<Claim>("", options).put(0, Claim{}).heft();
  };
  const uint64_t plain = heft_with({});
  EXPECT_EQ(heft_with({.charge_overhead = true}), plain);
  EXPECT_GT(heft_with({.max_age = 1h}), plain);
  EXPECT_GT(heft_with({.policy = Policy::kAdaptive}), plain);
  EXPECT_THAT(pool.cache<Claim>().put(std::string(1000, 'k'), Claim{}).heft() - plain,
              is_between(976, 1024));
  EXPECT_THAT((pool.cache<std::array<char, 1000>>().emplace(0).heft()) - plain,
              is_between(976, 1024));
}

TEST(BytePool, AnAgeCostsTheSameHoweverLateItComes) {
  Pool pool({.max_bytes = 4000});
  const uint64_t aged = pool.cache<Claim>("", {.max_age = 1h}).put(0, weighing(1000)).heft();
  auto cache = pool.cache<Claim>();
  put_claims(cache, 0, 4);
  cache.peek(3).set_max_age(1h);
  cache.peek(3).set_max_age(2h);
  cache.peek(3).reweigh();
  EXPECT_EQ(keys_of(cache), "1 2 3");
  EXPECT_EQ(cache.heft(), 2000 + aged);

  put_claims(cache, 3, 5);
  cache.set_max_age(1h);
  EXPECT_EQ(keys_of(cache), "2 3 4");
  EXPECT_EQ(cache.heft(), 3 * aged);
}

TEST(BytePool, AValueThatCannotBeWeighedIsRefused) {
  Pool pool({.max_bytes = 1 << 20});
  auto cache = pool.cache<std::any>("things");
  cache.put(1, 7, 100);
  const std::string message = thrown_by<std::logic_error>([&] { cache.put(1, 8); });
  for (const char* part : {"things", "std::any", "owned_bytes()", "weigh_with()", "pass a heft"}) {
    EXPECT_TRUE(mentions(message, part));
  }
  EXPECT_THROW((void)cache.load(2, [] { return std::any(); }), std::logic_error);
  EXPECT_THROW(cache.peek(1).reweigh(), std::logic_error);
  EXPECT_EQ(std::any_cast<int>(*cache.peek(1)), 7);
  EXPECT_EQ(pool.count(), 1);
}

TEST(BytePool, AHeftThatWouldOverflowIsRefused) {
  Cache<Claim> cache({.max_bytes = 10'000});
  const Entry<Claim> entry = cache.put(1, weighing(1000));
  EXPECT_THROW(cache.put(2, Claim{kNoLimit}), std::overflow_error);
  EXPECT_THROW(entry.set_heft(kNoLimit), std::overflow_error);
  EXPECT_EQ(cache.heft(), 1000);
}

TEST(BytePool, BoundsWhatIsReallyAllocated) {
  constexpr int64_t kLimit = 2 << 20;
  const int64_t before = live_bytes();
  Cache<std::string> cache({.max_bytes = kLimit});
  for (size_t key = 0; key < 8000; ++key) cache.put(key, std::string(key % 1000, 'x'));
  EXPECT_THAT(100 * (live_bytes() - before) / kLimit, is_between(90, 110));
}

// Some of these fill up while the hash table doubles, and must not keep both tables.
TEST(BytePool, TakesMoreMemoryTheMoreItMayKeep) {
  int64_t last = 0;
  for (uint64_t count = 1000; count < 2000; count += 100) {
    const int64_t before = live_bytes();
    Cache<int> cache({.max_count = count, .max_bytes = 1 << 20});
    for (int key = 0; key < 3000; ++key) cache.put(key, key);
    const int64_t taken = live_bytes() - before;
    EXPECT_GT(taken, std::exchange(last, taken) - 4096) << count;
  }
}

TEST(Reweigh, FollowsTheValueWithoutAddingOverheadAgain) {
  Cache<Claim> cache({.max_bytes = 5000});
  put_claims(cache, 0, 5);
  const Entry<Claim> entry = cache.hold(4);
  entry.reweigh();
  EXPECT_EQ(entry.heft(), 1000);
  entry->bytes += 1500;
  entry.reweigh();
  EXPECT_EQ(keys_of(cache), "2 3 4");
  entry->bytes -= 2000;
  entry.reweigh();
  EXPECT_EQ(cache.heft(), 2500);
}

TEST(Reweigh, UsesTheWeigherInAnyPool) {
  Cache<std::string> cache({.charge_overhead = true});
  const Entry<std::string> entry = cache.put(1, "abc", 3);
  const uint64_t heft = entry.heft();
  entry->append("de");
  entry.reweigh();
  EXPECT_EQ(entry.heft(), heft);
  cache.weigh_with([](const std::string& text) { return text.size(); });
  entry.reweigh();
  entry.reweigh();
  EXPECT_EQ(cache.heft(), heft + 2);

  cache.weigh_with([](const std::string&) -> uint64_t { throw std::runtime_error("no scale"); });
  EXPECT_THROW(entry.reweigh(), std::runtime_error);
  EXPECT_EQ(cache.heft(), heft + 2);
  EXPECT_THROW(Entry<int>().reweigh(), std::logic_error);
}

TEST(RemovedEntry, CountsUntilItsLastHolderLetsGoHoweverItLeft) {
  FakeClock clock;
  const std::function<void(Cache<Claim>&)> removals[] = {
      [](auto& cache) { cache.erase(0); },
      [](auto& cache) { cache.put(0, weighing(1000)); },
      [](auto& cache) { cache.peek(0).remove(); },
      [](auto& cache) { cache.clear(); },
      [](auto& cache) { cache.close(); },
      [](auto& cache) { cache = Cache<Claim>(); },
      [&](auto& cache) {
        cache.peek(0).set_max_age(1s);
        cache.peek(0).set_heft(weighing(2500).bytes);
        clock.advance(1s);
        cache.reap_stale();
      },
  };
  for (const uint32_t stripes : {0U, 2U}) {
    for (const auto& remove : removals) {
      const ForcedStripes forced(stripes);
      Pool pool({.clock = clock.reader(), .on_leak = ignore_leaks, .max_bytes = 10'000});
      auto cache = pool.cache<Claim>();
      Entry<Claim> first = cache.put(0, weighing(3000));
      Entry<Claim> second = cache.hold(0);
      remove(cache);
      first.release();
      EXPECT_EQ(pool.stats().detached_heft, second.heft());
      pool.clear();
      EXPECT_EQ(room_for_entries(pool), 7000) << &remove - removals;
      second.release();
      EXPECT_EQ(room_for_entries(pool), 10'000) << &remove - removals;
    }
  }
}

TEST(RemovedEntry, CountsAgainstEachLimitAboveItAndFollowsItsHeft) {
  Pool pool({.max_bytes = 10'000});
  auto inner = pool.cache<Claim>("inner", {.max_bytes = 4000});
  const Entry<Claim> removed = inner.put(0, weighing(1000));
  inner.erase(0);
  put_claims(inner, 1, 9);
  EXPECT_EQ(inner.heft(), 3000);
  removed->bytes += 2000;
  removed.reweigh();
  EXPECT_EQ(keys_of(inner), "8");
  removed.set_heft(weighing(2000).bytes);
  EXPECT_EQ(room_for_entries(pool), 8000);
}

TEST(RemovedEntry, CountsNoMoreInAnOrdinaryPool) {
  Cache<int> cache({.max_heft = 3});
  const Entry<int> removed = cache.put(0, 0, 3);
  cache.erase(0);
  put_keys(cache, {1, 2, 3});
  EXPECT_EQ(keys_of(cache), "1 2 3");
}

TEST(RemovedEntry, ThatCouldNotFitStillEvictsNothing) {
  Cache<Claim> cache({.max_bytes = 3000});
  const Entry<Claim> giant = cache.put(0, weighing(5000));
  cache.erase(0);
  put_claims(cache, 1, 4);
  EXPECT_EQ(keys_of(cache), "1 2 3");
}

TEST(RemovedEntry, ItsSuccessorStaysIfItIsReleasedFirst) {
  Cache<Claim> cache({.max_bytes = 10'000});
  put_claims(cache, 1, 3);
  Entry<Claim> entry = cache.put(0, weighing(6000));
  entry = cache.put(0, weighing(7000));
  entry.release();
  EXPECT_EQ(keys_of(cache), "1 2 0");
}

TEST(ByteMap, KeepsItsOwnSizesAndLimit) {
  Pool pool({.max_bytes = 1 << 20});
  LruMap<int, std::string> map(pool, "map", 3);
  for (int key = 0; key < 5; ++key) map.set(key, std::string(1000, 'x'));
  EXPECT_EQ(map.keys(), (std::vector{4, 3, 2}));
  EXPECT_EQ(map.current_size(), 3);
  EXPECT_EQ(map.size_of(4), 1);
  EXPECT_THAT(pool.heft() / 3, is_between(1100, 1200));

  map.calc_size([](const std::string& text) { return text.size(); });
  EXPECT_THROW(map.set(5, "four"), std::length_error);
  EXPECT_EQ(map.put(5, "ab")->key, 2);
  EXPECT_EQ(*map.set_if_null(6, [] { return std::string("a"); }), "a");
  EXPECT_EQ(map.keys(), (std::vector{6, 5}));
  EXPECT_EQ(map.size_of(5), 2);
  EXPECT_EQ(map.max_size(), 3);
}

TEST(ByteMap, ALowerLimitTakesWhatCannotFitFirst) {
  Pool pool({.max_bytes = 1 << 20});
  LruMap<int, int> map(pool, "map");
  map.calc_size([](int value) { return value; });
  for (const int value : {1, 2, 3, 9}) map.set(value, value);
  map.set_max_size(5);
  EXPECT_EQ(map.keys(), (std::vector{3, 2}));
  EXPECT_EQ(map.current_size(), 5);
}

TEST(ByteMap, ThePoolBoundsItsBytes) {
  Pool pool({.max_bytes = 1 << 20});
  LruMap<int, std::string> map(pool, "map");
  for (int key = 0; key < 200; ++key) map.set(key, std::string(100'000, 'x'));
  EXPECT_EQ(map.size(), 10);
  EXPECT_EQ(map.current_size(), 10);
  map.set(200, std::string(2 << 20, 'x'));
  EXPECT_EQ(map.size(), 10);
  EXPECT_FALSE(map.has(200));
}

TEST(ByteMap, RefusesAValueThatCannotBeWeighed) {
  Pool pool({.max_bytes = 1 << 20});
  LruMap<int, std::function<void()>> map(pool, "calls");
  EXPECT_TRUE(mentions(thrown_by<std::logic_error>([&] { map.set(1, nullptr); }), "owned_bytes"));
  EXPECT_EQ(map.current_size(), 0);
}

TEST(ByteResources, AreClosedToStayWithinTheLimit) {
  int open = 0;
  ResourceCache<Claim> cache(
      {.max_bytes = 1'000'000}, [&](const Key& /*key*/) { return ++open, Claim{99'000}; },
      [&](const Key& /*key*/, Claim& /*value*/) { return --open, absl::OkStatus(); });
  for (int key = 0; key < 30; ++key) ASSERT_TRUE(cache.get(key).ok());
  EXPECT_EQ(open, 10);
}

TEST(ByteResources, AreChargedForTheirBookkeeping) {
  constexpr int64_t kLimit = 1 << 20;
  const int64_t before = live_bytes();
  ResourceCache<int> cache(
      {.max_bytes = kLimit}, [](const Key& /*key*/) { return 0; },
      [](const Key& /*key*/, int& /*value*/) { return absl::OkStatus(); });
  for (int key = 0; key < 3000; ++key) ASSERT_TRUE(cache.get(key).ok());
  // live_bytes() leaves out what malloc adds to each of an entry's four small blocks.
  EXPECT_THAT(100 * (live_bytes() - before) / kLimit, is_between(80, 105));
}

TEST(ByteResources, OneThatCannotBeWeighedIsClosedAgain) {
  int open = 0;
  ResourceCache<std::any> cache(
      {.max_bytes = 1 << 20}, [&](const Key& /*key*/) { return std::any(++open); },
      [&](const Key& /*key*/, std::any& /*value*/) { return --open, absl::OkStatus(); });
  EXPECT_THROW((void)cache.get(1), std::logic_error);
  EXPECT_EQ(open, 0);
  cache.weigh_with([](const std::any& /*value*/) { return 10; });
  EXPECT_TRUE(cache.get(1).ok());
}

}  // namespace
}  // namespace magazine::test
