// The promises that stripes must keep for many threads that run freely.

#include <gtest/gtest.h>

#include <atomic>
#include <barrier>
#include <chrono>
#include <list>
#include <map>
#include <thread>
#include <vector>

#include "base/waiting.h"
#include "concurrency/scheduler.h"
#include "magazine/magazine.h"
#include "support/hook_settings.h"
#include "support/invariants.h"
#include "support/point_watcher.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

constexpr int kCrowd = 8;
constexpr int kStepsPerRound = 100;
constexpr int kCrowdRoom = 8000;

struct StripeUse {
  uint64_t locks = 0;
  uint64_t widenings = 0;
  uint64_t evictions = 0;  // Under one stripe.
};

// Calls `step(thread, number)` with each number below `steps`, shared among the threads. They keep
// within a round of each other, so that every stripe is busy on any number of cores.
StripeUse run_crowd(int steps, absl::FunctionRef<void(int, int)> step) {
  const ForcedStripes stripes(3);
  std::barrier round(kCrowd);
  Relaxed<uint64_t> widenings;
  Relaxed<uint64_t> evictions;
  Relaxed<uint64_t> locks;
  const auto work = [&](int thread) {
    const PointWatcher watcher([&, points = 0](std::string_view point) mutable {
      if (point == "lock.widened") widenings.add(1);
      if (point == "evict.in_stripe") evictions.add(1);
      if (point == "lock") locks.add(1);
      if (++points % 4999 == 0) internal::nap(std::chrono::microseconds(1));
    });
    for (int own = 0; (own * kCrowd) + thread < steps; ++own) {
      if (own % kStepsPerRound == 0) round.arrive_and_wait();
      step(thread, (own * kCrowd) + thread);
    }
    round.arrive_and_drop();
  };
  {
    std::vector<std::jthread> threads;
    threads.reserve(kCrowd);
    for (int thread = 0; thread < kCrowd; ++thread) threads.emplace_back(work, thread);
  }
  return {locks.get(), widenings.get(), evictions.get()};
}

// Asking for totals stops every stripe, so one thread does it only now and then.
bool is_time_to_poll(int number) { return number % (kCrowd * 311) == 0; }

// The same for a number every time, and unrelated to that of its neighbours.
uint64_t scramble(int number) {
  static const uint64_t salt = seed();
  const uint64_t bits = (static_cast<uint64_t>(number) + salt) * 0x9e3779b97f4a7c15;
  return ((bits ^ (bits >> 32)) * 0xbf58476d1ce4e5b9) >> 32;
}

class Counted {
 public:
  Counted(std::atomic<int>* alive) : alive_(alive) { ++*alive_; }
  Counted(const Counted&) = delete;
  Counted& operator=(const Counted&) = delete;
  ~Counted() { --*alive_; }

 private:
  std::atomic<int>* alive_;
};

struct CrowdMode {
  const char* name;
  CacheOptions options;
};

void PrintTo(const CrowdMode& mode, std::ostream* out) { *out << mode.name; }

class Crowd : public testing::TestWithParam<CrowdMode> {};

TEST_P(Crowd, NeverShowsATotalOverALimit) {
  constexpr uint64_t kHeft = 4 * uint64_t{kCrowdRoom};
  Pool pool({.max_heft = kHeft, .max_count = kCrowdRoom});
  auto wide = pool.cache<int>("wide", GetParam().options);
  auto narrow = pool.cache<int>("narrow", GetParam().options);
  narrow.set_max_count(kCrowdRoom / 4);
  const int steps = scaled(50'000);
  const StripeUse use = run_crowd(steps, [&](int thread, int number) {
    Cache<int>& cache = thread % 2 == 0 ? wide : narrow;
    const uint64_t bits = scramble(number);
    const auto key = static_cast<int>(bits % (4 * uint64_t{kCrowdRoom}));
    // Light entries meet the limit on the count, and then heavy ones that on the heft.
    const uint64_t heft = (bits >> 16) % (number < steps / 2 ? 4 : 16);
    if (number % 19 == 0) cache.erase(key);
    EXPECT_EQ(*(number % 7 == 0 ? cache.put(key, key, heft) : cache.hold(key, key, heft)), key);
    if (!is_time_to_poll(number)) return;
    EXPECT_LE(narrow.count(), kCrowdRoom / 4U);
    EXPECT_LE(pool.count(), uint64_t{kCrowdRoom});
    EXPECT_LE(pool.heft(), kHeft);
  });
  EXPECT_GT(use.evictions, 1000U);
  EXPECT_STREQ(broken_invariant(pool), nullptr);
  const auto add_heft = [](uint64_t sum, const EntryView& view) { return sum + view.heft(); };
  EXPECT_EQ(pool.heft(), pool.reduce(add_heft, uint64_t{0}));
}

TEST_P(Crowd, KeepsFewMoreValuesAliveThanItsLimit) {
  // A call has the value that it brings or the victim of that, and may evict for another call.
  constexpr int kSlack = 2 * kCrowd;
  std::atomic<int> alive{0};
  Pool pool({.max_count = kCrowdRoom});
  auto cache = pool.cache<Counted>("counted", GetParam().options);
  const StripeUse use = run_crowd(scaled(50'000), [&](int /*thread*/, int number) {
    cache.emplace(number, &alive);
    ASSERT_LE(alive, kCrowdRoom + kSlack);
  });
  EXPECT_GT(use.evictions, 1000U);
  EXPECT_EQ(pool.count(), static_cast<uint64_t>(alive));
  EXPECT_GE(alive, kCrowdRoom - (kCrowdRoom / 8)) << "room was lost in stripes";
}

TEST_P(Crowd, NeverTakesACacheUnderItsReservation) {
  constexpr int kReserved = kCrowdRoom / 4;
  std::atomic<int> alive{0};
  Pool pool({.max_heft = kCrowdRoom});
  CacheOptions options = GetParam().options;
  auto flood = pool.cache<int>("flood", options);
  options.reserved_heft = kReserved;
  auto reserved = pool.cache<Counted>("reserved", options);
  for (int key = 1; key <= kCrowdRoom; ++key) reserved.put(-key, &alive, 1);
  const StripeUse use = run_crowd(scaled(60'000), [&](int thread, int number) {
    if (thread == 1 && number % 3 == 0) {
      reserved.put(number, &alive, 1);
    } else {
      flood.put(number, 0, 1);
    }
    ASSERT_GE(alive, kReserved);
    if (!is_time_to_poll(number)) return;
    EXPECT_GE(reserved.heft(), uint64_t{kReserved});
  });
  EXPECT_GT(use.evictions, 1000U);
  EXPECT_LT(reserved.heft(), uint64_t{kCrowdRoom}) << "what it had borrowed was never taken";
  EXPECT_STREQ(broken_invariant(pool), nullptr);
}

TEST_P(Crowd, EvictsNothingFromAPoolWithJustEnoughRoom) {
  constexpr int kKeys = 20'001;
  for (const PoolOptions& limit :
       {PoolOptions{.max_heft = 3 * uint64_t{kKeys}}, PoolOptions{.max_count = kKeys}}) {
    Pool pool(limit);
    auto cache = pool.cache<int>("exact", GetParam().options);
    const StripeUse use = run_crowd(kKeys, [&](int /*thread*/, int key) { cache.put(key, 0, 3); });
    EXPECT_GT(use.locks - use.widenings, 1000U);
    EXPECT_EQ(pool.stats().evictions, 0U);
    EXPECT_EQ(pool.count(), uint64_t{kKeys});
  }
}

TEST_P(Crowd, TakesAllStripesForFewOfItsMisses) {
  constexpr int kMisses = 60'000;
  Pool pool({.max_count = 4 * uint64_t{kCrowdRoom}});
  auto cache = pool.cache<int>("missed", GetParam().options);
  for (int key = 0; key <= 4 * kCrowdRoom; ++key) cache.put(-1 - key, 0);
  const StripeUse use = run_crowd(kMisses, [&](int /*thread*/, int key) { cache.hold(key, 0); });
  EXPECT_LT(use.widenings, kMisses / 8U);
}

INSTANTIATE_TEST_SUITE_P(Modes, Crowd,
                         testing::Values(CrowdMode{"Lru", {}},
                                         CrowdMode{"Adaptive", {.policy = Policy::kAdaptive}},
                                         CrowdMode{"Ages", {.max_age = std::chrono::hours(1)}}),
                         testing::PrintToStringParamName());

// Compares each victim with that of a list. `cache` is full, and its values are its keys.
void expect_exact_lru(Cache<int>& cache, const int& last_victim) {
  std::list<int> order;
  std::map<int, std::list<int>::iterator> places;
  for (int key = -kCrowdRoom; key < 0; ++key) {
    cache.put(key, key);
    places[key] = order.insert(order.end(), key);
  }
  for (int number = 0; number < 2 * kCrowdRoom; ++number) {
    const int key = -1 - static_cast<int>(scramble(number) % (2 * uint64_t{kCrowdRoom}));
    const auto place = places.find(key);
    ASSERT_EQ(cache.hold(key, key).created(), place == places.end());
    if (place != places.end()) {
      order.splice(order.end(), order, place->second);
      continue;
    }
    ASSERT_EQ(last_victim, order.front());
    places.erase(order.front());
    order.pop_front();
    places[key] = order.insert(order.end(), key);
  }
}

// Nothing is forced here. A thread that sleeps with its stripe makes the others collide with it.
TEST(UnforcedCrowd, SpreadsOverStripesAndStaysWithinItsLimit) {
  if (std::thread::hardware_concurrency() < 2) GTEST_SKIP() << "one core gets one stripe";
  Cache<int> cache({.max_count = kCrowdRoom});
  Relaxed<int> next_key;
  Relaxed<int> evictions;
  const auto work = [&] {
    const PointWatcher watcher([&, points = 0](std::string_view point) mutable {
      if (point == "evict.in_stripe") evictions.add(1);
      if (++points % 499 == 0) internal::nap(std::chrono::microseconds(1));
    });
    while (evictions.get() < 1000 && next_key.get() < 100 * kCrowdRoom)
      cache.put(next_key.add(1), 0);
  };
  {
    std::vector<std::jthread> threads(kCrowd);
    for (std::jthread& thread : threads) thread = std::jthread(work);
  }
  EXPECT_GE(evictions.get(), 1000);
  EXPECT_LE(cache.count(), uint64_t{kCrowdRoom});
}

TEST(AfterACrowd, OneThreadGetsExactLruAgain) {
  // A new thread takes over the pace and the stripe of one that has ended.
  for (const bool is_heir : {false, true}) {
    int last_victim = 0;
    Cache<int> cache({.max_count = kCrowdRoom});
    cache.contains(0);
    const StripeUse use = run_crowd(40'000, [&](int /*thread*/, int number) {
      cache.hold(scramble(number) % (3 * uint64_t{kCrowdRoom}), 0);
    });
    EXPECT_GT(use.evictions, 1000U);
    cache.on_remove([&](const Key& /*key*/, int& value, Cause /*cause*/) { last_victim = value; });
    const auto calm_down_and_check = [&] {
      for (int key = 0; key < kCrowdRoom; ++key) cache.put(key, key);
      expect_exact_lru(cache, last_victim);
    };
    is_heir ? on_another_thread(calm_down_and_check) : expect_exact_lru(cache, last_victim);
  }
}

}  // namespace
}  // namespace magazine::test
