// wait_for_charge() and try_set_heft(). Their races are in concurrency/waiting_races_test.cc.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <atomic>
#include <chrono>
#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <stdexcept>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "bytes/byte_helpers.h"
#include "magazine/magazine.h"
#include "ports/extension.h"
#include "support/allocations.h"
#include "support/hook_settings.h"
#include "support/invariants.h"
#include "support/point_watcher.h"
#include "support/threads.h"

namespace magazine::test {
namespace {

using absl::StatusCode;
using std::chrono::seconds;
using testing::HasSubstr;

// Only a waiter that was never woken lasts this long.
constexpr seconds kPatience{20};

// A thread that has its place in the queue by the time this is made.
class Waiting {
 public:
  static constexpr uint32_t kLine = __LINE__ + 4;

  Waiting(Scope& scope, uint64_t heft, Duration timeout = kPatience)
      : others_(scope.stats().charges_waiting),
        thread_([this, &scope, heft, timeout] { result_ = scope.wait_for_charge(heft, timeout); }) {
    while (still_waits() && scope.stats().charges_waiting <= others_) std::this_thread::yield();
  }

  StatusCode code() { return thread_.join(), result_.status().code(); }
  bool is_granted() { return code() == StatusCode::kOk; }
  bool still_waits() const { return thread_.falls_asleep(); }
  bool cancel() { return thread_.cancel(), thread_.ends_cancelled(); }
  void release() { thread_.join(), result_ = Charge(); }

 private:
  const uint64_t others_;
  absl::StatusOr<Charge> result_;
  WatchedThread thread_;
};

class BackPressure : public testing::Test {
 protected:
  void TearDown() override {
    EXPECT_STREQ(broken_invariant(pool), nullptr);
    EXPECT_EQ(pool.stats().charges_waiting, 0U);
  }

  Pool pool{{.max_heft = 100}};
  Cache<int> cache = pool.cache<int>("cache");
};

TEST_F(BackPressure, WhatFitsIsGrantedAtOnceAndEvicts) {
  for (int key = 0; key < 10; ++key) cache.put(key, key, 10);
  const absl::StatusOr<Charge> charge = pool.wait_for_charge(30, seconds(0));
  ASSERT_TRUE(charge.ok());
  EXPECT_EQ(charge->heft(), 30U);
  EXPECT_EQ(cache.count(), 7U);
  EXPECT_THAT(pool.stats().to_string(), testing::Not(HasSubstr("charges")));
  EXPECT_EQ(pool.stats().charges_refused, 0U);
}

TEST_F(BackPressure, EachFailureHasItsStatusAndIsCountedAndEvictsNothing) {
  cache.put(0, 0, 10);
  const Charge most = pool.charge(90);
  EXPECT_EQ(cache.wait_for_charge(11, seconds(0)).status().code(), StatusCode::kDeadlineExceeded);
  EXPECT_EQ(cache.wait_for_charge(11, std::chrono::milliseconds(2)).status().code(),
            StatusCode::kDeadlineExceeded);
  EXPECT_EQ(cache.wait_for_charge(101, kPatience).status().code(), StatusCode::kResourceExhausted);
  EXPECT_FALSE(pool.try_charge(11).ok());
  EXPECT_EQ(cache.count(), 1U);
  cache.close();
  EXPECT_EQ(cache.wait_for_charge(1, kPatience).status().code(), StatusCode::kFailedPrecondition);
  EXPECT_EQ(cache.stats().charges_refused, 4U);
  cache = pool.cache<int>();
  EXPECT_EQ(pool.stats().charges_refused, 5U);
}

TEST_F(BackPressure, FirstComeIsFirstServedAndNothingJumpsTheQueue) {
  Charge first = pool.charge(60);
  const Charge growing = pool.charge(1);
  Waiting large(pool, 99);
  Waiting small(cache, 10);
  EXPECT_EQ(pool.stats().charges_waiting, 2U);
  EXPECT_EQ(cache.stats().charges_waiting, 1U);
  EXPECT_THAT(std::string(cache.try_charge(1).status().message()), HasSubstr("is waiting"));
  EXPECT_EQ(growing.try_set_heft(2).code(), StatusCode::kResourceExhausted);
  EXPECT_TRUE(pool.try_charge(0).ok());
  EXPECT_THAT(pool.stats().to_string(), testing::EndsWith("\ncharges: 2 waiting, 2 refused\n"));
  first.release();
  EXPECT_TRUE(large.is_granted());
  EXPECT_TRUE(small.still_waits());
  large.release();
  EXPECT_TRUE(small.is_granted());
}

TEST_F(BackPressure, OneReleaseServesAllThatFit) {
  Charge all = pool.charge(100);
  std::deque<Waiting> waiters;
  while (waiters.size() < 5) waiters.emplace_back(cache, 20);
  all.release();
  for (Waiting& each : waiters) EXPECT_TRUE(each.is_granted());
}

TEST_F(BackPressure, AChargeThatShrinksWakesIt) {
  const Charge charge = pool.charge(100);
  Waiting waiting(pool, 50);
  charge.set_heft(51);
  EXPECT_TRUE(waiting.still_waits());
  EXPECT_TRUE(charge.try_set_heft(50).ok());
  EXPECT_TRUE(waiting.is_granted());
}

// From its third use an entry's holders are not counted.
TEST(BackPressureOfEntries, EveryWayOfLettingGoWakesIt) {
  using Way = std::function<void(Cache<Claim>&, Entry<Claim>&)>;
  const std::vector<Way> ways = {
      [](Cache<Claim>& /*cache*/, Entry<Claim>& entry) { entry.release(); },
      [](Cache<Claim>& /*cache*/, Entry<Claim>& entry) { entry.remove(); },
      [](Cache<Claim>& /*cache*/, Entry<Claim>& entry) { entry.set_heft(10); },
      [](Cache<Claim>& cache, Entry<Claim>& entry) { cache.erase(0), entry.release(); },
      [](Cache<Claim>& cache, Entry<Claim>& entry) { cache.erase(0), entry.set_heft(10); }};
  for (const CacheOptions& options : {CacheOptions{.max_heft = 10'000}, {.max_bytes = 10'000}}) {
    for (const uint32_t stripes : {0U, 2U}) {
      for (const uint64_t heft : {6000U, 20'000U}) {
        for (size_t i = 0; i < 2 * ways.size(); ++i) {
          const ForcedStripes forced(stripes);
          Cache<Claim> cache(options);
          Entry<Claim> entry = cache.put(0, Claim{}, heft);
          for (size_t use = 0; use < 5 * (i % 2); ++use) entry = cache.hold(0);
          Waiting waiting(cache, 5000);
          ASSERT_TRUE(waiting.still_waits());
          ways[i / 2](cache, entry);
          ASSERT_TRUE(waiting.is_granted()) << stripes << " " << heft << " " << i;
        }
      }
    }
  }
}

// The held entry keeps its slab resident while the others are moved and evicted.
TEST(BackPressureOfBytes, TheOverheadOfPagesNeitherRefusesNorDelaysIt) {
  constexpr uint64_t kLimit = 2 << 20;
  Cache<Bytes> cache({.max_bytes = kLimit});
  for (size_t key = 0; key < 3000; ++key) cache.put(key, text_of(key * 37 % 3000));
  Entry<Bytes> held = cache.hold(2999);
  ASSERT_GT(cache.stats().own_pages, cache.heft());
  EXPECT_TRUE(cache.try_charge(kLimit / 2).ok());
  EXPECT_LE(cache.stats().own_pages, kLimit / 2);

  Waiting waiting(cache, kLimit);
  for (size_t key = 0; key < 1000; ++key) cache.put(key, text_of(key * 7 % 5000));
  EXPECT_TRUE(waiting.still_waits());
  held.release();
  EXPECT_TRUE(waiting.is_granted());
  EXPECT_EQ(cache.count(), 0U);
  EXPECT_EQ(cache.stats().own_pages, 0U);
}

TEST_F(BackPressure, ItWatchesMoreHeldEntriesThanABatchOfEviction) {
  pool.set_max_heft(1000);
  std::vector<Entry<int>> held;
  for (int key = 0; key < 1000; ++key) {
    for (int use = 0; use < 4; ++use) cache.hold(key, key, 1);
  }
  while (held.size() < 1000) held.push_back(cache.hold(999 - held.size()));
  Waiting waiting(pool, 2);
  held[0].release();
  held[500].release();
  EXPECT_TRUE(waiting.is_granted());
}

TEST_F(BackPressure, ItSleepsUntilEnoughHasBeenFreed) {
  std::vector<Entry<int>> held;
  while (held.size() < 100) held.push_back(cache.put(held.size(), 0, 1));
  std::atomic<uint64_t> tries = 0;
  std::atomic<bool> is_waiting = false;
  std::jthread thread([&] {
    const PointWatcher watcher([&](std::string_view point) {
      if (point == "lock") ++tries;
      if (point == "charge.wait") is_waiting = true;
    });
    const absl::StatusOr<Charge> charge = pool.wait_for_charge(50, kPatience);
    EXPECT_TRUE(charge.ok());
    EXPECT_EQ(tries, 2U);
  });
  while (!is_waiting) std::this_thread::yield();
  for (; held.size() > 50; held.pop_back())
    std::this_thread::sleep_for(std::chrono::microseconds(100));
}

TEST(BackPressureOfReservations, EveryWayOfKeepingLessWakesIt) {
  using Way = std::function<void(std::optional<Cache<int>>&)>;
  const std::vector<Way> ways = {[](auto& reserved) { reserved->set_reserved_heft(50); },
                                 [](auto& reserved) { reserved->erase(0), reserved->erase(1); },
                                 [](auto& reserved) { reserved->close(); },
                                 [](auto& reserved) { reserved.reset(); }};
  for (const uint32_t stripes : {0U, 2U}) {
    for (const uint64_t reservation : {55U, 60U, 80U}) {
      for (size_t i = 0; i < ways.size(); ++i) {
        const ForcedStripes forced(stripes);
        Pool pool({.max_heft = 100});
        std::optional reserved = pool.cache<int>("", {.reserved_heft = reservation});
        for (int key = 0; key < 6; ++key) reserved->put(key, key, 10);
        Waiting waiting(pool, 50);
        ASSERT_TRUE(waiting.still_waits());
        ways[i](reserved);
        ASSERT_TRUE(waiting.is_granted()) << stripes << " " << reservation << " " << i;
      }
    }
  }
}

TEST_F(BackPressure, ARaisedLimitWakesItAndALoweredOneMayRefuseIt) {
  const Charge all = pool.charge(100);
  Waiting modest(cache, 10);
  Waiting greedy(cache, 95);
  pool.set_max_heft(90);
  EXPECT_EQ(greedy.code(), StatusCode::kResourceExhausted);
  EXPECT_TRUE(modest.still_waits());
  pool.set_max_heft(110);
  EXPECT_TRUE(modest.is_granted());
}

TEST_F(BackPressure, AMonitorsCeilingOnlyDelaysIt) {
  internal::set_ceiling(internal::Access::core(pool), 10);
  Waiting waiting(cache, 50);
  internal::set_ceiling(internal::Access::core(pool), 5);
  EXPECT_TRUE(waiting.still_waits());
  internal::set_ceiling(internal::Access::core(pool), 50);
  EXPECT_TRUE(waiting.is_granted());
}

TEST_F(BackPressure, ClosingTellsTheWaitersOfItsScopeWhereverTheyStand) {
  auto child = cache.cache();
  const Charge most = pool.charge(90);
  Waiting front(cache, 50);
  Waiting outside(pool, 10);
  Waiting last(child, 50);
  EXPECT_TRUE(cache.close().clean());
  EXPECT_EQ(front.code(), StatusCode::kFailedPrecondition);
  EXPECT_EQ(last.code(), StatusCode::kFailedPrecondition);
  EXPECT_TRUE(outside.is_granted());
}

TEST(BackPressureOfAPool, ItsDestructionTellsAWaiter) {
  auto pool = std::make_unique<Pool>(PoolOptions{.max_heft = 100});
  internal::set_ceiling(internal::Access::core(*pool), 0);
  Waiting waiting(*pool, 1);
  ASSERT_EQ(pool->stats().charges_waiting, 1U);
  pool.reset();
  EXPECT_EQ(waiting.code(), StatusCode::kFailedPrecondition);
}

TEST_F(BackPressure, AWaiterThatTimesOutLetsTheNextIn) {
  const Charge half = pool.charge(50);
  Waiting large(pool, 100, std::chrono::milliseconds(50));
  Waiting small(pool, 10);
  EXPECT_EQ(large.code(), StatusCode::kDeadlineExceeded);
  EXPECT_TRUE(small.is_granted());
}

TEST_F(BackPressure, AWaiterThatIsCancelledLetsTheNextInButNotPastOthers) {
  const Charge half = pool.charge(50);
  Waiting first(pool, 100);
  Waiting second(pool, 100);
  Waiting small(pool, 10);
  EXPECT_TRUE(second.cancel());
  EXPECT_TRUE(small.still_waits());
  EXPECT_TRUE(first.cancel());
  EXPECT_TRUE(small.is_granted());
  EXPECT_EQ(pool.heft(), 60U);
}

TEST_F(BackPressure, AWaiterUnderASubCachesLimitHoldsUpOnlyThatCache) {
  auto capped = pool.cache<int>("capped", {.max_heft = 40});
  Charge own = capped.charge(30);
  Waiting waiting(capped, 40);
  EXPECT_FALSE(capped.try_charge(1).ok());
  absl::StatusOr<Charge> others = cache.wait_for_charge(65, seconds(0));
  ASSERT_TRUE(others.ok());

  // Now only the pool's limit is in its way, and all must queue for that.
  own.release();
  while (cache.try_charge(1).ok()) ASSERT_TRUE(waiting.still_waits());
  others->release();
  EXPECT_TRUE(waiting.is_granted());
}

TEST_F(BackPressure, ThoseBehindAWaiterGoOnOnceItWaitsOnlyForItsOwnLimit) {
  auto capped = pool.cache<int>("capped", {.max_heft = 40});
  Charge most = pool.charge(70);
  Waiting front(capped, 40);
  Waiting behind(cache, 10);
  Charge own = capped.charge(5);
  most.release();
  EXPECT_TRUE(behind.is_granted());
  own.release();
  EXPECT_TRUE(front.is_granted());
}

TEST(BackPressureOfAPool, AnAuditListsWaitersWithTheirLines) {
  Pool pool({.max_heft = 100, .capture_stacks = true});
  auto uploads = pool.cache<int>("uploads");
  auto other = pool.cache<int>("other");
  Charge all = pool.charge(100);
  Waiting waiting(uploads, 42);
  EXPECT_TRUE(other.audit().clean());
  const Audit audit = pool.audit();
  ASSERT_EQ(audit.leaks.size(), 2U);
  const Leak& leak = audit.leaks[1];
  EXPECT_EQ(leak.cache, "uploads");
  EXPECT_EQ(leak.key, "(waiting charge)");
  EXPECT_EQ(leak.holders.at(0).line, Waiting::kLine);
  EXPECT_NE(leak.holders[0].thread, audit.leaks[0].holders.at(0).thread);
  EXPECT_TRUE(leak.holders[0].age.has_value() && !leak.holders[0].stack.empty());
  EXPECT_THAT(audit.to_string(), HasSubstr("outstanding: 1 reference to 1 entry, heft 100\n"));
  EXPECT_THAT(audit.to_string(), HasSubstr(absl::StrCat("back_pressure_test.cc:", Waiting::kLine,
                                                        " waits for 1 charge, heft 42\n")));
  all.release();
}

TEST_F(BackPressure, AWaiterThatRunsOutOfMemoryLeavesTheQueue) {
  const Entry<int> held = cache.put(0, 0, 60);
  for (uint64_t nth = 0;; ++nth) {
    const FailAllocation failure(nth);
    try {
      (void)pool.wait_for_charge(50, seconds(0));
    } catch (const std::bad_alloc&) {
      ASSERT_TRUE(pool.try_charge(40).ok());
    }
    if (!failure.fired()) break;
  }
}

TEST_F(BackPressure, ALargeChargeGetsItsTurnAmongManySmallOnes) {
  std::atomic<uint64_t> in_use = 0;
  std::atomic<bool> is_done = false;
  const auto request = [&](uint64_t heft) {
    const absl::StatusOr<Charge> charge = cache.wait_for_charge(heft, kPatience);
    ASSERT_TRUE(charge.ok()) << charge.status();
    EXPECT_LE(in_use += heft, 100U);
    std::this_thread::yield();
    in_use -= heft;
  };
  std::vector<std::jthread> threads;
  while (threads.size() < 16) {
    threads.emplace_back([&, key = threads.size()] {
      while (!is_done && !HasFailure()) {
        cache.hold(key % 4, 0, 3);
        request(10);
      }
    });
  }
  for (int i = 0; i < 30 && !HasFailure(); ++i) request(100);
  is_done = true;
}

TEST_F(BackPressure, TrySetHeftGrowsOnlyIfThatFits) {
  const Entry<int> held = cache.put(0, 0, 30);
  cache.put(1, 1, 30);
  const Charge charge = cache.charge(40);
  EXPECT_EQ(charge.try_set_heft(71).code(), StatusCode::kResourceExhausted);
  EXPECT_EQ(charge.heft(), 40U);
  EXPECT_EQ(cache.count(), 2U);
  EXPECT_EQ(cache.stats().charges_refused, 1U);
  EXPECT_TRUE(charge.try_set_heft(70).ok());
  EXPECT_EQ(cache.count(), 1U);
  EXPECT_EQ(pool.heft(), 100U);
  pool.set_max_heft(10);
  EXPECT_TRUE(charge.try_set_heft(69).ok());
  pool.set_max_heft(kNoLimit);
  EXPECT_TRUE(charge.try_set_heft(uint64_t{1} << 40).ok());
  EXPECT_EQ(charge.heft(), uint64_t{1} << 40);
  EXPECT_THROW((void)Charge().try_set_heft(1), std::logic_error);
}

}  // namespace
}  // namespace magazine::test
