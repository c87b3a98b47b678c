// Races with invalidate(), and with a load that takes over from an overdue one.

#include <gtest/gtest.h>

#include <atomic>
#include <chrono>

#include "concurrency/script.h"
#include "support/fake_clock.h"
#include "support/hook_settings.h"
#include "support/invariants.h"

namespace magazine::test {
namespace {

TEST(TagRace, ALateCallerOfEachKindNeverGetsTheOutdatedValue) {
  for (const Way way : {Way::kBlocking, Way::kAsync, Way::kBatch}) {
    const Call load{.verb = Verb::kLoad, .way = way, .tags = 1};
    const Call invalidate{.verb = Verb::kInvalidate, .argument = kThePool, .tags = 1};
    explore({"loader", "load.beginning", "insert.published"},
            {{}, {{load}, {invalidate, load}, {load, invalidate}}});
  }
}

// Each writer changes the source and then invalidates. A page is made from a cached row, and enough
// others have its tag that an invalidate takes several batches.
TEST(TagRace, NoPageIsOlderThanTheLastInvalidateThatReturned) {
  const auto scenario = [](Scheduler& scheduler) {
    Pool pool;
    Cache<int> padding = pool.cache<int>();
    Cache<int> pages = pool.cache<int>();
    Cache<int> more_padding = pool.cache<int>();
    Cache<int> rows = pool.cache<int>();
    const Item<int> tagged{.value = 0, .tags = {Key("row")}};
    for (int key = 0; key < 40; ++key) padding.put(key, tagged), more_padding.put(key, tagged);
    rows.put(0, tagged);
    std::atomic<int> source = 0;
    std::atomic<int> invalidated = 0;
    const auto read_row = [&] {
      Item<int> row{.value = source, .tags = tagged.tags};
      Scheduler::yield("loader");
      return row;
    };
    const auto render = [&] {
      const Entry<int> row = rows.load(0, read_row, Duration::infinite()).value();
      Scheduler::yield("loader");
      return Item<int>{.value = *row, .tags = row.tags()};
    };
    const auto read = [&] {
      for (int request = 0; request < 3; ++request) {
        const int least = invalidated;
        EXPECT_GE(*pages.load(0, render, Duration::infinite()).value(), least);
      }
    };
    const auto write = [&] {
      for (const int version : {1, 2}) {
        source = version;
        pool.invalidate("row");
        invalidated = version;
      }
    };
    const ForcedStripes stripes(2);
    scheduler.run({write, read, read});
    read();
    EXPECT_STREQ(broken_invariant(pool), nullptr);
  };
  explore({"loader", "unlock", "load.beginning"}, scenario);
}

TEST(LoadDeadlineRace, EveryCallerGetsAnAnswerWhileLoadsTakeOver) {
  const auto scenario = [](Scheduler& scheduler) {
    FakeClock clock;
    Pool pool({.clock = clock.reader()});
    Cache<int> cache = pool.cache<int>("", {.load_deadline = std::chrono::seconds(2)});
    std::atomic<int> answers = 0;
    const auto slow = [&] {
      Scheduler::yield("loader");
      clock.advance(std::chrono::seconds(1 + scheduler.random(2)));
      Scheduler::yield("loader");
      return 7;
    };
    const auto note = [&](const absl::StatusOr<Entry<int>>& loaded) { answers += *loaded.value(); };
    const auto blocking = [&] { note(cache.load(1, slow, Duration::infinite())); };
    const auto async = [&] {
      cache.load_async(1, [&](Promise<int> promise) { promise.set_value(slow()); }, note);
    };
    scheduler.run({blocking, blocking, blocking, async, async});
    EXPECT_EQ(answers, 5 * 7);
    const Stats stats = cache.stats();
    EXPECT_EQ(stats.inserts, 1);
    EXPECT_EQ(stats.loads_discarded, stats.loads - 1);
    EXPECT_TRUE(cache.audit().clean());
  };
  explore({"loader", "load.wait", "load.beginning"}, scenario, 300);
}

}  // namespace
}  // namespace magazine::test
