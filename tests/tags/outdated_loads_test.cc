// Loads that overlap an invalidate().

#include <gtest/gtest.h>

#include <chrono>
#include <deque>
#include <memory>

#include "engine/invalidations.h"
#include "support/allocations.h"
#include "support/threads.h"
#include "tags/tagged.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

class OutdatedLoads : public Tags {
 public:
  Cache<int> cache = pool.cache<int>("cache");
};

TEST_F(OutdatedLoads, AreNotCachedAndOthersAre) {
  Cache<int> other = pool.cache<int>("other");
  const AsyncCall early(cache, 5);
  std::deque<AsyncCall> calls;
  for (int key = 0; key < 4; ++key) calls.emplace_back(cache, key);
  const AsyncCall joined(cache, 0);
  pool.invalidate("a");
  other.invalidate("b");
  cache.invalidate("c");
  AsyncCall later(cache, 4);

  calls[0].promise.set_value(tagged(10, {"x", "a"}));
  calls[1].promise.set_value(tagged(11, {"b"}));
  calls[2].promise.set_value(tagged(12, {"c"}));
  calls[3].promise.set_value(13);
  later.promise.set_value(tagged(14, {"a"}));
  EXPECT_EQ(calls[0].seen() + joined.seen(), "1010");
  EXPECT_EQ(keys_of(pool), "1 3 4");
  EXPECT_EQ(pool.stats().loads_discarded, 2);
}

TEST_F(OutdatedLoads, AreCountedLikeThoseThatAWriteBeats) {
  AsyncCall written(cache, 1);
  cache.put(1, 0);
  written.promise.set_value(1);
  EXPECT_TRUE(cache.load(2, [&] { return cache.clear(), 2; }).ok());
  EXPECT_TRUE(cache.load(3, [] { return Item<int>{.value = 3, .max_age = 0s}; }).ok());
  EXPECT_FALSE(cache.load(4, backend_is_down).ok());
  EXPECT_EQ(cache.stats().loads_discarded, 2);
}

TEST_F(OutdatedLoads, MakeALateCallerLoadAgain) {
  AsyncCall first(cache, 1);
  pool.invalidate("a");
  std::string seen;
  WatchedThread late([&] { seen = outcome_of(cache.load(1, [] { return tagged(2, {"a"}); })); });
  ASSERT_TRUE(late.falls_asleep());
  first.promise.set_value(tagged(1, {"a"}));
  late.join();
  EXPECT_EQ(first.seen() + seen, "12");
  EXPECT_EQ(cached(cache, 1), 2);
}

TEST_F(OutdatedLoads, MakeALateBatchLoadOnlyThoseKeysAgain) {
  AsyncCall outdated(cache, 1);
  AsyncCall sound(cache, 2);
  pool.invalidate("a");
  TimesTen loader;
  std::string seen;
  WatchedThread late([&] { seen = outcomes_of(cache.load_many(keys({1, 2, 3, 1}), loader)); });
  ASSERT_TRUE(late.falls_asleep());
  outdated.promise.set_value(tagged(1, {"a"}));
  sound.promise.set_value(tagged(2, {"b"}));
  late.join();
  EXPECT_EQ(seen, "10 2 30 10");
  EXPECT_EQ(loader.asked, "3;1;");
}

TEST_F(OutdatedLoads, MakeLateAsyncCallersShareOneMoreLoad) {
  AsyncCall first(cache, 1);
  pool.invalidate("a");
  AsyncCall late(cache, 1);
  const AsyncCall later(cache, 1);
  EXPECT_FALSE(late.promise);
  first.promise.set_value(tagged(1, {"a"}));
  EXPECT_EQ(first.seen() + late.seen() + later.seen(), "1");
  EXPECT_FALSE(later.promise);

  // Both calls began before this, so they do not starve.
  pool.invalidate("a");
  late.promise.set_value(tagged(2, {"a"}));
  EXPECT_EQ(late.seen() + later.seen(), "22");
  EXPECT_TRUE(late.outcomes.at(0)->created());
  EXPECT_EQ(cached(cache, 1), std::nullopt);
}

TEST_F(OutdatedLoads, DoNotIncludeThoseWithOtherTags) {
  AsyncCall first(cache, 1);
  pool.invalidate("other");
  const AsyncCall late(cache, 1);
  first.promise.set_value(tagged(1, {"a"}));
  EXPECT_EQ(late.seen(), "1");
  EXPECT_EQ(cache.stats().loads, 1);
  EXPECT_EQ(cached(cache, 1), 1);
}

TEST_F(OutdatedLoads, KeepAStartThatCanOnlyBeMovedAndRunAnyOtherAtOnce) {
  AsyncCall first(cache, 1);
  pool.invalidate("a");
  std::string seen;
  const auto note = [&](const Loaded& loaded) { seen += outcome_of(loaded); };
  const auto giving = [](int value) {
    return
        [owned = std::make_unique<int>(value)](Promise<int> promise) { promise.set_value(*owned); };
  };
  const auto immovable = giving(2);
  cache.load_async(1, immovable, note);
  cache.load_async(1, giving(3), note);
  EXPECT_EQ(seen, "2");
  first.promise.set_value(tagged(1, {"a"}));
  EXPECT_EQ(seen, "23");
}

TEST_F(OutdatedLoads, TellALateAsyncCallerIfItCannotLoadAgain) {
  for (uint64_t nth = 0;; ++nth) {
    cache.erase(1);
    AsyncCall first(cache, 1);
    pool.invalidate("a");
    int answers = 0;
    cache.load_async(
        1, [](Promise<int> promise) { promise.set_value(2); },
        [&](const Loaded& loaded) { answers += !loaded.ok() || **loaded == 2 ? 1 : 100; });
    const Item<int> item = tagged(1, {"a"});
    first.outcomes.reserve(1);
    bool has_fired = true;
    try {
      const FailAllocation failure(nth);
      first.promise.set_value(item);
      has_fired = failure.fired();
    } catch (const std::bad_alloc&) {
      EXPECT_FALSE(first.outcomes.at(0).ok());
    }
    ASSERT_EQ(answers, 1) << nth;
    if (!has_fired) break;
  }
}

TEST_F(OutdatedLoads, IncludeARefreshThatGainsTheTag) {
  Cache<int> refreshed = pool.cache<int>("refreshed", {.refresh_after = 1s});
  refreshed.put(1, 1);
  clock.advance(1s);
  EXPECT_TRUE(refreshed.load(1, [&] { return pool.invalidate("a"), tagged(2, {"a"}); }).ok());
  EXPECT_EQ(cached(refreshed, 1), 1);
  EXPECT_EQ(outcome_of(refreshed.load(1, [] { return tagged(3, {"a"}); })), "3");
  EXPECT_EQ(cached(refreshed, 1), 3);
}

TEST_F(OutdatedLoads, IncludeTheRefreshOfAnEntryThatWasRemoved) {
  Cache<int> refreshed = pool.cache<int>("refreshed", {.refresh_after = 1s});
  refreshed.put(1, tagged(1, {"a"}));
  clock.advance(1s);
  AsyncCall refresh(refreshed, 1);
  pool.invalidate("a");
  EXPECT_EQ(outcome_of(refreshed.load(1, gives(3))), "3");
  refresh.promise.set_value(2);
  EXPECT_EQ(cached(refreshed, 1), 3);
}

// The page begins after the invalidate has, and reads a row that it has yet to reach.
TEST_F(OutdatedLoads, IncludeAPageThatTookItsTagsFromARowBetweenBatches) {
  Cache<int> pages = pool.cache<int>("pages");
  for (int key = 0; key < 500; ++key) cache.put(key, tagged(1, {"a"}));
  std::optional<AsyncCall> slow;
  Item<int> page{};
  cache.on_remove([&](const Key& /*key*/, int& /*value*/, Cause /*cause*/) {
    if (slow) return;
    slow.emplace(pages, 1);
    page = {.value = 1, .tags = cache.least().tags()};
    EXPECT_TRUE(pages.load(2, [&] { return page; }).ok());
  });
  EXPECT_EQ(pool.invalidate("a"), 500);
  slow.value().promise.set_value(page);
  EXPECT_EQ(pool.count(), 0);
}

// The first load ends while the late caller's `start` is being kept, so that caller leads after
// all.
TEST_F(OutdatedLoads, NeverRunAStartTwice) {
  struct Start {
    Start(AsyncCall& its_first, std::vector<Promise<int>>& all) : first(its_first), promises(all) {}
    Start(const Start& other) : first(other.first), promises(other.promises) {
      first.promise.set_error(absl::NotFoundError(""));
    }
    void operator()(Promise<int> promise) const { promises.push_back(std::move(promise)); }

    AsyncCall& first;
    std::vector<Promise<int>>& promises;
  };
  Cache<int> hasty = pool.cache<int>("hasty", {.load_deadline = std::chrono::seconds(1)});
  AsyncCall first(hasty, 1);
  pool.invalidate("other");
  std::string outcome;
  std::vector<Promise<int>> promises;
  hasty.load_async(1, Start(first, promises),
                   [&](const Loaded& loaded) { outcome = outcome_of(loaded); });
  clock.advance(std::chrono::seconds(2));
  AsyncCall overtaker(hasty, 1);
  pool.invalidate("a");
  overtaker.promise.set_value(tagged(3, {"a"}));
  EXPECT_EQ(promises.size(), 1);
  EXPECT_EQ(outcome, "3");
}

TEST_F(OutdatedLoads, CostNoMemoryOnceTheyHaveEnded) {
  const auto overlap = [&](int count) {
    AsyncCall first(cache, 1);
    for (int tag = 0; tag < count; ++tag) pool.invalidate(tag);
    AsyncCall second(cache, 2);
    for (int tag = 0; tag < count; ++tag) pool.invalidate(-tag);
    first.promise.set_error(absl::NotFoundError(""));
    second.promise.set_value(Item<int>{.value = 0, .tags = {Key(1 - count)}});
  };
  overlap(1);
  const int64_t before = live_bytes();
  overlap(5000);
  for (int tag = 0; tag < 5000; ++tag) pool.invalidate(tag);
  EXPECT_LT(live_bytes() - before, 1024);
  EXPECT_EQ(cache.count(), 0);
}

TEST_F(OutdatedLoads, TakeBoundedMemoryWhileOneHangs) {
  constexpr int kGeneration = internal::Invalidations::kMostInGeneration;
  AsyncCall hung(cache, 1);
  const int64_t before = live_bytes();
  pool.invalidate("a");
  std::optional<AsyncCall> sound;
  for (int tag = 0; tag < 4 * kGeneration; ++tag) {
    if (tag == (3 * kGeneration) + 10) sound.emplace(cache, 2);
    pool.invalidate(tag);
    if (tag % 1024 != 0) continue;
    ASSERT_LT(live_bytes() - before, 5 << 20);
  }
  sound.value().promise.set_value(tagged(2, {"b"}));
  hung.promise.set_value(tagged(1, {"a"}));
  EXPECT_EQ(keys_of(pool), "2");
}

TEST_F(OutdatedLoads, AreFoundWithNoMemoryToRememberTheTag) {
  AsyncCall call(cache, 1);
  {
    const FailAllocation failure(0, FailAllocation::Mode::kFromThenOn);
    pool.invalidate("a");
  }
  call.promise.set_value(tagged(1, {"a"}));
  EXPECT_EQ(cache.count(), 0);
}

}  // namespace
}  // namespace magazine::test
