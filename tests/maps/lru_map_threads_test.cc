#include <gtest/gtest.h>

#include <atomic>
#include <chrono>
#include <latch>
#include <random>
#include <thread>

#include "maps/map_fixture.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

constexpr int kMapThreads = 6;

void on_map_threads(const std::function<void(int)>& work) {
  std::latch start(kMapThreads);
  std::vector<std::jthread> threads;
  threads.reserve(kMapThreads);
  for (int thread = 0; thread < kMapThreads; ++thread) {
    threads.emplace_back([&, thread] {
      start.arrive_and_wait();
      work(thread);
    });
  }
}

// Stops one thread in the middle of a call until the test lets it go on.
struct MapPause {
  std::atomic<bool> armed{false};
  std::latch reached{1};
  std::latch resume{1};

  void wait_if_armed() {
    if (!armed.exchange(false)) return;
    reached.count_down();
    resume.wait();
  }
};

struct PausingValue {
  MapPause* pause;
  explicit PausingValue(MapPause& shared) : pause(&shared) {}
  PausingValue(const PausingValue& other) : pause(other.pause) { pause->wait_if_armed(); }
};

// Runs `write` on a map of size 1 while another thread is copying its only value out.
using PausingMap = LruMap<int, PausingValue>;
void expect_eviction_despite_reader(const std::vector<int>& remaining,
                                    const std::function<void(PausingMap&, PausingValue)>& write) {
  MapPause pause;
  PausingMap map(1);
  std::vector<int> evicted;
  map.on_evict([&](int key, const PausingValue&) { evicted.push_back(key); });
  map.set(1, PausingValue(pause));
  pause.armed = true;
  std::thread reader([&] { EXPECT_TRUE(map.get(1)); });
  pause.reached.wait();
  write(map, PausingValue(pause));
  EXPECT_EQ(map.keys(), remaining);
  pause.resume.count_down();
  reader.join();
  EXPECT_EQ(evicted, std::vector{1});
}

TEST(LruMapThreads, AReaderNeverMakesAWriteEvictItself) {
  expect_eviction_despite_reader({2}, [](PausingMap& map, const PausingValue& value) {
    const auto victim = map.put(2, value);
    EXPECT_TRUE(victim && victim->key == 1);
  });
  expect_eviction_despite_reader({2}, [](PausingMap& map, const PausingValue& value) {
    EXPECT_TRUE(map.set_if_null(2, value).ok());
  });
  expect_eviction_despite_reader({},
                                 [](PausingMap& map, const PausingValue&) { map.set_max_size(0); });
}

TEST(LruMapThreads, AReaderStopsAShrinkButNotALimitFromAbove) {
  MapPause pause;
  Pool pool({.max_heft = 1});
  PausingMap map(pool, "map");
  map.set(1, PausingValue(pause));
  pause.armed = true;
  const std::jthread reader([&] { EXPECT_TRUE(map.get(1)); });
  pause.reached.wait();
  EXPECT_TRUE(pool.shrink(0).blocked);
  EXPECT_EQ(map.size(), 1U);
  EXPECT_TRUE(pool.cache<char>("other").put("x", 'x', 1));
  EXPECT_EQ(map.size(), 0U);
  EXPECT_EQ(pool.stats().evictions, 1U);
  pause.resume.count_down();
}

TEST(LruMapThreads, IterationFindsAKeyThatIsRewrittenBeforeItsTurn) {
  MapPause pause;
  LruMap<int, std::pair<int, PausingValue>> map;
  for (const int key : {1, 2, 3}) map.set(key, {0, PausingValue(pause)});
  pause.armed = true;
  std::vector<std::pair<int, int>> seen;
  std::thread reader([&] {
    for (const auto& [key, value] : map) seen.emplace_back(key, value.first);
  });
  pause.reached.wait();  // At key 3.
  for (const int key : {3, 2, 2, 4}) map.set(key, {7, PausingValue(pause)});
  map.erase(1);
  pause.resume.count_down();
  reader.join();
  EXPECT_EQ(seen, (std::vector<std::pair<int, int>>{{3, 0}, {2, 7}}));
}

TEST(LruMapThreads, TheOnlyWriterAlwaysFindsWhatItWrote) {
  LruMap<int, int> map(1);
  std::atomic<int> latest{0};
  const int writes = scaled(3000);
  on_map_threads([&](int thread) {
    if (thread != 0) {
      while (latest < writes) map.get(latest), map.values(), std::this_thread::yield();
      return;
    }
    for (int key = 1; key <= writes; latest = key++) {
      map.set(key, key);
      EXPECT_EQ(map.peek(key), key);
      EXPECT_EQ(map.size(), 1U);
    }
  });
}

TEST(LruMapThreads, EachValueLeavesExactlyOnce) {
  const int steps = scaled(2500);
  const uint64_t first_seed = seed();
  for (const uint64_t max_size : {1U, 3U, 16U}) {
    std::vector<std::atomic<int>> exits(static_cast<size_t>(kMapThreads * steps));
    std::vector<std::atomic<int>> writes(exits.size());
    FakeClock clock;
    Pool pool({.clock = clock.reader()});
    LruMap<uint64_t, size_t> map(pool, "map", max_size);
    const auto count_exit = [&](uint64_t, size_t value) { ++exits[value]; };
    map.on_remove(count_exit);
    map.set_max_age(20ns);
    on_map_threads([&](int thread) {
      std::mt19937_64 random(first_seed + static_cast<uint64_t>(thread));
      for (int step = thread * steps; step < (thread + 1) * steps; ++step) {
        const auto value = static_cast<size_t>(step);
        const uint64_t key = random() % 24;
        const uint64_t op = random() % 12;
        if (op < 5) {
          ++writes[value];
          if (const auto old = map.set(key, value)) ++exits[*old];
        } else if (op < 6) {
          if (const auto old = map.remove(key)) ++exits[*old];
        } else if (op < 7) {
          if (const auto oldest = map.shift()) ++exits[oldest->value];
        } else if (op < 8) {
          for (const auto& entry : map) EXPECT_EQ(writes[entry.second], 1);
        } else if (op < 9) {
          map.on_remove(count_exit);
          clock.advance(1ns);
        } else if (const auto found = map.get(key)) {
          EXPECT_EQ(writes[*found], 1);
        }
      }
    });
    EXPECT_LE(map.size(), max_size);
    while (const auto oldest = map.shift()) ++exits[oldest->value];
    for (size_t value = 0; value < exits.size(); ++value) {
      ASSERT_EQ(exits[value], writes[value]) << "value " << value << ", max_size " << max_size;
    }
  }
}

TEST(LruMapThreads, RacingWritersLeaveTheMapFull) {
  for (int round = 0; round < scaled(20); ++round) {
    LruMap<int, int> map(1);
    on_map_threads([&](int thread) {
      for (int i = 0; i < 50; ++i) map.set(thread, i);
    });
    ASSERT_EQ(map.size(), 1U);
  }
}

TEST(LruMapThreads, LoaderAndWarmerRunOnceForAllCallers) {
  for (int round = 0; round < scaled(30); ++round) {
    LruMap<int, int> map(4);
    std::atomic<int> loads{0};
    std::atomic<int> warms{0};
    map.warmer([&] {
      std::this_thread::yield();
      map.set(0, ++warms);
    });
    on_map_threads([&](int) {
      EXPECT_TRUE(map.warm().ok());
      EXPECT_EQ(map.get(0), 1);
      const auto load = [&] { return std::this_thread::yield(), ++loads; };
      EXPECT_EQ(map.set_if_null(1, load, Duration::infinite()).value(), 1);
    });
    ASSERT_EQ(loads, 1);
    ASSERT_EQ(warms, 1);
  }
}

TEST(LruMapThreads, ATimeoutLeavesTheLoadRunning) {
  LruMap<int, int> map(4);
  MapPause pause;
  pause.armed = true;
  std::thread loader(
      [&] { EXPECT_EQ(map.set_if_null(1, [&] { return pause.wait_if_armed(), 7; }).value(), 7); });
  pause.reached.wait();
  EXPECT_EQ(map.set_if_null(1, 8, 0s).status().code(), absl::StatusCode::kDeadlineExceeded);
  pause.resume.count_down();
  loader.join();
  EXPECT_EQ(map.get(1), 7);
}

}  // namespace
}  // namespace magazine::test
