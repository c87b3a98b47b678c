// Races of waiting charges, and of tenants. A waiter that is never woken is a deadlock here.

#include <gtest/gtest.h>

#include <array>
#include <chrono>
#include <memory>
#include <vector>

#include "bytes/byte_helpers.h"
#include "concurrency/scheduler.h"
#include "support/hook_settings.h"
#include "support/invariants.h"
#include "support/point_watcher.h"

namespace magazine::test {
namespace {

constexpr int kWaitingSchedules = 60;

absl::StatusCode wait_for_ever(Scope& scope, uint64_t heft) {
  return scope.wait_for_charge(heft, Duration::infinite()).status().code();
}

void expect_granted(Scope& scope, uint64_t heft) {
  EXPECT_EQ(wait_for_ever(scope, heft), absl::StatusCode::kOk);
}

void await_waiters(const Scope& scope, uint64_t count) {
  Scheduler::wait_until([&] { return scope.stats().charges_waiting == count; });
}

// The reservation keeps the waiter from watching the entry as a victim at hand.
TEST(WaitingRace, AWaiterAgainstTheReleaseOfWhatBlocksIt) {
  for (const int uses : {0, 4}) {
    explore(
        {"charge.counting", "watch", uses == 0 ? "release" : "uncounted.releasing"},
        [uses](Scheduler& scheduler) {
          Cache<int> cache({.max_heft = 100});
          const Cache<int> reserved = cache.cache("", {.reserved_heft = 1});
          cache.put(0, 0, 60);
          for (int use = 0; use < uses; ++use) cache.hold(0);
          Entry<int> first = cache.hold(0);
          Entry<int> second = cache.hold(0);
          scheduler.run({[&] { expect_granted(cache, 50); }, [&] { first.release(); },
                         [&] { second.release(), cache.hold(0); }});
        },
        kWaitingSchedules);
  }
}

TEST(WaitingRace, AWaiterAgainstARemovalAndTheLastRelease) {
  for (const uint64_t heft : {6000U, 20'000U}) {
    for (const CacheOptions& options : {CacheOptions{.max_heft = 10'000}, {.max_bytes = 10'000}}) {
      const ForcedStripes forced(2);
      explore(
          {"charge.counting", "remove.marked", "release", "lock"},
          [&](Scheduler& scheduler) {
            Cache<Claim> cache(options);
            Entry<Claim> entry = cache.put(0, Claim{}, heft);
            scheduler.run({[&] { expect_granted(cache, 5000); }, [&] { cache.erase(0); },
                           [&] { entry.release(); }});
          },
          kWaitingSchedules);
    }
  }
}

TEST(WaitingRace, AWaiterAgainstStripesThatEmptyAReservation) {
  const ForcedStripes forced(2);
  explore(
      {"lock", "remove.marked", "charge.wait"},
      [](Scheduler& scheduler) {
        Pool pool({.max_heft = 100});
        auto reserved = pool.cache<int>("", {.reserved_heft = 60});
        for (int key = 0; key < 8; ++key) reserved.put(key, key, 10);
        const auto erase_two = [&](int key) { reserved.erase(key), reserved.erase(key + 1); };
        scheduler.run(
            {[&] { expect_granted(pool, 60); }, [&] { erase_two(0); }, [&] { erase_two(2); }});
      },
      kWaitingSchedules);
}

TEST(WaitingRace, AWaiterAgainstAnInsertThatGivesAReservedCacheAnEntryToSpare) {
  const ForcedStripes forced(2);
  explore(
      {"charge.wait"},
      [](Scheduler& scheduler) {
        Pool pool({.max_heft = 10'000});
        auto reserved = pool.cache<int>("", {.reserved_heft = 5000});
        for (int key = 0; key < 50; ++key) reserved.put(key, key, 100);
        on_another_thread([&] { reserved.put(50, 50, 99); });
        scheduler.run({[&] { expect_granted(pool, 4950); },
                       [&] { await_waiters(pool, 1), reserved.put(51, 51, 1); }});
      },
      kWaitingSchedules / 4);
}

TEST(WaitingRace, AWaiterAgainstALowerReservationOfItsOwnCache) {
  explore(
      {"charge.wait"},
      [](Scheduler& scheduler) {
        Pool pool({.max_heft = 10});
        auto reserved = pool.cache<int>("", {.reserved_heft = 8});
        for (int key = 0; key < 5; ++key) reserved.put(key, key, 1);
        const Charge other = pool.charge(5);
        scheduler.run({[&] { expect_granted(reserved, 3); },
                       [&] { await_waiters(pool, 1), reserved.set_reserved_heft(5); }});
      },
      kWaitingSchedules / 4);
}

TEST(WaitingRace, WaitersAreServedInOrderWhateverComesBetween) {
  explore(
      {"lock", "unlock", "charge.wait"},
      [](Scheduler& scheduler) {
        Pool pool({.max_heft = 100});
        Charge half = pool.charge(50);
        Relaxed<int> served;
        const auto take_turn = [&](uint64_t heft, int turn) {
          const absl::StatusOr<Charge> charge = pool.wait_for_charge(heft, Duration::infinite());
          EXPECT_TRUE(charge.ok());
          EXPECT_EQ(served.add(1), turn);
        };
        scheduler.run({[&] { take_turn(100, 1); },
                       [&] { await_waiters(pool, 1), take_turn(10, 2); },
                       [&] {
                         await_waiters(pool, 2);
                         EXPECT_FALSE(pool.wait_for_charge(1, std::chrono::seconds(0)).ok());
                         half.release();
                         const absl::StatusOr<Charge> late = pool.try_charge(95);
                         EXPECT_TRUE(!late.ok() || served.get() == 2);
                       }});
      },
      kWaitingSchedules);
}

TEST(WaitingRace, WaitersAgainstClosingAndChangesOfALimit) {
  explore(
      {"lock", "close.marking", "charge.wait"},
      [](Scheduler& scheduler) {
        Pool pool({.max_heft = 100});
        auto closing = pool.cache<int>();
        auto narrowed = pool.cache<int>();
        const Charge all = pool.charge(100);
        scheduler.run(
            {[&] { EXPECT_EQ(wait_for_ever(closing, 50), absl::StatusCode::kFailedPrecondition); },
             [&] { EXPECT_EQ(wait_for_ever(narrowed, 50), absl::StatusCode::kResourceExhausted); },
             [&] { expect_granted(pool, 10); }, [&] { EXPECT_TRUE(closing.close().clean()); },
             [&] { narrowed.set_max_heft(49), pool.set_max_heft(110); }});
      },
      kWaitingSchedules);
}

TEST(WaitingRace, GrowingChargesNeverPassALimitBetweenThem) {
  explore(
      {"lock", "charge.counting"},
      [](Scheduler& scheduler) {
        Cache<int> cache({.max_heft = 100});
        const Entry<int> held = cache.put(0, 0, 20);
        const std::array charges = {cache.charge(10), cache.charge(10), cache.charge(10)};
        Tasks tasks;
        for (const Charge& each : charges) tasks.emplace_back([&] { (void)each.try_set_heft(35); });
        scheduler.run(tasks);
        EXPECT_EQ(cache.heft(), 100U);
      },
      kWaitingSchedules);
}

TEST(TenantRace, StripesTakeFromTheHeaviestWhileTenantsComeAndGo) {
  const ForcedStripes forced(3);
  explore(
      {"tenants.ranking", "lock.widening", "insert.published", "remove.marked"},
      [](Scheduler& scheduler) {
        Cache<int> parent({.max_heft = 128, .sharing = Sharing::kEqually});
        auto quiet = parent.cache();
        auto hog = parent.cache();
        for (int key = 0; key < 4; ++key) quiet.put(key, key, 2);
        for (int key = 0; key < 60; ++key) hog.put(key, key, 2);
        const auto put_four = [](Cache<int>& cache, int first) {
          for (int key = first; key < first + 4; ++key) cache.put(key, key, 2);
        };
        scheduler.run({[&] { put_four(quiet, 4); }, [&] { put_four(hog, 58), hog.hold(5); },
                       [&] {
                         auto brief = parent.cache();
                         put_four(brief, 0);
                         hog.erase(6);
                       }});
        EXPECT_EQ(quiet.count(), 8U);
        EXPECT_LE(parent.heft(), 128U);
        EXPECT_STREQ(broken_invariant(parent), nullptr);
      },
      kWaitingSchedules);
}

}  // namespace
}  // namespace magazine::test
