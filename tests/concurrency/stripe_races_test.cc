// Races between threads that have different stripes, and with those that want them all.

#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <optional>
#include <thread>
#include <vector>

#include "concurrency/script.h"
#include "concurrency/stripes.h"
#include "magazine/lru_map.h"
#include "support/fake_clock.h"
#include "support/hook_settings.h"
#include "support/invariants.h"
#include "support/point_watcher.h"

namespace magazine::test {
namespace {

using enum Verb;
using namespace std::chrono_literals;

constexpr Stage kFullCache = {
    .max_count = 2, .initial = 2, .stripes = 2, .chunk_slots = 1, .was_full = true};

// On a full cache. In the first stripe these evict 0 and 1, and in the second 0 and then 2 or 1.
std::vector<Call> two_evictions() { return {{kPut, 2}, {kRelease}, {kPut, 3}, {kRelease}}; }

TEST(StripeRace, EvictionAgainstALookup) {
  explore({"lookup.found", "pin", "remove.claiming", "evict.in_stripe"},
          {kFullCache, {two_evictions(), {{kPeek, 1}, {kContains, 1}, {kRelease}, {kHold, 1}}}});
}

// The second stripe has no old entries, so it takes some over while they are being used.
TEST(StripeRace, TakingOverAgainstHoldsAndRemovals) {
  const auto scenario = [](Scheduler& scheduler) {
    constexpr int kRoom = 96;
    Cache<int> cache({.max_count = kRoom});
    for (int key = 0; key < kRoom; ++key) cache.put(key, key);
    std::array held = {cache.peek(2), cache.peek(3)};
    const ForcedStripes stripes(2);
    const auto insert = [&] {
      for (int key = kRoom; key < kRoom + 4; ++key) cache.put(key, key);
    };
    const auto use = [&] {
      held[0].remove();
      held[1].release();
      cache.hold(4);
      cache.erase(5);
    };
    scheduler.run({insert, use});
    EXPECT_STREQ(broken_invariant(cache), nullptr);
    const Stats stats = cache.stats();
    EXPECT_LE(stats.count, uint64_t{kRoom});
    EXPECT_EQ(stats.inserts, stats.count + stats.evictions + stats.removals);
  };
  explore({"evict.taking_over", "release", "hit.stamping"}, scenario, 300);
}

TEST(StripeRace, EvictionAgainstAnUncountedHold) {
  Stage stage = kFullCache;
  stage.popular = true;
  explore({"hold.announced", "uncounted.counting", "uncounted.releasing", "evict.in_stripe"},
          {stage, {two_evictions(), {{kHold, 1}, {kRelease}, {kHold, 1}, {kContains, 1}}}});
}

TEST(StripeRace, EvictionAgainstOtherWritesOfItsVictim) {
  for (const Verb verb : {kErase, kPut}) {
    explore({"bucket.locked", "remove.marked", "remove.foreign", "evict.in_stripe"},
            {kFullCache, {two_evictions(), {{verb, 1}, {kRelease}, {verb, 0}, {kCount}}}});
  }
}

TEST(StripeRace, EvictionAgainstAHoldersRemoval) {
  for (const Verb verb : {kRemove, kTryRemove}) {
    explore({"remove.foreign", "evict.in_stripe", "watch"},
            {kFullCache, {two_evictions(), {{kHold, 0}, {verb}, {kHold, 1}, {verb}, {kCount}}}});
  }
}

TEST(StripeRace, EvictionAgainstCallsThatTakeAllStripes) {
  explore({"evict.in_stripe", "lock.widening", "lock.next_stripe", "lock.wait"},
          {kFullCache, {two_evictions(), {{kCount}, {kHeft}, {kCount}}, {{kShrink, 1}}}});
}

TEST(StripeRace, EvictionAgainstClose) {
  explore({"evict.in_stripe", "insert.published", "lock.widening"},
          {kFullCache, {two_evictions(), {{kClose, kFirstCache}, {kCount}, {kContains, 3}}}});
}

TEST(StripeRace, SetHeftAgainstTheInsertAndEraseOfItsEntry) {
  explore({"insert.published", "remove.marked", "lock"},
          {{.max_heft = 16, .initial = 1, .stripes = 2, .chunk_slots = 1, .was_full = true},
           {{{kPut, 1}, {kRelease}, {kPut, 2}, {kRelease}, {kErase, 2}, {kHeft}},
            {{kHold, 2}, {kSetHeft, 0, 15}, {kHeft}, {kSetHeft, 0, 17}, {kRelease}, {kHeft}}}});
}

TEST(StripeRace, TwoStripesWriteOneKey) {
  explore({"bucket.locked", "bucket.wait", "insert.published", "remove.foreign"},
          {{.max_count = Bounds::kNone, .stripes = 2, .was_full = true},
           {{{kPut, 1}, {kCreate, 0}, {kErase, 0}, {kPut, 0}, {kCount}},
            {{kPut, 2}, {kCreate, 0}, {kPut, 0}, {kErase, 0}}}});
}

TEST(StripeRace, ALoadAgainstWritesAndAnotherLoad) {
  explore({"bucket.locked", "loader", "load.wait", "insert.published"},
          {{.max_count = Bounds::kNone, .stripes = 3, .was_full = true},
           {{{kPut, 1}, {kLoad, 0}}, {{kPut, 2}, {kErase, 0}, {kCreate, 0}}, {{kLoad, 0}}}});
}

// An insert finds its stripe's room used up, and lets go of that stripe to take them all.
void explore_overdraft(Stage stage, int counted_scope) {
  stage.stripes = 2;
  const std::vector<Call> counts(3, {kCount, counted_scope});
  const auto scenario = [&](Scheduler& scheduler) {
    expect_linearizable({stage,
                         {{{kPut, 0}, {kRelease}, {kPut, 1}, {kRelease}},
                          {{kPut, 2}, {kRelease}, {kPut, 3}, {kRelease}},
                          counts}},
                        scheduler);
  };
  explore({"lock.widening", "overdraft.wait"}, scenario, 300);
}

TEST(OverdraftRace, AgainstTheCountOfItsOwnScope) {
  explore_overdraft({.max_count = 3}, kFirstCache);
}

TEST(OverdraftRace, AgainstTheCountOfAScopeAbove) { explore_overdraft({.max_count = 3}, kThePool); }

TEST(OverdraftRace, AgainstTheCountOfAScopeBelow) {
  explore_overdraft({.max_count = Bounds::kNone, .pool = {.count = 3}}, kFirstCache);
}

// A stripe that has freed room must not use it while held entries keep the cache over its limit.
TEST(OverdraftRace, ADebtOfHeldEntriesAgainstAnEraseAndAnInsert) {
  explore({"lock", "remove.foreign", "insert.published"},
          {{.max_count = 1, .stripes = 2, .was_full = true},
           {{{kPut, 0}, {kPut, 1}, {kPut, 2}, {kRelease}, {kCount}},
            {{kPut, 3}, {kErase, 0}, {kRelease}, {kPut, 3}, {kRelease}, {kCount}}}});
}

TEST(LimitChangeRace, AgainstAReleaseThatLetsTheLimitBeKept) {
  const Script script = {{.max_count = 1},
                         {{{kPut, 0}, {kPut, 1}, {kRelease}, {kCount}}, {{kCollect, kFirstCache}}}};
  const auto scenario = [&](Scheduler& scheduler) { expect_linearizable(script, scheduler); };
  explore({"lock", "unlock"}, scenario, 300);
}

TEST(LimitChangeRace, TwoAtOnceBothEvictWhatCannotFitFirst) {
  const auto scenario = [](Scheduler& scheduler) {
    Cache<int> cache({.max_heft = 1000});
    for (int key = 0; key < 5; ++key) cache.put(key, key, 1);
    cache.put(-1, -1, 100);
    const auto lower = [&] { cache.set_max_heft(90); };
    scheduler.run({lower, lower});
    EXPECT_EQ(cache.count(), 5);
  };
  explore({"lock", "unlock"}, scenario, 60);
}

// The inserts are for one cache, and their victims are in the cache that goes.
TEST(StripeRace, DisposalOfAVictimAgainstTheEndOfItsCache) {
  const Aims aims = {"evict.in_stripe", "dispose", "value.dying", "lifetime.dropping"};
  const auto scenario = [](Scheduler& scheduler) {
    const TinyChunks chunks(2);
    Ledger victims;
    Pool pool({.max_count = 4});
    std::optional passing(Ledger::open(pool));
    auto lasting = pool.cache<int>();
    const ForcedStripes stripes(2);
    const auto put_two = [&](int first) {
      for (int key = first; key < first + 2; ++key) passing->put(key, victims.plan(key));
    };
    put_two(0);
    on_another_thread([&] { put_two(2); });
    for (Scope* scope : std::array<Scope*, 2>{&pool, &lasting}) let_stripes_evict(*scope, 2);
    const auto insert = [&] {
      for (int key = 0; key < 3; ++key) lasting.put(key, key);
    };
    const auto end = [&] {
      if (scheduler.random(2) == 0) {
        EXPECT_TRUE(passing->close(Duration::infinite()).clean());
        EXPECT_EQ(victims.alive(), 0);
      }
      passing.reset();
    };
    scheduler.run({insert, end});
    EXPECT_EQ(pool.count(), 3U);
    EXPECT_EQ(pool.stats().children.size(), 1U) << "the cache outlived its last value";
  };
  explore(aims, scenario, 300);
}

// Only the second stripe's shard still owns the cache. Each removal makes the first own it again.
TEST(StripeRace, RemovalsAfterTheEndOfTheirCache) {
  explore({"lifetime.reviving", "lifetime.dropping"}, [](Scheduler& scheduler) {
    const ForcedStripes stripes(2);
    Pool pool({.on_leak = [](const Audit& /*audit*/) {}});
    std::optional cache(pool.cache<int>());
    cache->put(0, 0);
    std::array<Entry<int>, 2> held;
    on_another_thread([&] { held = {cache->put(1, 1), cache->put(2, 2)}; });
    cache.reset();
    scheduler.run({[&] { held[0].remove(); }, [&] { held[1].remove(); }});
    EXPECT_TRUE(pool.stats().children.empty()) << "the cache outlived its last value";
  });
}

// Closing leaves nothing to count in the shard, so the holder's call has to become an owner anew.
TEST(LifetimeRace, AHoldersRemovalAgainstTheClosingAndEndOfItsCache) {
  const auto scenario = [](Scheduler& scheduler) {
    Pool pool({.on_leak = [](const Audit& /*audit*/) {}});
    std::optional cache(pool.cache<int>());
    Entry<int> held = cache->put(0, 0);
    const auto remove = [&] { held.remove(); };
    const auto end = [&] {
      pool.close();
      cache.reset();
    };
    scheduler.run({remove, end});
    EXPECT_TRUE(pool.stats().children.empty()) << "the cache outlived its last value";
  };
  explore({"lifetime.reviving", "lifetime.dropping"}, scenario, 300);
}

// The cache is gone but for two promises, each of which ends as an uncached value.
TEST(StripeRace, ValuesThatComeAfterTheEndOfTheirCache) {
  explore({"lifetime.dropping"}, [](Scheduler& scheduler) {
    const ForcedStripes stripes(2);
    Pool pool({.on_leak = [](const Audit& /*audit*/) {}});
    std::optional cache(pool.cache<int>());
    cache->put(0, 0);
    std::array<Promise<int>, 2> promises;
    Relaxed<int> sum;
    on_another_thread([&] {
      cache->put(0, 0);
      for (size_t key = 1; key <= 2; ++key) {
        cache->load_async(
            key, [&](Promise<int> promise) { promises.at(key - 1) = std::move(promise); },
            [&](absl::StatusOr<Entry<int>> entry) { sum.add(**entry); });
      }
    });
    cache.reset();
    scheduler.run({[&] { promises[0].set_value(1); }, [&] { promises[1].set_value(2); }});
    EXPECT_EQ(sum.get(), 3);
    EXPECT_TRUE(pool.stats().children.empty()) << "the cache outlived its last value";
  });
}

// Whichever ends last frees the node: its destructor, or the unqueueing on another thread.
TEST(StripeRace, DisposalOfAnotherStripesNodeAgainstItsUnqueueing) {
  explore({"remove.foreign", "dispose", "value.dying", "lock.widened"},
          {kFullCache, {{{kErase, 0}, {kPut, 1}, {kRelease}}, {{kCount}, {kCount}, {kCount}}}});
}

TEST(StripeRace, ExpiryAgainstAnotherStripesErase) {
  explore({"remove.foreign", "expiry.confirming"}, [](Scheduler& scheduler) {
    FakeClock clock;
    Pool pool({.clock = clock.reader()});
    auto cache = pool.cache<int>("c", {.max_age = 1s});
    for (int key = 0; key < 7; ++key) cache.put(key, key);
    const ForcedStripes stripes(2);
    let_stripes_evict(cache, 2);
    clock.advance(1s);
    const auto write = [&](int first) {
      EXPECT_FALSE(cache.contains(-1));  // A thread has no stripe before its first lookup.
      EXPECT_FALSE(cache.erase(first));
      for (int key = 10 + first; key < 16; key += 2) cache.put(key, key);
    };
    scheduler.run({[&] { write(0); }, [&] { write(1); }});
    EXPECT_EQ(cache.reap_stale(), 0U) << "a removed node was left in the way of the others";
    EXPECT_EQ(cache.stats().expirations, 7U);
  });
}

// The victim that a map reports must be one that it evicted.
TEST(StripeRace, AMapsReportedVictimAgainstItsErase) {
  explore({"displaced.pinned", "remove.foreign"}, [](Scheduler& scheduler) {
    Pool pool;
    LruMap<int, int> map(pool, "map", 32);
    for (int key = 0; key < 32; ++key) map.set(key, key);
    const ForcedStripes stripes(2);
    on_another_thread([&] { map.set(32, 32); });
    std::optional<int> reported;
    std::vector<int> erased;
    const auto pop = [&] {
      if (const auto popped = map.setpop(100, 100)) reported = popped->value;
    };
    const auto erase = [&] {
      EXPECT_FALSE(map.has(200));  // A thread has no stripe before its first lookup.
      for (int key = 1; key < 5; ++key) {
        if (map.erase(key)) erased.push_back(key);
      }
    };
    scheduler.run({pop, erase});
    EXPECT_EQ(std::ranges::count(erased, reported.value_or(-1)), 0);
  });
}

TEST(StripeRace, AnInsertGrowsAsSoonAsItIsPublished) {
  explore({"insert.published"}, [](Scheduler& scheduler) {
    Cache<int> cache({.max_heft = 2000});
    for (int key = 0; key < 20; ++key) cache.put(key, key, 100);
    const ForcedStripes stripes(2);
    const auto insert = [&] {
      for (int key = 20; key < 26; ++key) cache.put(key, key, 100);
    };
    const auto grow = [&] {
      Entry<int> entry;
      Scheduler::wait_until([&] { return bool(entry = cache.peek(21)); });
      entry.set_heft(150);
    };
    scheduler.run({insert, grow});
    EXPECT_LE(cache.heft(), 2000U);
    EXPECT_STREQ(broken_invariant(cache), nullptr);
  });
}

TEST(StripeRace, InsertsAgainstANewMaxAge) {
  explore({"lock", "insert.published", "unlock"}, [](Scheduler& scheduler) {
    const ForcedStripes stripes(2);
    FakeClock clock;
    Pool pool({.clock = clock.reader()});
    auto cache = pool.cache<int>();
    const auto insert = [&] {
      for (int key = 0; key < 5; ++key) cache.put(key, key);
    };
    scheduler.run({insert, [&] { cache.set_max_age(1s); }});
    EXPECT_STREQ(broken_invariant(pool), nullptr);
    EXPECT_EQ(cache.reap_stale(), 0U);
    clock.advance(1s);
    EXPECT_EQ(cache.reap_stale(), 5U);
  });
}

TEST(StripeRace, AnEntrysMaxAgeAgainstItsInsertAndErase) {
  explore({"insert.published", "remove.marking", "remove.marked", "lock"},
          [](Scheduler& scheduler) {
            const ForcedStripes stripes(2);
            FakeClock clock;
            Pool pool({.clock = clock.reader()});
            auto cache = pool.cache<int>();
            const auto write = [&] {
              for (int key = 0; key < 3; ++key) cache.put(key, key);
              cache.erase(1);
            };
            bool has_aged_last = false;
            const auto age = [&] {
              for (const int key : {1, 2}) {
                const Entry<int> entry = cache.hold(key);
                if (entry) entry.set_max_age(1s);
                has_aged_last = static_cast<bool>(entry);
              }
            };
            scheduler.run({write, age});
            clock.advance(1s);
            EXPECT_EQ(cache.reap_stale(), has_aged_last ? 1U : 0U);
            EXPECT_EQ(cache.count(), has_aged_last ? 1U : 2U);
            EXPECT_STREQ(broken_invariant(pool), nullptr);
          });
}

// Each of two stripes has half of a cache whose surplus is 8, in a full pool.
class SurplusInStripes {
 public:
  static constexpr uint64_t kReserved = 56;

  SurplusInStripes() {
    for (int key = 0; key < 32; ++key) reserved.put(key, key, 1);
    on_another_thread([&] {
      for (int key = 32; key < 64; ++key) reserved.put(key, key, 1);
    });
    for (int key = 1; key <= 16; ++key) flood.put(-key, key, 1);
    for (Scope* scope : std::array<Scope*, 2>{&flood, &pool}) let_stripes_evict(*scope, 2);
  }

  void put_six(int first) {
    for (int key = first; key < first + 6; ++key) flood.put(key, key, 1);
  }

  const ForcedStripes stripes{2};
  Pool pool{{.max_heft = 80}};
  Cache<int> reserved = pool.cache<int>("reserved", {.reserved_heft = kReserved});
  Cache<int> flood = pool.cache<int>();
};

TEST(StripeRace, TwoStripesTakeNoMoreThanASurplus) {
  explore({"evict.in_stripe", "lock"}, [](Scheduler& scheduler) {
    SurplusInStripes both;
    scheduler.run({[&] { both.put_six(0); }, [&] { both.put_six(6); }});
    EXPECT_GE(both.reserved.heft(), SurplusInStripes::kReserved);
    EXPECT_LE(both.pool.heft(), 80U);
  });
}

TEST(StripeRace, AStripeStopsWhenAnothersErasesUseUpASurplus) {
  for (const bool erases : {false, true}) {
    SurplusInStripes both;
    on_another_thread([&] {
      EXPECT_TRUE(both.reserved.contains(56));  // A thread has no stripe before its first lookup.
      for (int key = 56; key < 64 && erases; ++key) both.reserved.erase(key);
    });
    internal::Access::core(both.pool).set_horizon(internal::kNever - 1);
    EXPECT_EQ(count_passes("lock.widened", [&] { both.flood.put(0, 0, 1); }), erases ? 1U : 0U);
    EXPECT_EQ(both.reserved.heft(), erases ? 56U : 63U);
  }
}

// Otherwise one writer after another could be overdrawn whenever the reader looked.
TEST(Stripes, AreAllTakenByWritersWhileAReaderAwaitsTotals) {
  const ForcedStripes stripes(2);
  Cache<int> cache({.max_count = 8});
  for (int key = 0; key < 8; ++key) cache.put(key, key);
  let_stripes_evict(cache, 2);
  internal::CacheCore& core = internal::Access::core(cache);
  const auto overdraw = [&](int sign) {
    const internal::Locked lock(core.pool);
    core.overdrafts += static_cast<uint32_t>(sign);
    const internal::Usage one{static_cast<uint64_t>(sign), 0};
    core.shard(1)->add(one);
  };
  const auto widenings = [&] { return count_passes("lock.widened", [&] { cache.erase(-1); }); };
  EXPECT_EQ(widenings(), 0U);
  overdraw(+1);
  std::jthread reader([&] { EXPECT_EQ(cache.count(), 8U); });
  while (widenings() == 0) std::this_thread::yield();
  for (int write = 0; write < 10; ++write) EXPECT_EQ(widenings(), 1U);
  overdraw(-1);
}

TEST(LimitChangeRace, AMapsInsertPaysForItsSizeWhileAnotherCallDrains) {
  Pool pool({.max_bytes = 1 << 24});
  LruMap<int, int> map(pool, "map", 1000);
  map.calc_size([](int size) { return static_cast<uint64_t>(size); });
  for (int key = 0; key < 1000; ++key) map.set(key, 1);
  int inserts = 0;
  const PointWatcher watcher([&](std::string_view point) {
    if (point != "unlock") return;
    map.set(-++inserts, 200);
    EXPECT_LE(map.current_size(), 1000U);
  });
  map.set_max_size(900);
  EXPECT_GT(inserts, 1);
}

TEST(Stripes, DoNotEvictWhileAnotherHasMuchRoom) {
  const ForcedStripes stripes(2);
  Cache<int> cache({.max_count = 1000});
  for (int key = 0; key < 2000; ++key) cache.put(key, key);
  on_another_thread([&] {
    cache.put(-1, -1);
    cache.put(-2, -2);
  });
  let_stripes_evict(cache, 2);
  const uint64_t evictions = cache.stats().evictions;
  on_another_thread([&] {
    for (int key = 1900; key < 2000; ++key) ASSERT_TRUE(cache.erase(key));
  });
  for (int key = 2000; key < 2100; ++key) cache.put(key, key);
  EXPECT_EQ(cache.stats().evictions, evictions);
}

// The old callback must outlive its calls, and go with the last of them.
TEST(CallbackRace, ReplacementAgainstCalls) {
  explore({"test"}, [](Scheduler& scheduler) {
    Cache<int> cache;
    const auto token = std::make_shared<int>(1);
    const auto set_weigher = [&] {
      cache.weigh_with([own = std::make_shared<std::shared_ptr<int>>(token)](const int& /*value*/) {
        Scheduler::yield();
        return static_cast<uint64_t>(**own);
      });
    };
    set_weigher();
    const auto put = [&] {
      for (int key = 0; key < 3; ++key) EXPECT_EQ(cache.put(key, key).heft(), 1U);
    };
    const auto replace = [&] {
      for (int turn = 0; turn < 3; ++turn) set_weigher(), Scheduler::yield();
    };
    scheduler.run({put, put, replace, replace});
    EXPECT_EQ(token.use_count(), 2);
  });
}

}  // namespace
}  // namespace magazine::test
