// Refreshes and batches against writes and each other, under forced schedules.

#include <gtest/gtest.h>

#include <chrono>
#include <span>
#include <vector>

#include "concurrency/scheduler.h"
#include "magazine/magazine.h"
#include "support/fake_clock.h"
#include "support/invariants.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

// Key 1 has the value 0, which is just due.
struct DueEntry {
  DueEntry() {
    cache.put(1, 0);
    clock.advance(8s);
  }

  int load(absl::StatusOr<int> row) {
    const auto loader = [&] {
      loads.add(1);
      Scheduler::yield("loader");
      return row;
    };
    return *cache.load(1, loader, Duration::infinite()).value();
  }

  FakeClock clock;
  Pool pool{{.clock = clock.reader()}};
  Cache<int> cache = pool.cache<int>("c", {.refresh_after = 8s});
  Relaxed<int> loads;
};

TEST(RefreshRaces, OneOfManyCallersRefreshes) {
  explore({"refresh.marking", "refresh.beginning", "loader"}, [](Scheduler& scheduler) {
    DueEntry due;
    const auto load = [&] { due.load(1); };
    scheduler.run({load, load, load});
    EXPECT_EQ(due.loads.get(), 1);
    EXPECT_EQ(*due.cache.peek(1), 1);
  });
}

TEST(RefreshRaces, AFailureIsRetriedOnlyAfterItsPause) {
  explore({"refresh.marking", "refresh.beginning", "refresh.ended"}, [](Scheduler& scheduler) {
    DueEntry due;
    const auto load = [&] { EXPECT_EQ(due.load(absl::UnavailableError("down")), 0); };
    scheduler.run({load, load, load});
    EXPECT_EQ(due.loads.get(), 1);
    due.clock.advance(1s);
    EXPECT_EQ(due.load(1), 1);
  });
}

// The loader reads the row, and the writer changes it and then tells the cache.
TEST(RefreshRaces, NothingStaleOutlivesAnInvalidation) {
  const Aims aims = {"refresh.beginning", "loader", "insert.published", "remove.marking"};
  const auto scenario = [](Scheduler& scheduler) {
    DueEntry due;
    Relaxed<int> row;
    const uint64_t way = scheduler.random(5);
    const auto load = [&] {
      const auto loader = [&] {
        const int read = row.get();
        Scheduler::yield("loader");
        return read;
      };
      EXPECT_TRUE(due.cache.load(1, loader, Duration::infinite()).ok());
    };
    const auto write = [&] {
      row.set(1);
      if (way == 0) due.cache.put(1, 1);
      if (way == 1) due.cache.erase(1);
      if (way == 2) due.pool.clear();
      if (way == 3) due.pool.erase_if([](const EntryView& /*view*/) { return true; });
      if (way == 4) due.cache.update(1, [](const int* /*old*/) { return 1; });
    };
    scheduler.run({load, write, load});
    EXPECT_EQ(due.load(1), 1) << way;
    EXPECT_STREQ(broken_invariant(due.pool), nullptr);
  };
  explore(aims, scenario, 600);
}

TEST(RefreshRaces, ASupersededRefreshLeavesTheEntryRefreshable) {
  explore({"refresh.beginning", "refresh.ended", "loader"}, [](Scheduler& scheduler) {
    DueEntry due;
    const auto load = [&] { due.load(1); };
    const auto spare = [&] { due.cache.erase_if([](const EntryView& /*view*/) { return false; }); };
    scheduler.run({load, spare, load});
    due.clock.advance(8s);
    EXPECT_EQ(due.load(2), 2);
  });
}

TEST(UpdateRaces, AClearLeavesNothingMadeFromTheOldValue) {
  explore({"update.made", "insert.published", "remove.marking"}, [](Scheduler& scheduler) {
    Cache<int> cache;
    cache.put(1, 10);
    const auto add = [&] { cache.update(1, [](const int* old) { return old ? *old + 1 : 1; }); };
    scheduler.run({add, [&] { cache.clear(); }, add});
    EXPECT_LE(*cache.hold(1, 0), 2);
  });
}

TEST(BatchRaces, BatchesInOppositeOrdersEndAndFetchEachKeyOnce) {
  explore({"bucket.locked", "loader", "load.wait"}, [](Scheduler& scheduler) {
    Cache<int> cache;
    Relaxed<size_t> fetched;
    const auto loader = [&](std::span<const Key> keys) {
      fetched.add(keys.size());
      Scheduler::yield("loader");
      return std::vector<absl::StatusOr<int>>(keys.size(), 1);
    };
    const auto load = [&](const std::vector<Key>& keys) {
      for (const auto& entry : cache.load_many(keys, loader, Duration::infinite())) {
        EXPECT_TRUE(entry.ok()) << entry.status();
      }
    };
    scheduler.run({[&] { load({Key(1), Key(2), Key(3)}); }, [&] { load({Key(3), Key(2), Key(1)}); },
                   [&] { load({Key(2), Key(1), Key(3)}); }});
    EXPECT_EQ(fetched.get(), 3U);
  });
}

}  // namespace
}  // namespace magazine::test
