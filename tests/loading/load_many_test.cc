#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <random>
#include <stdexcept>
#include <thread>

#include "loading/loading_fixture.h"
#include "support/seed.h"
#include "support/threads.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

class LoadMany : public Loading {
 public:
  Cache<int> cache = pool.cache<int>("c");
};

TEST_F(LoadMany, FetchesEachMissingKeyOnceAndAnswersInOrder) {
  cache.put(2, 2);
  TimesTen loader;
  EXPECT_EQ(outcomes_of(cache.load_many(keys({3, 2, 1, 3, 2, 3}), loader)), "30 2 10 30 2 30");
  EXPECT_EQ(outcomes_of(cache.load_many(keys({1, 3}), loader)), "10 30");
  EXPECT_TRUE(cache.load_many({}, loader).empty());
  EXPECT_EQ(loader.asked, "3 1;");
  EXPECT_TRUE(cache.audit().clean());
}

TEST_F(LoadMany, EachKeyFailsByItself) {
  const auto loaded = cache.load_many(
      keys({1, 2}), [](auto /*keys*/) { return Rows{absl::NotFoundError("no such row"), 2}; });
  EXPECT_EQ(outcomes_of(loaded), "NOT_FOUND 2");
  EXPECT_EQ(keys_of(cache), "2");
  EXPECT_EQ(cache.stats().load_failures, 1U);
}

TEST_F(LoadMany, ABrokenLoaderFailsItsOwnKeysWithTheCause) {
  cache.put(1, 1);
  using Broken = absl::StatusOr<Rows> (*)();
  const std::pair<Broken, const char*> cases[] = {
      {[]() -> absl::StatusOr<Rows> { throw std::runtime_error("no disk"); }, "no disk"},
      {[]() -> absl::StatusOr<Rows> { return absl::UnavailableError("no network"); }, "no network"},
      {[]() -> absl::StatusOr<Rows> { return Rows{2}; }, "given 2 keys, and returned 1"},
      {[]() -> absl::StatusOr<Rows> { return Rows{2, 3, 4}; }, "given 2 keys, and returned 3"}};
  for (const auto& broken : cases) {
    std::optional<AsyncCall> joined;
    const auto loaded = cache.load_many(keys({1, 2, 3}), [&](auto /*keys*/) {
      joined.emplace(cache, 3);
      return broken.first();
    });
    EXPECT_EQ(outcome_of(loaded[0]), "1");
    EXPECT_TRUE(mentions(loaded[1].status().ToString(), broken.second));
    EXPECT_EQ(loaded[2].status(), loaded[1].status());
    EXPECT_EQ(joined->outcomes.at(0).status(), loaded[1].status());
    EXPECT_EQ(keys_of(cache), "1");
  }
}

TEST_F(LoadMany, JoinsOtherLoadsAndWaitsOnlyUntilItsTimeout) {
  AsyncCall soon(cache, 1);
  const AsyncCall never(cache, 2);
  TimesTen times_ten;
  const auto loader = [&](std::span<const Key> wanted) {
    soon.promise.set_value(1);
    return times_ten(wanted);
  };
  EXPECT_EQ(outcomes_of(cache.load_many(keys({1, 2, 3}), loader, 1ms)), "1 DEADLINE_EXCEEDED 30");
  EXPECT_EQ(times_ten.asked, "3;");
}

TEST_F(LoadMany, YieldsToWritesKeyByKey) {
  const auto loaded = cache.load_many(keys({1, 2, 3}), [&](std::span<const Key> wanted) {
    cache.put(1, 1);
    cache.erase(2);
    return TimesTen()(wanted);
  });
  EXPECT_EQ(outcomes_of(loaded), "10 20 30");
  EXPECT_EQ(cached(cache, 1), 1);
  EXPECT_EQ(keys_of(cache), "1 3");
}

TEST_F(LoadMany, ALoaderThatNeedsItsOwnKeyIsToldOfTheCycle) {
  const auto loaded = cache.load_many(
      keys({1, 2}), [&](auto /*keys*/) { return Rows{1, cache.load(1, must_not_load).status()}; });
  EXPECT_EQ(outcomes_of(loaded), "1 FAILED_PRECONDITION");
}

TEST_F(LoadMany, AuditsNameTheCall) {
  const uint32_t line = __LINE__ + 1;
  const auto loaded = cache.load_many(keys({1, 1}), TimesTen());
  const Audit audit = cache.audit();
  ASSERT_EQ(audit.leaks.size(), 1U);
  ASSERT_EQ(audit.leaks[0].holders.size(), 2U);
  for (const Holder& holder : audit.leaks[0].holders) EXPECT_EQ(holder.line, line);
}

TEST_F(LoadMany, ACancelledBatchFreesThoseWhoJoinedIt) {
  Pause loading;
  WatchedThread batch([&] {
    cache.load_many(keys({1, 2}), [&](auto /*keys*/) {
      loading.here();
      pthread_testcancel();
      return Rows{1, 2};
    });
  });
  loading.await_arrival();
  const AsyncCall joined(cache, 2);
  batch.cancel();
  loading.resume();
  EXPECT_TRUE(batch.ends_cancelled());
  EXPECT_EQ(joined.seen(), "CANCELLED");
  EXPECT_EQ(outcome_of(cache.load(1, gives(1))), "1");
}

TEST_F(LoadMany, TheCallbackOfAVictimCanLoadALaterKeyOfTheBatch) {
  cache.set_max_count(2);
  cache.put(8, 8);
  cache.put(9, 9);
  std::string seen;
  cache.on_remove([&](const Key& /*key*/, int& value, Cause /*cause*/) {
    if (value == 8) seen = outcome_of(cache.load(2, must_not_load));
  });
  EXPECT_EQ(outcomes_of(cache.load_many(keys({1, 2}), TimesTen())), "10 20");
  EXPECT_EQ(seen, "20");
  cache.on_remove({});
}

TEST_F(LoadMany, TheCallbackOfAnExpiredKeyRunsFirstAndCanLoadAnEarlierOne) {
  cache.set_max_age(1s);
  cache.put(2, 2);
  clock.advance(1s);
  std::string seen;
  cache.on_remove([&](const Key& /*key*/, int& /*value*/, Cause /*cause*/) {
    seen = outcome_of(cache.load(1, gives(1)));
  });
  EXPECT_EQ(outcomes_of(cache.load_many(keys({1, 2}), TimesTen())), "1 20");
  EXPECT_EQ(seen, "1");
  cache.on_remove({});
}

TEST_F(LoadMany, OverlappingBatchesInAnyOrderFetchEachRowOnce) {
  constexpr int kRows = 100;
  std::atomic<size_t> fetched = 0;
  const auto loader = [&](std::span<const Key> wanted) {
    fetched += wanted.size();
    std::this_thread::yield();
    return TimesTen()(wanted);
  };
  const auto call = [&](uint64_t order) {
    std::vector<Key> wanted;
    wanted.reserve(kRows);
    for (int row = 0; row < kRows; ++row) wanted.emplace_back(row);
    std::ranges::shuffle(wanted, std::mt19937_64(order));
    const auto loaded = cache.load_many(wanted, loader, Duration::infinite());
    for (size_t i = 0; i < wanted.size(); ++i) {
      EXPECT_EQ(outcome_of(loaded[i]), absl::StrCat(10 * wanted[i].json().get<int>()));
    }
  };
  for (int round = 0; round < scaled(10); ++round) {
    {
      std::vector<std::jthread> callers(8);
      for (size_t i = 0; i < callers.size(); ++i) callers[i] = std::jthread(call, seed() + i);
    }
    EXPECT_EQ(fetched.exchange(0), cache.clear());
  }
}

TEST_F(LoadMany, CountsALookupForEachRepeatOfAKey) {
  auto counted = pool.cache<int>("counted");
  EXPECT_EQ(outcomes_of(counted.load_many(keys({1, 1}), TimesTen())), "10 10");
  EXPECT_EQ(outcomes_of(counted.load_many(keys({1, 1, 1}), TimesTen())), "10 10 10");
  const Stats stats = counted.stats();
  EXPECT_EQ(stats.misses, 2U);
  EXPECT_EQ(stats.hits, 3U);
  EXPECT_EQ(stats.loads, 1U);
}

TEST_F(LoadMany, PutsOffOnRemoveForAnEntryWhoseRefreshFailed) {
  using std::chrono::seconds;
  Cache<int> aging =
      pool.cache<int>("aging", {.max_age = seconds(10), .refresh_after = seconds(1)});
  aging.put(1, 1);
  std::string seen;
  aging.on_remove([&](const Key& /*key*/, int& /*value*/, Cause /*cause*/) {
    seen += outcome_of(aging.load(2, must_not_load));
  });
  clock.advance(seconds(9));
  const auto loader = [&](std::span<const Key> /*keys*/) {
    clock.advance(seconds(2));
    return Rows{backend_is_down(), 20};
  };
  EXPECT_EQ(outcomes_of(aging.load_many(keys({1, 2}), loader)), "UNAVAILABLE 20");
  EXPECT_EQ(seen, "20");
  aging.on_remove(nullptr);
}

}  // namespace
}  // namespace magazine::test
