#include <gtest/gtest.h>

#include <atomic>
#include <chrono>
#include <deque>
#include <latch>
#include <random>
#include <stdexcept>
#include <thread>
#include <vector>

#include "bytes/byte_helpers.h"
#include "core/helpers.h"
#include "support/allocations.h"
#include "support/hook_settings.h"
#include "support/invariants.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

bool is_refused(Scope& scope, uint64_t heft) {
  const uint64_t count = scope.count();
  return absl::IsResourceExhausted(scope.try_charge(heft).status()) && scope.count() == count;
}

TEST(Charges, CountInHeftAndEvictUntilReleased) {
  Cache<int> cache({.max_heft = 5});
  put_range(cache, 0, 5);
  {
    const Charge charge = cache.charge(2);
    EXPECT_EQ(charge.heft(), 2);
    EXPECT_EQ(keys_of(cache), "2 3 4");
    put_keys(cache, {5});
    const Stats stats = cache.stats();
    EXPECT_EQ(stats.heft, 5);
    EXPECT_EQ(stats.count, 3);
    EXPECT_EQ(stats.held_count + stats.detached_count, 0);
  }
  EXPECT_EQ(cache.heft(), 3);
}

TEST(Charges, AreExactlyTheirHeftInABytePoolAndReachNoCallback) {
  Cache<std::string> cache({.max_bytes = 1000});
  cache.on_remove([](const Key& /*key*/, std::string& /*value*/, Cause) { ADD_FAILURE(); });
  const Charge charge = cache.charge(10);
  EXPECT_EQ(cache.heft(), 10);
  charge.set_heft(20);
  EXPECT_EQ(cache.heft(), 20);
}

TEST(Charges, CountAgainstEveryLimitAbove) {
  Pool pool({.max_heft = 6});
  auto other = pool.cache<int>("other");
  auto parent = pool.cache<int>("parent", {.max_heft = 4});
  auto child = parent.cache("child");
  put_keys(other, {1, 2, 3});
  put_keys(parent, {4, 5, 6});
  const Charge charge = child.charge(2);
  EXPECT_EQ(keys_of(pool), "2 3 5 6");
  EXPECT_EQ(child.heft(), 2);
  EXPECT_EQ(pool.heft(), 6);
  EXPECT_TRUE(mentions(child.try_charge(3).status().ToString(), "3 does not fit in parent"));
}

TEST(Charges, MoveAndChangeTheirHeft) {
  Cache<int> cache({.max_heft = 5});
  put_range(cache, 0, 5);
  Charge first = cache.charge(0);
  first.set_heft(3);
  EXPECT_EQ(keys_of(cache), "3 4");
  Charge second = std::move(first);
  second.set_heft(1);
  EXPECT_EQ(cache.heft(), 3);
  second = cache.charge(2);
  EXPECT_EQ(cache.heft(), 4);
  std::thread([&] { second.release(); }).join();
  second.release();
  EXPECT_EQ(cache.heft(), 2);
  EXPECT_EQ(second.heft(), 0);
  EXPECT_TRUE(mentions(thrown_by<std::logic_error>([&] { second.set_heft(1); }), "is empty"));
}

TEST(Charges, AreMadeEvenWithoutRoom) {
  Cache<int> cache({.max_heft = 5});
  put_range(cache, 0, 5);
  const Entry<int> held = cache.hold(0);
  Charge charge = cache.charge(uint64_t{1} << 40);
  put_keys(cache, {9});
  EXPECT_EQ(keys_of(cache), "0");
  EXPECT_EQ(cache.heft(), (uint64_t{1} << 40) + 1);
  charge.release();
  put_keys(cache, {9});
  EXPECT_EQ(keys_of(cache), "0 9");
}

TEST(Charges, AnEntryThatCannotFitBesideThemEvictsNothing) {
  Cache<int> cache({.max_heft = 10});
  const Charge charge = cache.charge(6);
  put_keys(cache, {1, 2});
  cache.put(3, 3, 5);
  EXPECT_EQ(keys_of(cache), "1 2");
}

TEST(Charges, SurviveClearingAndALowerLimit) {
  Cache<int> cache({.max_heft = 10});
  const Charge charge = cache.charge(4);
  put_range(cache, 0, 6);
  cache.set_max_heft(7);
  EXPECT_EQ(keys_of(cache), "3 4 5");
  EXPECT_EQ(cache.purge(5).count, 2);
  EXPECT_EQ(cache.purge(0).count, 1);
  cache.clear();
  EXPECT_EQ(cache.heft(), 4);
}

TEST(Charges, CountWhenALowerLimitFirstEvictsWhatCannotFit) {
  for (const bool is_held : {false, true}) {
    Cache<int> cache({.max_heft = 1000});
    put_range(cache, 0, 40);
    Entry<int> heavy = cache.put(-1, -1, 60);
    if (!is_held) heavy.release();
    const Charge charge = cache.charge(50);
    cache.set_max_heft(100);
    heavy.release();
    EXPECT_EQ(cache.count(), 40);
    EXPECT_FALSE(cache.contains(-1));
  }
}

TEST(Charges, ThatWouldOverflowAreRefused) {
  Pool pool;
  const Charge most = pool.charge(kNoLimit - 1);
  const Charge rest = pool.charge(1);
  EXPECT_THROW((void)pool.charge(1), std::overflow_error);
  EXPECT_THROW(rest.set_heft(2), std::overflow_error);
  EXPECT_TRUE(is_refused(pool, 1));
  EXPECT_EQ(pool.heft(), kNoLimit);
}

TEST(Charges, SpareWhatOthersReservedAndUseUpTheirOwnReservation) {
  Pool pool({.max_heft = 10});
  auto reserved = pool.cache<int>("reserved", {.reserved_heft = 4});
  auto other = pool.cache<int>("other");
  put_range(reserved, 0, 6);
  put_range(other, 6, 10);
  EXPECT_TRUE(is_refused(other, 7));
  Charge charge = *other.try_charge(6);
  EXPECT_EQ(keys_of(pool), "2 3 4 5");

  const Charge own = *reserved.try_charge(3);
  EXPECT_EQ(keys_of(pool), "5");
  charge.release();
  EXPECT_TRUE(is_refused(pool, 7));
  EXPECT_TRUE(pool.try_charge(6).ok());
}

TEST(Charges, AreNamedByAuditsAndAwaitedByClose) {
  Pool pool;
  auto cache = pool.cache<int>("uploads");
  const uint32_t line = __LINE__ + 1;
  Charge charge = *cache.try_charge(77);
  const Audit audit = cache.close();
  ASSERT_EQ(audit.leaks.size(), 1);
  EXPECT_EQ(audit.leaks[0].cache, "uploads");
  EXPECT_EQ(audit.leaks[0].key, "\"(charge)\"");
  EXPECT_EQ(audit.leaks[0].heft, 77);
  EXPECT_EQ(audit.leaks[0].holders.at(0).line, line);
  EXPECT_EQ(pool.heft(), 77);

  const std::jthread releaser([&] { charge.release(); });
  EXPECT_TRUE(pool.close(std::chrono::minutes(1)).clean());
  EXPECT_EQ(pool.heft(), 0);
  EXPECT_EQ(cache.charge(5).heft(), 5);
}

TEST(Charges, MayOutliveTheirPool) {
  Charge charge;
  size_t leaks = 0;
  {
    Pool pool({.on_leak = [&](const Audit& audit) { leaks += audit.leaks.size(); }});
    charge = pool.cache<int>().charge(5);
    EXPECT_EQ(pool.heft(), 5);
  }
  EXPECT_EQ(leaks, 1);
  charge.set_heft(6);
  EXPECT_EQ(charge.heft(), 6);
}

TEST(Charges, AFailedAllocationChangesNothing) {
  constexpr uint64_t kWide = uint64_t{1} << 33;  // It needs a second allocation.
  for (const bool tries : {false, true}) {
    for (uint64_t nth = 0;; ++nth) {
      Cache<int> cache({.max_heft = 3 * kWide});
      put_keys(cache, {1, 2, 3}, kWide);
      const Entry<int> held[] = {cache.hold(3), cache.hold(3)};
      try {
        const FailAllocation failure(nth, FailAllocation::Mode::kFromThenOn);
        const Charge charge = tries ? *cache.try_charge(2 * kWide) : cache.charge(2 * kWide);
      } catch (const std::bad_alloc&) {
        ASSERT_EQ(keys_of(cache), "1 2 3");
        ASSERT_EQ(cache.heft(), 3 * kWide);
        continue;
      }
      EXPECT_GE(nth, 2);
      EXPECT_EQ(cache.heft(), kWide);
      break;
    }
  }
}

TEST(TryCharge, FitsBesideExactlyWhatIsHeldOrCharged) {
  Pool pool({.max_heft = 10});
  auto cache = pool.cache<int>("cache", {.max_heft = 8});
  auto other = pool.cache<int>("other");
  put_keys(cache, {1, 2, 3, 4}, 2);
  const Entry<int> held[] = {cache.hold(1), cache.hold(1), cache.hold(1), other.put(5, 5, 1)};
  const Charge charge = pool.charge(1);
  EXPECT_TRUE(is_refused(cache, 7));
  EXPECT_TRUE(is_refused(other, 7));
  EXPECT_TRUE(is_refused(pool, kNoLimit));
  const absl::StatusOr<Charge> all = cache.try_charge(6);
  EXPECT_TRUE(all.ok());
  EXPECT_EQ(pool.heft(), 10);
  EXPECT_TRUE(pool.try_charge(0).ok());
}

TEST(TryCharge, CountsWhatItsOwnReservationWouldStillKeep) {
  Pool pool({.max_heft = 100});
  auto reserved = pool.cache<int>("reserved", {.reserved_heft = 80});
  put_range(reserved, 0, 50);
  const Charge other = *pool.try_charge(50);
  EXPECT_TRUE(is_refused(reserved, 1));
  EXPECT_TRUE(is_refused(reserved, 30));
  reserved.set_reserved_heft(50);
  const absl::StatusOr<Charge> own = reserved.try_charge(30);
  EXPECT_TRUE(own.ok());
  EXPECT_EQ(pool.heft(), 100);
}

TEST(TryCharge, CountsWhatIsHeldBesideANestedReservation) {
  Pool pool({.max_heft = 100});
  auto outer = pool.cache<int>("outer", {.reserved_heft = 50});
  auto inner = outer.cache("inner", {.reserved_heft = 50});
  auto beside = outer.cache("beside");
  put_range(inner, 0, 50);
  const Entry<int> held = beside.put(0, 0, 40);
  EXPECT_TRUE(is_refused(pool, 11));
  EXPECT_TRUE(pool.try_charge(10).ok());
}

// Hefts of 1, so that no reservation is straddled. An unchecked charge() shows what would fit.
TEST(TryCharge, IsGrantedExactlyWhenEvictionCanKeepEveryLimit) {
  std::mt19937_64 random(seed());
  for (int round = 0; round < scaled(300); ++round) {
    Cache<int> root({.max_heft = 30});
    std::deque<Cache<int>> caches;
    for (int made = 0; made < 5; ++made) {
      Cache<int>& parent = made == 0 || random() % 3 == 0 ? root : caches[random() % caches.size()];
      caches.push_back(parent.cache("", {.reserved_heft = random() % 7}));
    }
    std::vector<Entry<int>> held;
    std::vector<Charge> charges;
    for (int step = 0; step < 40; ++step) {
      Cache<int>& cache = caches[random() % caches.size()];
      if (random() % 8 != 0) {
        Entry<int> entry = cache.put(step, step, 1);
        if (random() % 4 == 0 && root.heft() <= 30) held.push_back(std::move(entry));
        continue;
      }
      const uint64_t heft = 1 + (random() % 10);
      absl::StatusOr<Charge> tried = cache.try_charge(heft);
      const Charge forced = tried.ok() ? Charge() : cache.charge(heft);
      ASSERT_EQ(tried.ok(), root.heft() <= 30) << "round " << round << ", step " << step;
      if (tried.ok()) charges.push_back(*std::move(tried));
    }
  }
}

TEST(TryCharge, CountsAHeldEntryThatCannotFit) {
  Cache<int> cache({.max_heft = 10});
  Charge charge = cache.charge(5);
  const Entry<int> squeezed = cache.put(1, 1, 6);
  charge.release();
  EXPECT_TRUE(is_refused(cache, 5));
  EXPECT_TRUE(cache.try_charge(4).ok());
}

TEST(TryCharge, CountsARemovedEntryOnceAndOnlyInABytePool) {
  for (const uint32_t stripes : {0U, 2U}) {
    const ForcedStripes forced(stripes);
    Cache<Claim> cache({.max_bytes = 100'000});
    const Entry<Claim> removed = cache.put(0, weighing(3000));
    cache.erase(0);
    EXPECT_FALSE(cache.try_charge(97'001).ok());
    EXPECT_TRUE(cache.try_charge(97'000).ok());
  }
  Cache<int> plain({.max_heft = 5});
  const Entry<int> removed = plain.put(0, 0, 5);
  plain.erase(0);
  EXPECT_TRUE(plain.try_charge(5).ok());
}

TEST(TryCharge, GathersTheRoomOfAllStripes) {
  const ForcedStripes stripes(2);
  Cache<Claim> cache({.max_bytes = 10'000});
  put_claims(cache, 0, 1);
  std::jthread([&] { put_claims(cache, 1, 2); }).join();
  const absl::StatusOr<Charge> charge = cache.try_charge(8000);
  EXPECT_TRUE(charge.ok());
  EXPECT_EQ(keys_of(cache), "0 1");
  put_claims(cache, 2, 9);
  EXPECT_EQ(cache.heft(), 10'000);
}

TEST(TryCharge, AdmitsOnlyTheLoadsThatFit) {
  constexpr int kLoads = 32;
  constexpr uint64_t kEach = 16 << 20;
  constexpr uint64_t kLimit = 128 << 20;
  Cache<Claim> cache({.max_bytes = kLimit});
  put_claims(cache, 100, 108, kEach);
  std::atomic<int> admitted = 0;
  std::latch asked(kLoads + 1);
  std::latch may_read(1);
  std::vector<std::jthread> threads;
  threads.reserve(kLoads);
  for (int key = 0; key < kLoads; ++key) {
    threads.emplace_back([&, key] {
      const auto entry = cache.load(key, [&]() -> absl::StatusOr<Claim> {
        const absl::StatusOr<Charge> room = cache.try_charge(kEach);
        admitted += room.ok() ? 1 : 0;
        asked.count_down();
        if (!room.ok()) return room.status();
        may_read.wait();
        return weighing(kEach);
      });
      EXPECT_TRUE(entry.ok() || absl::IsResourceExhausted(entry.status()));
    });
  }
  asked.arrive_and_wait();
  EXPECT_EQ(admitted, 8);
  EXPECT_EQ(cache.count(), 0);
  EXPECT_EQ(cache.heft(), kLimit);
  may_read.count_down();
  threads.clear();
  EXPECT_EQ(cache.count(), 8);
  EXPECT_EQ(cache.heft(), kLimit);
}

void use_bytes_at_random(Pool& pool, std::vector<Cache<Claim>>& caches, uint64_t seed) {
  std::mt19937_64 random(seed);
  std::array<Entry<Claim>, 3> held;
  Charge charge;
  for (int step = 0; step < scaled(1500); ++step) {
    Cache<Claim>& cache = caches[random() % caches.size()];
    Entry<Claim>& entry = held[random() % held.size()];
    const uint64_t key = random() % 40;
    const uint64_t bytes = random() % 2000;
    switch (random() % 12) {
      case 0:
        cache.erase(key);
        break;
      case 1:
        entry.remove();
        break;
      case 2:
        entry = cache.hold(key);
        break;
      case 3:
        if (entry) entry.set_heft(bytes);
        break;
      case 4:
        if (entry) entry.set_max_age(std::chrono::microseconds(bytes));
        break;
      case 5:
        charge = cache.charge(bytes);
        break;
      case 6:
        charge = cache.try_charge(20 * bytes).value_or(Charge());
        break;
      case 7:
        if (bytes < 100)
          pool.evict_while([&](const EntryView& view) { return view.heft() < 1000; });
        break;
      default:
        entry = cache.put(key, Claim{bytes});
    }
  }
}

TEST(Charges, AndRemovedEntriesLeaveExactTotalsAfterAStress) {
  for (const uint32_t stripes : {0U, 2U}) {
    const ForcedStripes forced(stripes);
    const TinyChunks chunks(4);
    Pool pool({.max_bytes = 60'000});
    std::vector<Cache<Claim>> caches;
    caches.push_back(pool.cache<Claim>("reserved", {.reserved_heft = 10'000}));
    caches.push_back(pool.cache<Claim>("dear", {.policy = Policy::kAdaptive, .miss_cost = 5}));
    caches.push_back(caches[1].cache("inner", {.max_bytes = 20'000, .miss_cost = 0.05}));
    caches[0].on_remove([](const Key& /*key*/, Claim& value, Cause) { value.bytes = 0; });
    {
      std::vector<std::jthread> threads(6);
      for (uint64_t next = seed(); std::jthread & thread : threads) {
        thread = std::jthread(use_bytes_at_random, std::ref(pool), std::ref(caches), next++);
      }
    }
    EXPECT_EQ(broken_invariant(pool), nullptr);
    EXPECT_LE(pool.heft(), 60'000);
    EXPECT_TRUE(pool.audit().clean());
    pool.clear();
    EXPECT_EQ(pool.heft(), 0);
    EXPECT_TRUE(caches[2].try_charge(20'000).ok());
    EXPECT_TRUE(pool.try_charge(60'000).ok());
    EXPECT_FALSE(pool.try_charge(60'001).ok());
  }
}

}  // namespace
}  // namespace magazine::test
