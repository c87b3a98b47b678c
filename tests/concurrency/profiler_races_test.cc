#include <gtest/gtest.h>

#include <memory>
#include <optional>
#include <string_view>
#include <utility>

#include "concurrency/scheduler.h"
#include "magazine/pool.h"
#include "magazine/profiler.h"
#include "profiler/sample_table.h"
#include "support/point_watcher.h"

namespace magazine::test {
namespace {

using internal::profiler::SampleTable;

// Each run makes and scans megabytes.
constexpr int kProfilerRuns = 60;

// Keys that all share one bit of the filter.
struct WatchedTable {
  static constexpr internal::KeyFilter::Spot kSpot{3, 5};

  void watch(uint32_t key) { table.add_open({.start = {.key = key}, .end = {}}, {kSpot, key, 0}); }

  // Returns how many watches it ended.
  int end(uint32_t key) {
    int ended = 0;
    table.update_watches({kSpot, key, 0},
                         [&](const internal::profiler::Start& start, bool /*was_cleared*/) {
                           EXPECT_EQ(start.key, key);
                           ++ended;
                           return SampleTable::Update{.end = {internal::profiler::Outcome::kHit}};
                         });
    return ended;
  }

  internal::KeyFilter filter;
  SampleTable table{filter};
};

TEST(SampleTableRace, AWatchEndsOnceAndKeepsItsBitUntilThen) {
  explore(
      {"watch.claiming", "filter.clearing", "watch.published", "sample.taking"},
      [](Scheduler& scheduler) {
        const auto shared = std::make_unique<WatchedTable>();
        shared->watch(1);
        Relaxed<int> ended;
        const auto end = [&] { ended.add(shared->end(1)); };
        scheduler.run({end, end, [&] { shared->watch(2); }, [&] { shared->watch(3); }});
        EXPECT_EQ(ended.get(), 1);
        for (const uint32_t key : {2U, 3U}) {
          EXPECT_TRUE(shared->filter.has(WatchedTable::kSpot));
          EXPECT_EQ(shared->end(key), 1);
        }
        EXPECT_FALSE(shared->filter.has(WatchedTable::kSpot));
      },
      2 * kProfilerRuns);
}

TEST(SampleTableRace, TheReviewerFreesNothingThatIsClaimedOrBeingAdded) {
  explore(
      {"sample.freeing", "watch.claimed", "sample.opened"},
      [](Scheduler& scheduler) {
        const auto shared = std::make_unique<WatchedTable>();
        SampleTable& table = shared->table;
        shared->watch(1);
        const auto free_all = [&] {
          for (uint32_t place = 0; place < 4; ++place) {
            if (table.read(place)) table.try_free(place);
          }
        };
        const auto reweigh = [&] {
          table.update_watches({WatchedTable::kSpot, 1, 0},
                               [](const internal::profiler::Start&, bool) {
                                 return SampleTable::Update{.heft = 2};
                               });
        };
        scheduler.run({free_all, reweigh, [&] { shared->end(1); }, [&] { shared->watch(2); }});
        free_all();
        EXPECT_EQ(table.size(), 0);
        EXPECT_EQ(shared->end(1) + shared->end(2), 0);
      },
      2 * kProfilerRuns);
}

TEST(ProfilerRace, ItAndThePoolMayGoWhileLookupsRun) {
  explore(
      {"tap.entering", "tap.entered", "tap.wait", "watch.claimed"},
      [](Scheduler& scheduler) {
        auto pool = std::make_unique<Pool>(PoolOptions{.max_count = 2});
        auto cache = std::make_unique<Cache<int>>(pool->cache<int>());
        auto profiler = std::make_unique<Profiler>(*pool);
        const auto use_and_drop = [&] {
          for (const int key : {1, 1, 2, 3, 1}) EXPECT_EQ(*cache->hold(key, key), key);
          cache.reset();
        };
        scheduler.run({use_and_drop, [&] { profiler.reset(); }, [&] { pool.reset(); }});
      },
      kProfilerRuns);
}

TEST(ProfilerRace, ACacheThatIsMadeWhileItStartsIsSampled) {
  explore(
      {"lock"},
      [](Scheduler& scheduler) {
        Pool pool;
        std::optional<Cache<int>> cache;
        std::unique_ptr<Profiler> profiler;
        scheduler.run({[&] { cache = pool.cache<int>(); },
                       [&] { profiler = std::make_unique<Profiler>(pool); }});
        cache->hold(1, 0);
        cache->hold(1);
        EXPECT_EQ(profiler->profile().hit_ratio_at_count(1), 0.5);
      },
      kProfilerRuns / 2);
}

TEST(ProfilerRace, AProfileMayBeTakenWhileKeysAreNamed) {
  explore(
      {"names.locked", "profile.wait"},
      [](Scheduler& scheduler) {
        Cache<int> cache;
        const Profiler profiler(cache);
        cache.hold("key", 0);
        const auto look = [&] { cache.hold("key"); };
        scheduler.run(
            {look, look, [&] { EXPECT_EQ(profiler.profile().hottest.at(0).key, "\"key\""); }});
      },
      kProfilerRuns);
}

// The other thread would never end if it had to wait. It takes more samples than the table holds.
TEST(ProfilerRace, AThreadThatStopsInsideHoldsUpNoLookup) {
  for (const std::string_view point :
       {"tap.entered", "sample.opened", "watch.claimed", "names.locked", "review.tallied"}) {
    Cache<int> cache;
    const Profiler profiler(cache);
    bool has_stopped = false;
    const PointWatcher watcher([&](std::string_view reached) {
      if (reached != point || std::exchange(has_stopped, true)) return;
      on_another_thread([&] {
        for (int i = 0; i < (point == "review.tallied" ? 40'000 : 100); ++i) cache.hold(i % 7, 0);
      });
    });
    for (int i = 0; i < 100'000 && !has_stopped; ++i) cache.hold(i / 2, 0);
    EXPECT_TRUE(has_stopped) << point;
    EXPECT_GT(profiler.profile().hit_ratio_at_count(kNoLimit), 0.4) << point;
  }
}

}  // namespace
}  // namespace magazine::test
