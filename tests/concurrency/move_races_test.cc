// Races with the moving of Bytes.

#include <gtest/gtest.h>

#include <atomic>
#include <functional>
#include <vector>

#include "concurrency/scheduler.h"
#include "engine/core.h"
#include "pages/sparse_pool.h"
#include "support/hook_settings.h"
#include "support/point_watcher.h"

namespace magazine::test {
namespace {

constexpr int kMovedKeys = 64;
constexpr int kStep = SparsePool::kKeptOneIn;

// One thread thins the pool out, while `use` is given each key that is kept, again and again.
void race_moves(const Aims& aims, const std::function<void(SparsePool&, int)>& use) {
  const auto scenario = [&](Scheduler& scheduler) {
    SparsePool sparse({}, kMovedKeys);
    sparse.fill();
    std::atomic<bool> is_thin = false;
    const auto thin_out = [&] {
      sparse.thin_out();
      is_thin = true;
    };
    const auto use_all = [&] {
      for (int round = 0; round < 6 && !is_thin; ++round) {
        for (int key = 0; key < kMovedKeys; key += kStep) use(sparse, key);
      }
    };
    const ForcedStripes stripes(static_cast<uint32_t>(2 * scheduler.random(2)));
    scheduler.run({thin_out, use_all});
    EXPECT_EQ(sparse.cache.count(), kMovedKeys / kStep);
    EXPECT_STREQ(broken_invariant(sparse.pool), nullptr);
  };
  explore(aims, scenario, 30);
}

TEST(MoveRace, ALookupNeverMissesAndItsEntryStaysCached) {
  race_moves({"move.claiming", "move.claimed", "lookup.found"}, [](SparsePool& sparse, int key) {
    EXPECT_TRUE(sparse.cache.contains(key));
    const Entry<Bytes> entry = sparse.cache.hold(key);
    ASSERT_TRUE(entry);
    EXPECT_EQ(entry->view(), text_for(key, SparsePool::kSize));
    EXPECT_EQ(sparse.cache.peek(key)->data(), entry->data());
  });
}

TEST(MoveRace, AnEntryThatIsHeldWhileItIsBeingClaimedStays) {
  SparsePool sparse({}, kMovedKeys);
  sparse.fill();
  std::vector<Entry<Bytes>> held;
  {
    const PointWatcher watcher([&](std::string_view point) {
      if (point != "move.claiming" || !held.empty()) return;
      on_another_thread([&] {
        for (int key = 0; key < kMovedKeys; ++key) held.push_back(sparse.cache.hold(key));
      });
    });
    sparse.thin_out();
  }
  ASSERT_EQ(held.size(), kMovedKeys);
  for (int key = 0; key < kMovedKeys; key += kStep) {
    EXPECT_EQ(sparse.cache.peek(key)->data(), held[static_cast<size_t>(key)]->data());
  }
  EXPECT_EQ(sparse.cache.stats().held_count, kMovedKeys / kStep);
}

TEST(MoveRace, AWriteReplacesExactlyOneEntry) {
  race_moves({"move.claimed", "pages.releasing"}, [](SparsePool& sparse, int key) {
    const std::string text = text_for(key, SparsePool::kSize);
    EXPECT_TRUE(sparse.cache.replace(sparse.cache.hold(key), text));
    EXPECT_EQ(sparse.cache.put(key, text)->view(), text);
  });
}

// The pool is large enough that threads hand their freed cells over before any are freed.
TEST(MoveRace, NoCellIsLostBetweenThreadsThatFreeThem) {
  const auto scenario = [](Scheduler& scheduler) {
    SparsePool sparse({}, 0);
    for (int key = 0; key < 100; ++key) sparse.cache.put(-key, text_for(key, 10'000));
    const auto overwrite = [&] {
      for (int write = 0; write < 12; ++write) sparse.cache.put(1, "small");
    };
    scheduler.run({overwrite, overwrite});
    sparse.cache.clear();
    EXPECT_EQ(sparse.pool.stats().own_pages, 0);
  };
  explore({"reclaimer.handing_over"}, scenario, 20);
}

TEST(DraftRace, NoRoomStaysSetAsideForValuesThatHaveBeenWritten) {
  const auto scenario = [](Scheduler& scheduler) {
    constexpr size_t kLarge = 512 << 10;
    SparsePool sparse({}, 0);
    const auto write = [&] {
      const auto pause = [](std::span<char> /*place*/) { Scheduler::yield("filling"); };
      sparse.cache.put(1, Bytes::fill(kLarge, pause));
    };
    scheduler.run({write, write, write, write});
    EXPECT_EQ(internal::Access::core(sparse.pool).pool.counted_draft_bytes, 0);
  };
  explore({"drafts.counting", "filling"}, scenario, 100);
}

}  // namespace
}  // namespace magazine::test
