// Races inside the parts of the store, driven without a cache so that they meet in every run.

#include <gtest/gtest.h>

#include <array>
#include <cstdint>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "concurrency/scheduler.h"
#include "store/hold_table.h"
#include "store/lane.h"
#include "store/table.h"
#include "support/hook_settings.h"

namespace magazine::test {
namespace {

using internal::Hold;
using internal::HoldTable;
using internal::Lane;
using internal::Node;
using internal::Table;

Table::Found search_for(Table table, Node& node, uint64_t hash) {
  return table.search(table.home(hash), hash,
                      [&](const Table::Slot& slot) { return slot == &node ? &node : nullptr; });
}

// The first home is full, so its writer and that of the second use the same slots under two locks.
TEST(TableRace, WritersOfTwoHomesShareABucket) {
  const Aims aims = {"table.claiming", "table.half_inserted", "table.half_erased",
                     "table.tag_matched"};
  explore(aims, [](Scheduler& scheduler) {
    constexpr std::array<uint64_t, 2> kHashes = {1, (uint64_t{1} << 63) | 2};
    const Table table = Table::create(2, Table::Source::kFastest);
    const absl::Cleanup destroy = [table] { table.destroy(); };
    std::array<Node, Table::kSlotsPerBucket + 1> lasting;
    for (Node& node : lasting) table.insert(table.bucket(0), node, kHashes[0]);
    std::array<Node, 2> passing;

    const auto write = [&](size_t home) {
      for (int round = 0; round < 3; ++round) {
        Table::Bucket& bucket = table.bucket(home);
        bucket.lock();
        table.insert(bucket, passing.at(home), kHashes.at(home));
        const Table::Found found = search_for(table, passing.at(home), kHashes.at(home));
        EXPECT_NE(found.node, nullptr) << "another writer took or cleared its slot";
        bucket.unlock(found.node != nullptr && round != 2 ? table.erase(bucket, *found.slot) : 0);
      }
    };
    const auto read = [&] {
      EXPECT_NE(search_for(table, lasting.back(), kHashes[0]).node, nullptr);
    };
    scheduler.run({[&] { write(0); }, [&] { write(1); }, read});
    for (size_t home = 0; home < 2; ++home) {
      EXPECT_NE(search_for(table, passing.at(home), kHashes.at(home)).node, nullptr);
    }
  });
}

TEST(TableRace, ABucketLockAdmitsOneWriter) {
  explore({"bucket.wait", "test"}, [](Scheduler& scheduler) {
    const Table table = Table::create(1, Table::Source::kFastest);
    const absl::Cleanup destroy = [table] { table.destroy(); };
    int inside = 0;
    const auto write = [&] {
      table.bucket(0).lock();
      EXPECT_EQ(++inside, 1);
      Scheduler::yield();
      --inside;
      table.bucket(0).unlock();
    };
    scheduler.run({write, write, write});
  });
}

TEST(RollRace, ALaneThatNamesANodeIsNeverStruckOff) {
  const auto scenario = [](Scheduler& scheduler) {
    const ForcedStripes strikes_often(2);
    const Node node;
    Lane lane(HoldTable::Traces::kNone);
    internal::LaneRegistry registry;
    registry.add(lane);
    const auto scan = [&] {
      bool is_listed = false;
      registry.for_each_listed([&](Lane& /*lane*/, const Node* /*node*/) { is_listed = true; });
      return is_listed;
    };
    const auto read = [&] {
      for (int round = 0; round < 4; ++round) {
        Hold& quick = lane.holds().quick().front();
        if (scheduler.random(2) == 0 || !lane.announce(quick, node, 0, {}, 0)) lane.protect(&node);
        Scheduler::yield();
        EXPECT_TRUE(scan());
        quick.vacate();
        lane.unprotect();
        Scheduler::yield();
      }
    };
    const auto strike = [&] {
      for (int round = 0; round < 6; ++round) {
        scan();
        Scheduler::yield();
      }
    };
    scheduler.run({read, strike, strike});
    for (int round = 0; round < 2; ++round) scan();
    EXPECT_FALSE(scan()) << "an idle lane stayed listed";
  };
  explore({"registry.leaving", "registry.found_idle", "test"}, scenario, 300);
}

TEST(HoldTableRace, AGroupIsPassedOverOnlyWhileItStaysVacant) {
  explore({"holds.group_scanned", "test"}, [](Scheduler& scheduler) {
    HoldTable table(HoldTable::Traces::kNone);
    const auto count_in_use = [&] {
      size_t count = 0;
      table.for_each([&](const Hold& hold, const internal::Trace* /*trace*/) {
        count += hold.is_vacant() ? 0U : 1U;
      });
      return count;
    };
    const auto own = [&] {
      for (int round = 0; round < 5; ++round) {
        std::vector<Hold*> taken(1 + scheduler.random(12));
        for (Hold*& hold : taken) (hold = &table.vacant())->word = 2;
        Scheduler::yield();
        EXPECT_EQ(count_in_use(), taken.size());
        for (Hold* hold : taken) hold->vacate();
        Scheduler::yield();
      }
    };
    const auto audit = [&] {
      for (int round = 0; round < 4; ++round) count_in_use();
    };
    scheduler.run({own, audit, audit});
  });
}

}  // namespace
}  // namespace magazine::test
