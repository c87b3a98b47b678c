// What one user of a pool can cost the others, counted in steps instead of time.

#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <latch>
#include <thread>
#include <vector>

#include "engine/locked.h"
#include "magazine/magazine.h"
#include "support/allocations.h"
#include "support/hook_settings.h"
#include "support/point_watcher.h"

namespace magazine::test {
namespace {

TEST(Isolation, ReadingNeverTakesTheLock) {
  for (const CacheOptions& options :
       {CacheOptions{}, CacheOptions{.policy = Policy::kAdaptive},
        CacheOptions{.max_age = std::chrono::hours(1), .access_updates_timestamp = true}}) {
    Pool pool({.max_count = 100});
    auto cache = pool.cache<int>("read", options);
    for (int key = 0; key < 100; ++key) cache.put(key, key);
    const auto read = [&] {
      std::array<Entry<int>, 20> held;
      for (size_t i = 0; i < 20'000; ++i) {
        const size_t key = i % 150;
        held.at(i % held.size()) = i % 7 == 0 ? cache.peek(key) : cache.hold(key);
        ASSERT_EQ(cache.contains(key), static_cast<bool>(held.at(i % held.size()).share()));
      }
    };
    on_another_thread([&] { EXPECT_EQ(count_passes("lock", read), 0U); });
    const ForcedStripes crowded(2);
    EXPECT_EQ(count_passes("lock", read), 0U);
  }
}

// Runs `write` on another thread while `read` is stopped at its nth point, if it has so many.
bool stop_reader(int nth, absl::FunctionRef<void()> read, absl::FunctionRef<void()> write) {
  std::atomic<bool> may_go_on{false};
  const auto let_go_on = [&] {
    may_go_on = true;
    may_go_on.notify_one();
  };
  std::jthread writer;
  const PointWatcher stopper([&](std::string_view point) {
    if (nth-- != 0) return;
    writer = std::jthread([&, point] {
      const PointWatcher waits([&](std::string_view wait) {
        if (!wait.ends_with(".wait") || may_go_on) return;
        ADD_FAILURE() << "a writer is at " << wait << " behind a reader at " << point;
        let_go_on();
      });
      write();
      let_go_on();
    });
    may_go_on.wait(false);
  });
  read();
  return writer.joinable();
}

struct Page {
  Page(int its_key) : key(its_key) {}

  int key;
  std::array<char, 200> bytes{};
};

void expect_harmless_when_stopped(int hits_before, absl::FunctionRef<void(Cache<Page>&)> read) {
  // A tenth of what the writer goes through.
  constexpr int64_t kMostGrowth = 100 << 10;
  int nth = 0;
  for (bool was_stopped = true; was_stopped; ++nth) {
    Cache<Page> cache({.max_count = 20});
    for (int key = 0; key < 20; ++key) cache.put(key, key);
    for (int hit = 0; hit < hits_before; ++hit) cache.hold(0);
    const auto churn = [&] {
      const int64_t before = live_bytes();
      cache.erase(0);
      cache.set_max_count(200);  // Replaces the table too.
      for (int key = 20; key < 4000; ++key) cache.put(key, key);
      cache.set_max_count(20);
      for (int key = 4000; key < 5000; ++key) cache.put(key, key);
      EXPECT_LT(live_bytes() - before, kMostGrowth) << "at point " << nth;
    };
    was_stopped = stop_reader(nth, [&] { read(cache); }, churn);
  }
  EXPECT_GT(nth, 4);
}

TEST(Isolation, AStoppedLookupKeepsNoWriterWaitingAndLittleMemory) {
  const auto expect_own_or_none = [](const Entry<Page>& entry) {
    EXPECT_TRUE(!entry || entry->key == 0) << "its node was reused for " << entry->key;
  };
  for (const int hits_before : {0, 3}) {
    expect_harmless_when_stopped(hits_before,
                                 [&](Cache<Page>& cache) { expect_own_or_none(cache.hold(0)); });
    expect_harmless_when_stopped(hits_before,
                                 [&](Cache<Page>& cache) { expect_own_or_none(cache.peek(0)); });
  }
}

TEST(Isolation, AStoppedVisitorKeepsNoWriterWaitingAndLittleMemory) {
  Cache<Page> cache({.max_count = 20});
  for (int key = 0; key < 20; ++key) cache.put(key, key);
  const int64_t before = live_bytes();
  const bool finished = cache.every([&](const EntryView& /*view*/) {
    on_another_thread([&] {
      for (int key = 20; key < 5000; ++key) cache.put(key, key);
    });
    EXPECT_LT(live_bytes() - before, 100 << 10);
    return false;
  });
  EXPECT_FALSE(finished);
}

constexpr uint64_t kBulk = 20'000;

struct BulkCall {
  const char* name;
  void (*call)(Cache<int>&);
};

void PrintTo(const BulkCall& call, std::ostream* out) { *out << call.name; }

class Bulk : public testing::TestWithParam<BulkCall> {};

TEST_P(Bulk, DoesABoundedAmountOfWorkInOneHoldOfTheLock) {
  for (const Policy policy : {Policy::kLru, Policy::kAdaptive}) {
    Cache<int> cache({.max_heft = kBulk, .policy = policy});
    for (uint64_t key = 0; key < kBulk; ++key) cache.put(key, 0, 1);
    for (uint64_t key = 0; key < kBulk; ++key) cache.hold(key);  // So all have to be refiled.

    // Each entry that is scanned, refiled, moved or removed passes one of these.
    constexpr std::array<std::string_view, 4> kWork = {"index.scanning", "order.taking_hits",
                                                       "table.claiming", "remove.marked"};
    uint64_t total = 0;
    uint64_t in_this_hold = 0;
    uint64_t most = 0;
    const PointWatcher watcher([&](std::string_view point) {
      if (point == "lock") in_this_hold = 0;
      if (point == "unlock") most = std::max(most, in_this_hold);
      if (std::ranges::count(kWork, point) == 0) return;
      ++in_this_hold;
      ++total;
    });
    GetParam().call(cache);
    EXPECT_GT(total, kBulk / 2);
    EXPECT_LE(most, 8 * uint64_t{internal::kBatchSize});
  }
}

const std::array kBulkCalls = {
    BulkCall{"SetMaxHeft", [](Cache<int>& cache) { cache.set_max_heft(10); }},
    BulkCall{"SetMaxAge", [](Cache<int>& cache) { cache.set_max_age(std::chrono::hours(1)); }},
    BulkCall{"SetMaxAgeThatExpiresAll",
             [](Cache<int>& cache) { cache.set_max_age(std::chrono::nanoseconds(1)); }},
    BulkCall{"Shrink", [](Cache<int>& cache) { cache.shrink(0); }},
    BulkCall{"Clear", [](Cache<int>& cache) { cache.clear(); }},
    BulkCall{"Every", [](Cache<int>& cache) { cache.every([](const EntryView& /*view*/) {}); }},
    BulkCall{"Close", [](Cache<int>& cache) { cache.close(); }},
    BulkCall{"HugePut", [](Cache<int>& cache) { cache.put("huge", 0, kBulk - 10); }},
    BulkCall{"HugeSetHeft",
             [](Cache<int>& cache) { cache.put("huge", 0, 0).set_heft(kBulk - 10); }},
};

INSTANTIATE_TEST_SUITE_P(Isolation, Bulk, testing::ValuesIn(kBulkCalls),
                         testing::PrintToStringParamName());

TEST(Isolation, AContendingWriterRarelyStopsTheOtherStripes) {
  constexpr int kRoom = 10'000;
  Cache<int> cache({.max_count = kRoom});
  const ForcedStripes stripes(2);
  const auto widenings_to_put = [&](int first, int end) {
    return count_passes("lock.widened", [&] {
      for (int key = first; key < end; ++key) cache.put(key, key);
    });
  };
  EXPECT_LT(widenings_to_put(0, 3 * kRoom), 3U * kRoom / 50) << "to fill it, and for misses";
  on_another_thread([&] {
    EXPECT_LT(widenings_to_put(2 * kRoom, 2 * kRoom + kRoom / 2), kRoom / 100U) << "to replace";
    EXPECT_LT(widenings_to_put(3 * kRoom, 4 * kRoom), kRoom / 50U) << "to evict the other's";
  });
  EXPECT_EQ(cache.count(), uint64_t{kRoom});
}

TEST(Isolation, ManySubCachesAreVisitedABatchAtATime) {
  constexpr uint64_t kCaches = 5 * uint64_t{internal::kBatchSize};
  Pool pool;
  std::vector<Cache<int>> caches;
  while (caches.size() < kCaches) caches.emplace_back(pool.cache<int>()).put(0, 0);
  uint64_t in_this_hold = 0;
  uint64_t most = 0;
  const PointWatcher watcher([&](std::string_view point) {
    if (point == "lock") in_this_hold = 0;
    if (point == "tree.visiting") most = std::max(most, ++in_this_hold);
  });
  const Stats stats = pool.stats();
  EXPECT_EQ(stats.children.size(), kCaches);
  EXPECT_EQ(stats.inserts, kCaches);
  EXPECT_TRUE(pool.audit().clean());
  EXPECT_TRUE(pool.close().clean());
  EXPECT_TRUE(std::ranges::all_of(caches, &Scope::closed));
  EXPECT_EQ(most, internal::kBatchSize);
}

TEST(Isolation, CountsNeverFallWhileCachesEndDuringStats) {
  constexpr uint64_t kCaches = 3 * uint64_t{internal::kBatchSize};
  for (int nth_unlock = 0; nth_unlock < 10; ++nth_unlock) {
    Pool pool;
    std::vector<Cache<int>> caches;
    while (caches.size() < kCaches) caches.emplace_back(pool.cache<int>()).put(0, 0);
    const PointWatcher watcher([&, left = nth_unlock](std::string_view point) mutable {
      if (point == "unlock" && left-- == 0) on_another_thread([&] { caches.clear(); });
    });
    EXPECT_EQ(pool.stats().inserts, kCaches) << nth_unlock;
  }
}

TEST(Isolation, ABytePoolsIndexLosesNoKeyWhileALargeTableIsCleared) {
  constexpr int kKeys = 50'000;
  Cache<int> cache({.max_bytes = kNoLimit});
  for (int key = 0; key < kKeys; ++key) {
    cache.put(key, key);
    ASSERT_TRUE(cache.contains(key / 2)) << key;
  }
  for (int key = 0; key < kKeys; ++key) ASSERT_TRUE(cache.erase(key)) << key;
  EXPECT_EQ(cache.heft(), 0U);
}

TEST(Isolation, EvictWhileCostsTheSameAfterManyThreadsCameAndWent) {
  Cache<int> cache;
  const auto lanes_read = [&] {
    constexpr int kKeys = 500;
    for (int use = 0; use < 4 * kKeys; ++use) cache.hold(use % kKeys, 0);  // Now uncounted.
    return count_passes("registry.reading_lane", [&] {
      EXPECT_EQ(cache.evict_while([](const EntryView& /*view*/) { return true; }).count,
                uint64_t{kKeys});
    });
  };
  const uint64_t alone = lanes_read();
  EXPECT_GT(alone, 0U);
  cache.put("met", 0);
  {
    std::latch all_here(200);
    std::vector<std::jthread> threads(200);
    for (std::jthread& thread : threads) {
      thread = std::jthread([&] {
        cache.hold("met");
        all_here.arrive_and_wait();
      });
    }
  }
  cache.erase("met");
  EXPECT_LE(lanes_read(), alone + (32 * 201UL)) << "they are struck off within 32 scans";
  EXPECT_LE(lanes_read(), alone + (alone / 10));
}

TEST(Isolation, StatsReadsRecordsInProportionToWhatIsHeldNow) {
  Cache<size_t> cache;
  std::vector<Entry<size_t>> held;
  const auto groups_read = [&] {
    const auto ask = [&] { EXPECT_EQ(cache.stats().held_count, held.size()); };
    ask();  // This one finds out what has been released.
    return count_passes("holds.group_scanned", ask);
  };
  for (size_t key = 0; key < kBulk; ++key) held.push_back(cache.put(key, key));
  const uint64_t for_all = groups_read();
  held.resize(kBulk / 10);
  EXPECT_LT(groups_read(), for_all / 5);
  held.clear();
  EXPECT_LE(groups_read(), 1U);
}

TEST(Isolation, WritersDoNotWaitForStatsToReadTheRecords) {
  Cache<int> cache;
  const Entry<int> held = cache.put(0, 0);
  bool has_lock = false;
  int records = 0;
  const PointWatcher watcher([&](std::string_view point) {
    if (point == "lock" || point == "unlock") has_lock = point == "lock";
    if (point != "hold.word_read") return;
    ++records;
    EXPECT_FALSE(has_lock);
  });
  cache.stats();
  cache.audit();
  EXPECT_EQ(records, 2);
}

// Unwinding may wait for the dynamic loader, whose holder may be a plug-in that waits for the pool.
TEST(Isolation, NoStackIsCapturedUnderTheLock) {
  for (const bool exact_recency : {false, true}) {
    Pool pool({.exact_recency = exact_recency, .capture_stacks = true});
    auto cache = pool.cache<int>();
    int locks = 0;
    const PointWatcher watcher([&](std::string_view point) {
      locks += point == "lock" ? 1 : point == "unlock" ? -1 : 0;
      EXPECT_TRUE(point != "trace.capturing" || locks == 0);
    });
    const auto expect_stack = [&](const auto& /*reference*/) {
      EXPECT_FALSE(pool.audit().leaks.at(0).holders.at(0).stack.empty());
    };
    expect_stack(cache.put(1, 1));
    expect_stack(cache.hold(1));
    expect_stack(cache.load(2, [] { return 2; }));
    expect_stack(pool.least());
    expect_stack(pool.charge(1));
    for (const AnyEntry& entry : pool.evictable()) expect_stack(entry);
  }
}

}  // namespace
}  // namespace magazine::test
