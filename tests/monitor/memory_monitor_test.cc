#include "magazine/memory_monitor.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <csignal>
#include <cstdio>
#include <fstream>
#include <latch>
#include <nlohmann/json.hpp>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "magazine/pool.h"
#include "monitor/comes_true.h"
#include "monitor/fake_root.h"
#include "ports/extension.h"
#include "support/allocations.h"
#include "support/fake_clock.h"
#include "support/hook_settings.h"
#include "support/point_watcher.h"
#include "support/threads.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;
using testing::ThrowsMessage;

// A container of 1,000 MiB that uses 100, with a full pool of 200.
class Monitor : public testing::Test, public FakeRoot {
 protected:
  Monitor() {
    set_v2(top, 1000, 100);
    fill();
  }

  void fill() {
    for (int key = 0; key < 300; ++key) cache->put(key, key, kMebibyte);
  }

  void set_usage(uint64_t size) const { write(top + "/memory.current", line(size)); }
  void start() { monitor.emplace(*pool, MemoryMonitorOptions{.root = path()}); }

  static constexpr uint64_t kMaxBytes = 200 * kMebibyte;
  const std::string top = "sys/fs/cgroup";
  std::optional<Pool> pool{
      PoolOptions{.on_callback_error = [](const auto&) {}, .max_bytes = kMaxBytes}};
  std::optional<Cache<int>> cache = pool->cache<int>("numbers");
  std::optional<MemoryMonitor> monitor;
};

TEST_F(Monitor, HasItsFiguresAtOnceAndShowsThemInStatistics) {
  start();
  const MemoryStatus status = monitor->status();
  EXPECT_EQ(status.limit, 1000 * kMebibyte);
  EXPECT_EQ(status.source, path() / top / "memory.max");
  EXPECT_EQ(status.usage, 100 * kMebibyte);
  EXPECT_EQ(status.working_limit, kMaxBytes);

  Stats stats = pool->stats();
  stats.memory->malloc_waste = 77;  // The real figure is in malloc_test.cc.
  EXPECT_EQ(stats.to_json()["memory"], nlohmann::json({{"limit", status.limit},
                                                       {"source", status.source},
                                                       {"usage", status.usage},
                                                       {"working_limit", kMaxBytes},
                                                       {"malloc_waste", 77}}));
  EXPECT_THAT(stats.to_string(), HasSubstr("memory: 104857600/1048576000 (" + status.source +
                                           "), working limit 209715200, malloc waste 77\n"));
  EXPECT_FALSE(cache->stats().memory);
  pool->set_max_heft(kMebibyte);
  EXPECT_EQ(pool->stats().memory->working_limit, kMebibyte);
  EXPECT_EQ(monitor->status().working_limit, kMebibyte);
  monitor.reset();
  EXPECT_FALSE(pool->stats().to_json().contains("memory"));
}

TEST_F(Monitor, WithNoLimitItSaysWhyAndThePoolWorksOn) {
  monitor.emplace(*pool, MemoryMonitorOptions{.root = path() / "no\nsuch\xff"});
  fill();
  EXPECT_EQ(cache->count(), 199U);
  EXPECT_EQ(monitor->status().limit, kNoLimit);
  EXPECT_EQ(monitor->status().working_limit, kMaxBytes);
  EXPECT_THAT(pool->stats().to_json()["memory"].dump(), HasSubstr("\"limit\":null"));
  EXPECT_THAT(pool->stats().to_string(),
              HasSubstr("no\\u000asuch\\xff/proc/self/cgroup is missing"));
}

TEST_F(Monitor, TheFirstWorkingLimitIsInForceAtOnceAndGoesWithTheMonitor) {
  set_usage(950);
  start();
  EXPECT_LE(pool->heft(), 150 * kMebibyte);
  fill();
  EXPECT_LE(pool->heft(), 150 * kMebibyte);
  EXPECT_EQ(pool->max_heft(), kMaxBytes);
  monitor.reset();
  fill();
  EXPECT_EQ(cache->count(), 199U);
}

TEST_F(Monitor, FollowsALimitThatChanges) {
  start();
  write(top + "/memory.high", line(100));
  EXPECT_TRUE(comes_true([&] { return monitor->status().limit == 100 * kMebibyte; }));
  EXPECT_LE(pool->heft(), 190 * kMebibyte);
  write(top + "/memory.high", "max\n");
  EXPECT_TRUE(comes_true([&] { return monitor->status().working_limit == kMaxBytes; }));
}

TEST_F(Monitor, KeepsThePoolWhenFilePagesFillTheContainer) {
  set_usage(999);
  write(top + "/memory.stat", "inactive_file " + line(600) + "active_file " + line(200));
  start();
  EXPECT_EQ(monitor->status().usage, 199 * kMebibyte);
  EXPECT_EQ(cache->count(), 199U);
}

TEST_F(Monitor, ReportsTheSmallestLimitUnlessALargerOneIsNearlyReached) {
  monitor.emplace(*pool, MemoryMonitorOptions{.max_resident = 500 * kMebibyte, .root = path()});
  EXPECT_EQ(monitor->status().source, "max_resident");
  EXPECT_EQ(monitor->status().usage, 10 * kMebibyte);
  set_usage(950);
  EXPECT_TRUE(comes_true([&] { return monitor->status().limit == 1000 * kMebibyte; }));
  EXPECT_LE(pool->heft(), 150 * kMebibyte);
}

TEST_F(Monitor, TheWorkingLimitIsWithinTheShareOfTheSmallestLimit) {
  // The container has less room than max_resident, and enough for the whole pool.
  set_usage(440);
  monitor.emplace(
      *pool, MemoryMonitorOptions{.max_resident = 300 * kMebibyte, .fill = 0.5, .root = path()});
  EXPECT_EQ(monitor->status().working_limit, 150 * kMebibyte);
  EXPECT_EQ(cache->count(), 149U);
}

#ifdef __GLIBC__
TEST_F(Monitor, KeepsThePoolWhenMallocHasTheExcessFree) {
  Cache<int> small({.max_bytes = 20 * kMebibyte});
  for (int key = 0; key < 16; ++key) small.put(key, key, kMebibyte);
  std::vector<std::string> blocks(2048, std::string(32 << 10, 'b'));
  // The few that stay keep malloc from giving the rest back unasked.
  for (size_t i = 0; i < blocks.size(); ++i) {
    if (i % 64 != 63) std::string().swap(blocks[i]);
  }
  if (mallinfo2().fordblks < 48 * kMebibyte) GTEST_SKIP() << "this is not glibc's own malloc";
  uint64_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages >> pages;
  const uint64_t limit = (pages * static_cast<uint64_t>(sysconf(_SC_PAGESIZE))) - (16 * kMebibyte);

  const MemoryMonitor real(small, {.max_resident = limit, .fill = 1, .root = path() / "empty"});
  EXPECT_LT(real.status().usage, limit);
  EXPECT_EQ(small.count(), 16U);
}
#endif

TEST_F(Monitor, AnIdlePoolGrantsAChargeThatTheProcessHasRoomFor) {
  set_resident(3);
  Pool idle({.max_bytes = kNoLimit});
  const MemoryMonitor watch(idle, {.max_resident = 200 * kMebibyte, .root = path()});
  for (const uint64_t size : {130U, 175U}) EXPECT_TRUE(idle.try_charge(size * kMebibyte).ok());
  EXPECT_FALSE(idle.try_charge(180 * kMebibyte).ok());
  set_resident(100);
  EXPECT_TRUE(comes_true([&] { return watch.status().usage == 100 * kMebibyte; }));
  EXPECT_FALSE(idle.try_charge(130 * kMebibyte).ok());
}

TEST_F(Monitor, AWaitingChargeIsGrantedOnceTheProcessHasRoom) {
  set_resident(100);
  Pool idle({.max_bytes = kNoLimit});
  const MemoryMonitor watch(idle, {.max_resident = 200 * kMebibyte, .root = path()});
  const std::jthread waiter([&] { EXPECT_TRUE(idle.wait_for_charge(130 * kMebibyte, 60s).ok()); });
  EXPECT_TRUE(comes_true([&] { return idle.stats().charges_waiting == 1; }));
  set_resident(3);
}

TEST_F(Monitor, KeepsAnEntryThatTheProcessHasRoomForThoughItSawTheValueFirst) {
  for (const uint64_t size : {130U, 190U}) {
    set_resident(3);
    Cache<int> idle({.max_bytes = kNoLimit});
    const MemoryMonitor watch(idle, {.max_resident = 200 * kMebibyte, .root = path()});
    set_resident(3 + size);
    ASSERT_TRUE(comes_true([&] { return watch.status().working_limit < 50 * kMebibyte; }));
    idle.put(1, 1, size * kMebibyte);
    EXPECT_EQ(idle.contains(1), size == 130);
  }
}

TEST(Ceiling, FallsBelowEveryEntryWithoutListingThem) {
  for (const uint64_t ceiling : {0U, 1U}) {
    Cache<int> cache({.max_bytes = kNoLimit});
    for (int key = 0; key < 50'000; ++key) cache.put(key, key);
    int64_t most_bytes = 0;
    cache.on_remove([&](const auto&...) { most_bytes = std::max(most_bytes, live_bytes()); });
    {
      const Entry<int> held = cache.hold(7);
      const int64_t before = live_bytes();
      internal::set_ceiling(internal::Access::core(cache), ceiling);
      EXPECT_LT(most_bytes - before, 100'000) << ceiling;
      EXPECT_EQ(cache.count(), 1U);
    }
    EXPECT_EQ(cache.count(), 0U);
  }
}

TEST(Ceiling, AnEntryThatCannotFitGoesBeforeOlderOnes) {
  Cache<int> cache({.max_bytes = kNoLimit});
  for (int key = 0; key < 2000; ++key) cache.put(key, key);
  cache.put(-1, -1, 2 * kMebibyte);
  internal::set_ceiling(internal::Access::core(cache), kMebibyte);
  EXPECT_EQ(cache.count(), 2000U);
}

TEST(Ceiling, RisesForContendingThreadsToo) {
  const ForcedStripes contention(2);
  Cache<int> cache({.max_bytes = kNoLimit});
  for (const uint64_t ceiling : {kMebibyte, 2 * kMebibyte}) {
    cache.put(ceiling, 0);
    internal::set_ceiling(internal::Access::core(cache), ceiling);
  }
  for (int key = 0; key < 50'000; ++key) cache.put(key, key);
  EXPECT_GT(cache.heft(), kMebibyte);
  EXPECT_LE(cache.heft(), 2 * kMebibyte);
}

TEST(Ceiling, AHeldEntryThatFitsAgainStays) {
  Cache<int> cache({.max_bytes = kNoLimit});
  Entry<int> held = cache.put(1, 1, 2 * kMebibyte);
  internal::set_ceiling(internal::Access::core(cache), kMebibyte);
  internal::set_ceiling(internal::Access::core(cache), 4 * kMebibyte);
  held.release();
  EXPECT_EQ(cache.count(), 1U);
}

TEST_F(Monitor, RefusesBadInputAndChangesNothing) {
  set_usage(999);
  const auto refusal = [](const char* cause) {
    return ThrowsMessage<std::invalid_argument>(HasSubstr(cause));
  };
  for (const double share : {0.0, -0.1, 1.0000001, 90.0, std::nan(""), HUGE_VAL}) {
    EXPECT_THAT([&] { const MemoryMonitor refused(*pool, {.fill = share, .root = path()}); },
                refusal("fill"));
  }
  EXPECT_THAT([&] { const MemoryMonitor refused(*pool, {.max_resident = 0, .root = path()}); },
              refusal("max_resident"));
  EXPECT_THAT([&] { const MemoryMonitor refused(*pool, {.root = ""}); }, refusal("root"));
  EXPECT_THAT([&] { const MemoryMonitor refused(*cache, {.root = path()}); }, refusal("sub-cache"));
  EXPECT_FALSE(pool->stats().memory);

  monitor.emplace(*pool, MemoryMonitorOptions{.fill = 1, .root = path()});
  EXPECT_THAT([&] { const MemoryMonitor refused(*pool, {.root = path()}); }, refusal("already"));
  EXPECT_TRUE(pool->stats().memory);
  EXPECT_EQ(cache->count(), 199U);
}

TEST_F(Monitor, RunningOutOfMemoryInTheConstructorLeavesNoTrace) {
  pool->set_max_heft(kNoLimit);
  const MemoryMonitorOptions options = {.root = path()};
  for (uint64_t nth = 0; !monitor; nth += 7) {
    try {
      const FailAllocation failure(nth);
      monitor.emplace(*pool, options);
    } catch (const std::bad_alloc&) {
      ASSERT_FALSE(pool->stats().memory);
      ASSERT_TRUE(pool->try_charge(5000 * kMebibyte).ok());
    }
  }
  EXPECT_FALSE(pool->try_charge(5000 * kMebibyte).ok());
}

TEST_F(Monitor, OutlivesThePoolAndGuardsTheCachesThatRemain) {
  start();
  pool.reset();
  set_usage(950);
  EXPECT_TRUE(comes_true([&] { return cache->heft() <= 150 * kMebibyte; }));
  cache.reset();
  set_usage(123);
  EXPECT_TRUE(comes_true([&] { return monitor->status().usage == 123 * kMebibyte; }));
}

TEST_F(Monitor, ThePoolMayBeDestroyedInTheMiddleOfAnEviction) {
  const int64_t pools = internal::hooks::live_pools;
  for (int key = 1000; key < 3000; ++key) cache->put(key, key, kMebibyte / 10);
  std::atomic<bool> is_evicting = false;
  std::atomic<bool> is_pool_gone = false;
  cache->on_remove([&](const auto&...) {
    if (is_evicting.exchange(true)) return;
    EXPECT_TRUE(comes_true([&] { return is_pool_gone.load(); }));
  });
  start();
  set_usage(2000);
  ASSERT_TRUE(comes_true([&] { return is_evicting.load(); }));
  EXPECT_GT(cache->count(), 1000U);
  pool.reset();
  is_pool_gone = true;
  cache.reset();  // While the eviction goes on.

  set_usage(123);
  EXPECT_TRUE(comes_true([&] { return monitor->status().usage == 123 * kMebibyte; }));
  monitor.reset();
  EXPECT_EQ(internal::hooks::live_pools, pools - 1);
}

TEST_F(Monitor, OnlyReapsAndReportsInOtherPools) {
  set_usage(999);
  FakeClock clock;
  Pool counted({.max_heft = 1000, .clock = clock.reader()});
  auto tokens = counted.cache<int>("tokens", {.max_age = 1min});
  auto names = counted.cache<int>("names");
  std::atomic<int> expired = 0;
  tokens.on_remove([&](const auto&...) { ++expired; });
  std::jthread([&] { tokens.put(1, 1); }).join();
  names.put(1, 1, 900);
  const MemoryMonitor reaper(counted, {.root = path()});
  EXPECT_EQ(reaper.status().usage, 999 * kMebibyte);
  clock.advance(2min);
  EXPECT_TRUE(comes_true([&] { return expired == 1; }));
  EXPECT_EQ(counted.heft(), 900U);
  EXPECT_EQ(reaper.status().working_limit, 1000U);
}

TEST_F(Monitor, ReapsWhatAnIdleThreadInsertedInItsOwnStripe) {
  const ForcedStripes stripes(2);
  FakeClock clock;
  Pool striped({.clock = clock.reader()});
  auto tokens = striped.cache<int>("tokens", {.max_age = 1min});
  std::atomic<bool> has_expired = false;
  tokens.on_remove([&](const Key&, int&, Cause cause) { has_expired = cause == Cause::kExpired; });
  tokens.put(0, 0).remove();
  tokens.put(1, 1);
  clock.advance(2min);
  const MemoryMonitor reaper(striped, {.root = path()});
  EXPECT_TRUE(comes_true([&] { return has_expired.load(); }));
}

TEST_F(Monitor, ItsThreadBlocksSignalsAndSurvivesExceptions) {
  std::atomic<int> blocked = 0;
  std::optional<FailAllocation> failure;
  cache->on_remove([&](const auto&...) {
    sigset_t mask;
    pthread_sigmask(SIG_SETMASK, nullptr, &mask);
    if (sigismember(&mask, SIGTERM) == 1) ++blocked;
    throw std::runtime_error("from a callback");
  });
  start();
  set_usage(910);
  EXPECT_TRUE(comes_true([&] { return blocked > 1; }));

  // The thread's next allocation fails, which is in its look and outside any callback.
  std::atomic<bool> has_failed = false;
  cache->on_remove([&](const auto&...) {
    if (!has_failed.exchange(true)) failure.emplace(0);
  });
  set_usage(920);
  EXPECT_TRUE(comes_true([&] { return has_failed.load(); }));
  set_usage(123);
  EXPECT_TRUE(comes_true([&] { return monitor->status().usage == 123 * kMebibyte; }));
  monitor.reset();
  cache.reset();

  sigset_t own;
  pthread_sigmask(SIG_SETMASK, nullptr, &own);
  EXPECT_EQ(sigismember(&own, SIGTERM), 0);
}

TEST_F(Monitor, ACallbackOnItsThreadMayDestroyItAndThePool) {
  const int64_t pools = internal::hooks::live_pools;
  std::latch started(1);
  std::atomic<bool> is_first = true;
  cache->on_remove([&](const auto&...) {
    if (!is_first.exchange(false)) return;
    started.wait();
    monitor.reset();
    EXPECT_TRUE(pool->try_charge(kMaxBytes).ok());
    pool.reset();
    cache.reset();
  });
  start();
  set_usage(950);
  started.count_down();
  EXPECT_TRUE(comes_true([&] { return internal::hooks::live_pools == pools - 1; }));
}

TEST_F(Monitor, InsertsHelpToEvictOnlyWhileTheWorkingLimitFalls) {
  for (int key = 1000; key < 3000; ++key) cache->put(key, key, kMebibyte / 10);
  Pause evicting;
  const std::thread::id inserter = std::this_thread::get_id();
  std::atomic<int> evicted_by_inserter = 0;
  cache->on_remove([&](const auto&...) {
    std::this_thread::get_id() == inserter ? void(++evicted_by_inserter) : evicting.here();
  });
  const auto evictions_of_an_insert = [&](int key) {
    cache->put(key, key, 0);
    return evicted_by_inserter.exchange(0);
  };
  start();
  EXPECT_LE(evictions_of_an_insert(-1), 1);
  set_usage(1000);
  evicting.await_arrival();
  const int evictions = evictions_of_an_insert(-2);
  EXPECT_GT(evictions, 50);
  EXPECT_LT(evictions, 200);  // One batch, of the more than 1,000 that have to go.
  evicting.resume();
  set_usage(123);
  EXPECT_TRUE(comes_true([&] { return monitor->status().usage == 123 * kMebibyte; }));
  EXPECT_LE(evictions_of_an_insert(-3), 1);
  monitor.reset();
  cache->on_remove({});
}

// The same, with the monitor's thread stuck in a callback, as if it were descheduled for good.
class LateMonitor : public Monitor {
 protected:
  LateMonitor() {
    auto& tokens = tokens_.emplace(pool->cache<int>("tokens", {.max_age = 1ms}));
    start();
    tokens.on_remove([this](const auto&...) { stuck.here(); });
    tokens.put(0, 0);
    stuck.await_arrival();
  }
  void TearDown() override {
    stuck.resume();
    monitor.reset();
  }

  Pause stuck;

 private:
  std::optional<Cache<int>> tokens_;
};

TEST_F(LateMonitor, InsertsKeepThePoolUnderTheLimitByThemselves) {
  set_usage(950);
  fill();
  EXPECT_LE(pool->heft(), 150 * kMebibyte);
  EXPECT_GT(pool->heft(), 0U);
}

TEST_F(LateMonitor, WhatIsInsertedDuringALookCountsAgainstItsQuota) {
  // A quota is a quarter of the 900 MiB that are left. While this thread is descheduled in its
  // first look, others insert more than that.
  internal::Intake& intake = internal::intake_of(internal::Access::core(*pool));
  int looks = 0;
  const PointWatcher watcher([&](std::string_view point) {
    if (point == "monitor.measured" && ++looks == 1) intake.spend(300 * kMebibyte);
  });
  cache->put(-1, 0, 100 * kMebibyte);
  cache->put(-1, 0, 150 * kMebibyte);
  ASSERT_EQ(looks, 1);
  cache->put(0, 0, kMebibyte);
  EXPECT_EQ(looks, 2);
  cache->put(0, 0, kMebibyte);
  EXPECT_EQ(looks, 2);
}

TEST_F(LateMonitor, InsertsGetNoNewQuotaBetweenACutAndItsTrim) {
  set_usage(905);
  for (int key = 0; key < 300 && monitor->status().working_limit == kMaxBytes; ++key) {
    cache->put(key, key, kMebibyte);
  }
  ASSERT_LT(monitor->status().working_limit, kMaxBytes);
  const auto readings_of_an_insert = [&] {
    return count_passes("monitor.measured", [&] { cache->put(0, 0, kMebibyte); });
  };
  EXPECT_EQ(readings_of_an_insert(), 2U);  // Before the trim and after it.
  set_usage(100);
  readings_of_an_insert();  // On a slow machine, the last one has cut again.
  EXPECT_EQ(readings_of_an_insert(), 0U);
}

TEST_F(LateMonitor, AnInsertThatHasTakenEffectDoesNotFailInItsLook) {
  for (int nth = 0;; ++nth) {
    bool has_thrown = false;
    bool has_fired = false;
    {
      const FailAllocation failure(static_cast<uint64_t>(nth));
      try {
        cache->put(1000 + nth, nth, 150 * kMebibyte);
        cache->put(-1, nth, 150 * kMebibyte);
      } catch (const std::bad_alloc&) {
        has_thrown = true;
      }
      has_fired = failure.fired();
    }
    const Entry<int> last = cache->peek(-1);
    ASSERT_EQ(last && *last == nth, !has_thrown);
    if (has_fired) continue;
    EXPECT_GT(nth, 10);  // Only a look allocates that often.
    break;
  }
}

TEST_F(LateMonitor, ACallbackOfAnInsertsLookMayDestroyItAndThePool) {
  set_usage(950);
  cache->on_remove([&](const auto&...) {
    if (!monitor || monitor->status().working_limit == kMaxBytes) return;
    stuck.resume();
    monitor.reset();
    pool.reset();
  });
  for (int key = 0; key < 1000 && monitor; ++key) cache->put(key, key, kMebibyte);
  EXPECT_FALSE(monitor);
  cache->on_remove({});
  fill();
  EXPECT_EQ(cache->count(), 199U);
}

TEST_F(Monitor, DestroyingItEndsALongEviction) {
  for (int key = 1000; key < 3000; ++key) cache->put(key, key, kMebibyte / 10);
  std::atomic<bool> is_evicting = false;
  cache->on_remove([&](const auto&...) {
    if (is_evicting.exchange(true)) return;
    EXPECT_TRUE(comes_true([&] { return pool->try_charge(1).ok(); }));
  });
  start();
  set_usage(2000);
  ASSERT_TRUE(comes_true([&] { return is_evicting.load(); }));
  monitor.reset();
  EXPECT_GT(cache->count(), 1000U);
  cache.reset();
}

TEST_F(Monitor, ComesAndGoesWhileThreadsWriteAndFilesChange) {
  {
    std::vector<std::jthread> writers(3);
    for (std::jthread& writer : writers) {
      writer = std::jthread([&](const std::stop_token& stop) {
        for (int key = 0; !stop.stop_requested(); ++key)
          cache->put(key % 5000, key, kMebibyte / 10);
      });
    }
    for (uint64_t round = 0; round < 10; ++round) {
      set_usage(895);
      start();
      set_usage(901 + round);
      EXPECT_TRUE(
          comes_true([&] { return pool->stats().memory->usage == (901 + round) * kMebibyte; }));
      EXPECT_LT(monitor->status().working_limit, kMaxBytes);
      monitor.reset();
    }
  }
  fill();
  EXPECT_EQ(cache->count(), 199U);
}

// Returns what is wrong, or nothing. The main thread has exited, or is about to.
std::string watch_without_a_main_thread(Pool& pool, const MemoryMonitor& early) {
  const auto has_exited = [] {
    uint64_t pages = 1;
    std::ifstream("/proc/self/statm") >> pages;
    return pages == 0;
  };
  if (!comes_true(has_exited)) return "the main thread is still there";
  const MemoryStatus before = early.status();
  if (mmap(nullptr, 64 * kMebibyte, PROT_READ | PROT_WRITE,
           MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0) == MAP_FAILED) {
    return "no memory";
  }
  if (!comes_true([&] { return early.status().usage >= before.usage + (48 * kMebibyte); })) {
    return absl::StrCat("usage stays at ", early.status().usage);
  }
  const uint64_t full = pool.heft();
  const MemoryMonitor late(pool, {.max_resident = 32 * kMebibyte});
  return pool.heft() <= full - (32 * kMebibyte) ? "" : "the pool has not given way";
}

TEST_F(Monitor, SeesUsageAfterTheMainThreadHasExited) {
  const pid_t child = fork();
  if (child == 0) {
    alarm(100);
    Cache<int> other({.max_bytes = kMaxBytes});
    const MemoryMonitor early(other, {.root = path() / "empty"});
    std::thread([&] {
      const std::string fault = watch_without_a_main_thread(*pool, early);
      std::fputs(fault.c_str(), stderr);
      raise(fault.empty() ? SIGKILL : SIGTERM);
    }).detach();
    syscall(SYS_exit, 0);  // What pthread_exit() ends in. Its unwinding would stop in GoogleTest.
  }
  int status = 0;
  ASSERT_EQ(waitpid(child, &status, 0), child);
  EXPECT_TRUE(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

TEST_F(Monitor, AForkedChildCanDestroyIt) {
  start();
  const pid_t child = fork();
  if (child == 0) {
    alarm(30);
    monitor.reset();
    raise(SIGKILL);  // Sanitizers would otherwise report the parent's threads.
  }
  int status = 0;
  ASSERT_EQ(waitpid(child, &status, 0), child);
  EXPECT_TRUE(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

}  // namespace
}  // namespace magazine::test
