// Races that the model cannot express: over the index's size, lifetimes, audits and threads.

#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <optional>
#include <source_location>
#include <utility>
#include <vector>

#include "concurrency/script.h"
#include "support/fake_clock.h"
#include "support/hook_settings.h"
#include "support/invariants.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

// Takes a cache from `from` entries to `to`, replacing one that another thread looks up.
void resize_under_lookups(Scheduler& scheduler, int from, int to) {
  Cache<int> cache;
  const int peak = to < from ? 3 * from : from;
  for (int key = 0; key < peak; ++key) cache.put(key, 0);
  for (int key = from; key < peak; ++key) cache.erase(key);
  const int watched = static_cast<int>(scheduler.random(static_cast<uint64_t>(std::min(from, to))));
  Relaxed<int> version;
  const auto read = [&] {
    for (int i = 0, newest = 0; i < 4; ++i) {
      newest = std::max(newest, version.get());
      const Entry<int> entry = cache.hold(watched);
      ASSERT_TRUE(entry) << "a key that was always there was missed";
      ASSERT_GE(*entry, newest);
      newest = *entry;
    }
  };
  const auto resize = [&] {
    for (int size = from; size != to;) {
      if (size < to) {
        cache.put(size++, 0);
      } else {
        cache.erase(--size);
      }
      Scheduler::yield("resized");
      if (scheduler.random(2) == 0) continue;
      cache.put(watched, version.get() + 1);
      version.add(1);
    }
    cache.set_max_heft(kNoLimit);  // Frees the old table if it can.
  };
  scheduler.run({read, resize});
}

TEST(IndexRace, LookupAgainstGrowthInOneStep) {
  explore({"index.table_read", "index.searching_next", "index.copied", "table.tag_matched"},
          [](Scheduler& scheduler) { resize_under_lookups(scheduler, 4, 12); });
}

TEST(IndexRace, LookupAgainstGrowthOverSeveralWrites) {
  explore(
      {"index.table_read", "index.searching_next", "index.copied", "resized"},
      [](Scheduler& scheduler) { resize_under_lookups(scheduler, 286, 298); }, 100);
}

TEST(IndexRace, LookupAgainstShrinking) {
  explore(
      {"index.table_read", "index.searching_next", "index.copied", "resized"},
      [](Scheduler& scheduler) { resize_under_lookups(scheduler, 16, 12); }, 100);
}

// The reader's last lookup was in another cache, so it has yet to protect this one's table.
TEST(IndexRace, LookupAfterOneElsewhereAgainstGrowth) {
  explore({"index.protecting", "index.switched"}, [](Scheduler& scheduler) {
    Pool pool;
    auto cache = pool.cache<int>();
    auto elsewhere = pool.cache<int>();
    for (int key = 0; key < 4; ++key) cache.put(key, key);
    const auto read = [&] {
      for (int key = 0; key < 4; ++key) {
        ASSERT_FALSE(elsewhere.hold(key));
        const Entry<int> entry = cache.hold(key);
        ASSERT_TRUE(entry);
        ASSERT_EQ(*entry, key);
      }
    };
    const auto grow = [&] {
      for (int key = 4; key < 12; ++key) cache.put(key, key);
      cache.set_max_heft(kNoLimit);  // Frees the old table if it can.
    };
    scheduler.run({read, grow});
  });
}

// Two threads write keys of their own, in a stripe each, until the cache has outgrown its table.
void resize_under_writers(Scheduler& scheduler, int from) {
  Cache<int> cache;
  for (int key = 0; key < from; ++key) cache.put(key, key);
  const ForcedStripes stripes(2);
  const auto write = [&](int first) {
    for (int key = first; key < first + 6; ++key) {
      cache.put(key, -1);
      cache.put(key, key);
      ASSERT_TRUE(key % 3 != 0 || cache.erase(key));
    }
  };
  scheduler.run({[&] { write(400); }, [&] { write(406); }});
  for (int key = 400; key < 412; ++key) {
    const Entry<int> entry = cache.peek(key);
    EXPECT_EQ(entry ? *entry : 0, key % 3 != 0 ? key : 0);
  }
  EXPECT_EQ(cache.count(), static_cast<uint64_t>(from + 8));
  EXPECT_STREQ(broken_invariant(cache), nullptr);
}

TEST(IndexRace, WritersAgainstGrowthInOneStep) {
  explore({"index.table_read", "bucket.locked", "bucket.wait", "index.copied", "index.switched"},
          [](Scheduler& scheduler) { resize_under_writers(scheduler, 2); });
}

TEST(IndexRace, WritersAgainstGrowthInSeveralSteps) {
  explore(
      {"index.table_read", "index.searching_next", "bucket.locked", "index.copied"},
      [](Scheduler& scheduler) { resize_under_writers(scheduler, 284); }, 60);
}

// The key is there throughout, so a lookup that trusts a stale address misses or finds a stranger.
TEST(LookupRace, AgainstReuseOfItsNodeByAnotherCache) {
  explore(
      {"table.slot_read", "hold.announced"},
      [](Scheduler& scheduler) {
        Pool pool;
        auto own = pool.cache<int>();
        auto other = pool.cache<int>();
        own.put(0, 1);
        const bool peeks = scheduler.random(2) == 0;
        const auto look = [&] {
          for (int i = 0; i < 2; ++i) {  // The second may take the short cut.
            const Entry<int> entry = peeks ? own.peek(0) : own.hold(0);
            EXPECT_EQ(entry ? *entry : 0, 1);
          }
        };
        const auto reuse = [&] {
          own.put(0, 1);
          own.set_max_heft(kNoLimit);
          other.put(0, 2);
        };
        scheduler.run({look, reuse});
      },
      300);
}

TEST(LastReleaseRace, AgainstDestructionOfTheCacheAndThePool) {
  const Aims aims = {"release",       "lock",    "unlock",
                     "remove.marked", "dispose", "uncounted.releasing"};
  explore(aims, [](Scheduler& scheduler) {
    Ledger ledger;
    std::optional<Pool> pool(std::in_place, PoolOptions{.on_leak = [](const Audit&) {}});
    std::optional cache(Ledger::open(*pool));
    cache->put(0, ledger.plan(0));
    if (scheduler.random(2) == 0) make_popular(*cache, 1);
    Grip first = cache->hold(0);
    Grip second = cache->hold(0);
    const bool removes = scheduler.random(4) == 0;
    scheduler.run({[&] { first.release(); }, [&] { removes ? second.remove() : second.release(); },
                   [&] { cache.reset(); }, [&] { pool.reset(); }});
    EXPECT_TRUE(ledger.cause(0).has_value());
  });
}

TEST(LastReleaseRace, OfAnOversizedEntryAgainstALookup) {
  explore({"release", "release.watched", "remove.claiming", "pin"}, [](Scheduler& scheduler) {
    Ledger ledger;
    Pool pool({.max_heft = 10});
    auto cache = Ledger::open(pool);
    cache.put(1, ledger.plan(1), 5);
    Grip large = cache.put(0, ledger.plan(0), 11);
    const auto look = [&] { const Grip grip = cache.hold(0); };
    scheduler.run({[&] { large.release(); }, look, look});
    EXPECT_EQ(pool.heft(), 5U);
    EXPECT_EQ(ledger.cause(1), Cause::kEvicted);
  });
}

TEST(CloseRace, ACleanAuditMeansThatEveryValueIsDestroyed) {
  explore({"lookup.pinned", "release", "dispose", "value.dying"}, [](Scheduler& scheduler) {
    Ledger ledger;
    Pool pool;
    auto cache = Ledger::open(pool);
    for (int key = 0; key < 2; ++key) cache.put(key, ledger.plan(key));
    const bool waits = scheduler.random(2) == 0;
    const auto close = [&] {
      const auto start = std::chrono::steady_clock::now();
      const Audit audit = pool.close(waits ? Duration::infinite() : 0s);
      const bool gave_up = !waits && std::chrono::steady_clock::now() - start >= 1s;
      EXPECT_TRUE(audit.clean() || !waits);
      EXPECT_TRUE(!audit.clean() || gave_up || ledger.alive() == 0);
    };
    scheduler.run({close, [&] { const Grip grip = cache.hold(0); }, [&] { cache.erase(1); }});
  });
}

TEST(LoadRace, AgainstTheTimeoutOfAWaiter) {
  int timeouts = 0;
  int deliveries = 0;
  explore({"load.wait", "load.timed_out", "lock", "loader"}, [&](Scheduler& scheduler) {
    Ledger ledger;
    Pool pool;
    auto cache = Ledger::open(pool);
    const auto loader = [&] {
      Scheduler::yield("loader");
      return Witness(ledger.plan(0));
    };
    const auto patient = [&] {
      EXPECT_EQ((*cache.load(0, loader, Duration::infinite()))->id(), 0);
    };
    const auto impatient = [&] {
      const auto entry = cache.load(0, loader, 0s);
      EXPECT_TRUE(entry.ok() ? (*entry)->id() == 0 : absl::IsDeadlineExceeded(entry.status()));
      ++(entry.ok() ? deliveries : timeouts);
    };
    scheduler.run({patient, patient, impatient});
    EXPECT_EQ(cache.stats().loads, 1U);
    EXPECT_EQ(cache.shrink(0).count, 1U) << "a reference was left for a waiter that had gone";
  });
  EXPECT_GT(timeouts, 0);
  EXPECT_GT(deliveries, 0);
}

TEST(LoadRace, TwoLoadsThatNeedEachOtherBothEnd) {
  explore({"load.starting", "load.wait", "lock"}, [](Scheduler& scheduler) {
    Cache<int> cache;
    const auto load = [&](int key) {
      const auto loader = [&] {
        const auto other = cache.load(1 - key, [] { return 0; }, Duration::infinite());
        EXPECT_TRUE(other.ok() || absl::IsFailedPrecondition(other.status()));
        return 0;
      };
      EXPECT_TRUE(cache.load(key, loader, Duration::infinite()).ok());
    };
    scheduler.run({[&] { load(0); }, [&] { load(1); }});
    EXPECT_EQ(cache.stats().loads, 2U);
  });
}

TEST(AuditRace, ShowsLastingHoldsAndNeverMixesTwoRecords) {
  const Aims aims = {"hold.word_read", "hold.described", "test", "hold.announced"};
  explore(aims, [](Scheduler& scheduler) {
    Ledger ledger;
    Pool pool;
    auto cache = Ledger::open(pool);
    for (int key = 0; key < 3; ++key) cache.put(key, ledger.plan(key));
    if (scheduler.random(2) == 0) make_popular(cache, 3);

    // Key n is held from the nth line after this one.
    const uint32_t first_line = std::source_location::current().line() + 1;
    const auto hold_0 = [&] { return cache.hold(0); };
    const auto hold_1 = [&] { return cache.hold(1); };
    const Grip lasting = cache.hold(2);
    const auto use = [&] {
      for (int i = 0; i < 4; ++i) {
        const Grip grip = i % 2 == 0 ? hold_0() : hold_1();
        Scheduler::yield();
      }
    };
    const auto audit = [&] {
      size_t lasting_holders = 0;
      for (const Leak& leak : pool.audit().leaks) {
        if (leak.key == "2") lasting_holders += leak.holders.size();
        for (const Holder& holder : leak.holders) {
          EXPECT_EQ(std::to_string(holder.line - first_line), leak.key);
        }
      }
      EXPECT_EQ(lasting_holders, 1U);
    };
    const auto remove = [&] {
      cache.erase(2);
      cache.erase(0);
      cache.set_max_heft(kNoLimit);
    };
    scheduler.run({use, audit, remove});
  });
}

TEST(AuditRace, AgainstFreeingAndReuseOfTheNodeThatItReads) {
  explore({"hold.word_read", "hold.protected", "reclaimer.scanned"}, [](Scheduler& scheduler) {
    Cache<int> cache;
    Entry<int> held = cache.put(0, 0);
    const auto audit = [&] {
      for (const Leak& leak : cache.audit().leaks) {
        // The main thread took the only reference to key 0, and no other.
        EXPECT_EQ(leak.key == "0", leak.holders.front().thread == static_cast<uint64_t>(getpid()));
      }
    };
    const auto reuse = [&] {
      cache.contains(0);  // Gives the thread somewhere to keep spare nodes.
      held.remove();
      cache.set_max_heft(kNoLimit);
      cache.put(1, 1);
    };
    scheduler.run({audit, reuse});
  });
}

TEST(ThreadExitRace, LeavesItsHitsAndHoldsToEvictionAuditAndTheNextThread) {
  explore({"thread.exit", "hit.stamping", "hold.word_read"}, [](Scheduler& scheduler) {
    Cache<int> cache;
    for (int key = 0; key < 4; ++key) cache.put(key, key);
    Entry<int> orphan;
    std::atomic<bool> handed_over{false};
    const auto leave = [&] {
      thread_local const Entry<int> until_exit = cache.hold(1);
      orphan = cache.hold(0);
      handed_over = true;
    };
    const auto arrive = [&] {
      Scheduler::wait_until([&] { return handed_over.load(); });
      EXPECT_EQ(*cache.hold(2), 2);
    };
    const auto inspect = [&] {
      Scheduler::wait_until([&] { return handed_over.load(); });
      cache.shrink(4);
      EXPECT_EQ(std::ranges::count(cache.audit().leaks, "0", &Leak::key), 1);
      orphan.release();
    };
    scheduler.run({leave, arrive, inspect});
    EXPECT_TRUE(cache.audit().clean());
    EXPECT_EQ(cache.stats().hits, 3U);
    EXPECT_EQ(cache.least().value<int>(), 3);
  });
}

TEST(TraversalRace, VisitsEachLastingEntryOnceWhileOthersAreFreed) {
  explore({"unlock", "pin", "test", "reclaimer.scanned"}, [](Scheduler& scheduler) {
    Ledger ledger;
    Pool pool;
    std::optional passing(Ledger::open(pool));
    auto lasting = Ledger::open(pool);
    for (int key = 0; key < 4; ++key)
      (key % 2 == 0 ? *passing : lasting).put(key, ledger.plan(key));
    const bool lazily = scheduler.random(2) == 0;
    std::vector<int> seen;
    const auto visit = [&](const auto& entry) {
      Scheduler::yield();
      const int key = entry.template value<Witness>().key();
      if (key % 2 != 0) seen.push_back(key);
    };
    const auto traverse = [&] {
      if (!lazily) return static_cast<void>(pool.every(visit));
      for (const AnyEntry& entry : pool.evictable(Held::kSkip)) visit(entry);
    };
    const auto drop = [&] {
      passing->close(Duration::infinite());
      passing.reset();
    };
    scheduler.run({traverse, drop});
    EXPECT_EQ(seen, (std::vector{1, 3}));
  });
}

TEST(ExpiryRace, ALookupThatStartsAfterTheDeadlineMisses) {
  explore({"lookup.found", "pin", "lock", "remove.marking"}, [](Scheduler& scheduler) {
    Ledger ledger;
    FakeClock clock;
    Pool pool({.clock = clock.reader()});
    auto cache = Ledger::open(pool);
    cache.put(0, ledger.plan(0));
    Relaxed<bool> expired;
    const auto look = [&] {
      for (int i = 0; i < 2; ++i) {
        const bool too_late = expired.get();
        const Grip grip = cache.hold(0);
        EXPECT_TRUE(grip ? !too_late : expired.get());
      }
    };
    const auto age = [&] {
      cache.set_max_age(1s);
      clock.advance(1s);
      expired.set(true);
      Scheduler::yield();
      cache.reap_stale();
    };
    scheduler.run({look, look, age});
    EXPECT_EQ(ledger.cause(0), Cause::kExpired);
    EXPECT_STREQ(broken_invariant(pool), nullptr);
  });
}

}  // namespace
}  // namespace magazine::test
