// The space that a Disk takes in its folder and in its pool.

#include <algorithm>
#include <atomic>
#include <map>
#include <random>
#include <string>

#include "disk/key_index.h"
#include "disk/rig.h"
#include "disk/slot_table.h"
#include "support/allocations.h"
#include "support/seed.h"

namespace magazine::test::on_disk {
namespace {

TEST(DiskLimits, TheFilesNeverExceedMaxBytesAndTheOldestGoes) {
  constexpr uint64_t kMaxBytes = 64 << 10;
  const ScratchFolder folder;
  std::atomic<uint64_t> most{0};
  {
    const Interception measuring([&](SystemCall /*call*/) {
      most = std::max(most.load(), folder.bytes());
      return 0;
    });
    Life life(folder, {.cache = {.max_count = 50}, .disk = {.max_bytes = kMaxBytes}});
    life.fill(2000);
  }
  EXPECT_LE(std::max(most.load(), folder.bytes()), kMaxBytes);
  Life life(folder);
  EXPECT_EQ(life.cache.count(), 50);
  EXPECT_EQ(life.count_found(1000), 0);
  EXPECT_GT(life.count_found(2000), 0.6 * kMaxBytes / 100);
}

TEST(DiskLimits, ALowerLimitHoldsFromOpeningAndKeepsTheNewest) {
  const ScratchFolder folder;
  Life(folder, {.cache = {.max_count = 10}, .disk = {.max_bytes = 256 << 10}}).fill(1500);
  ASSERT_GT(folder.bytes(), 128 << 10);
  {
    Life life(folder, {.disk = {.max_bytes = 32 << 10}});
    EXPECT_LE(folder.bytes(), 32 << 10);
    EXPECT_THAT(life.disk.stats().start, testing::HasSubstr("dropped for max_bytes"));
    EXPECT_EQ(life.cache.count(), 10);
    EXPECT_GT(life.count_found(1500), 150);
  }
  EXPECT_LE(folder.bytes(), 32 << 10);
}

TEST(DiskLimits, ACloseSavesAHotEntryWhoseRecordItPushesOut) {
  const ScratchFolder folder;
  {
    Life life(folder, {.disk = {.max_bytes = 64 << 10}});
    life.fill(50, 1000);
    life.spill();
    EXPECT_EQ(life.count_found(10, 1000), 10);
    for (int key = 50; key < 70; ++key) life.cache.put(key, text_for(key, 1000));
  }
  EXPECT_EQ(Life(folder).cache.count(), 30);
}

TEST(DiskLimits, AValueThatCannotFitIsDroppedAndPushesNothingOut) {
  const ScratchFolder folder;
  Life life(folder, {.disk = {.max_bytes = 16 << 10}});
  life.fill(10);
  life.spill();
  life.cache.put(0, std::string(20'000, 'x'));
  life.spill();
  EXPECT_EQ(life.disk.stats().dropped, 1);
  EXPECT_EQ(life.count_found(10), 9);
}

TEST(DiskLimits, ItWritesLittleMoreThanTheValues) {
  const ScratchFolder folder;
  Life(folder, {.cache = {.max_count = 100}}).fill(1000, 200);
  EXPECT_LE(folder.bytes(), 1.2 * 1000 * 200);
}

TEST(DiskLimits, TheIndexAndTheQueueAreChargedToThePoolUntilItCloses) {
  constexpr uint64_t kPoolBytes = 4 << 20;
  constexpr int kCount = 20'000;
  const ScratchFolder folder;
  Life life(folder, {.pool = {.max_bytes = kPoolBytes}, .cache = {.max_count = 1}});
  const uint64_t for_queue = life.pool.heft();
  EXPECT_EQ(for_queue, kPoolBytes / 8);
  life.fill(kCount, 8);
  life.spill();
  EXPECT_EQ(life.disk.stats().count, kCount);
  EXPECT_GE(life.pool.heft() - for_queue, 24 * kCount);
  EXPECT_LE(life.pool.heft() - for_queue, 32 * kCount);
  EXPECT_TRUE(life.pool.audit().clean());
  EXPECT_TRUE(life.disk.close().ok());
  EXPECT_EQ(life.pool.heft(), 0);
}

TEST(DiskLimits, TheIndexLeavesRoomForEntriesAndFollowsThePoolsLimit) {
  const ScratchFolder folder;
  Life life(folder, {.pool = {.max_bytes = 256 << 10}});
  life.fill(12'000, 8);
  for (const uint64_t limit : {uint64_t{256} << 10, uint64_t{64} << 10}) {
    life.pool.set_max_heft(limit);
    EXPECT_TRUE(life.disk.flush().ok());
    EXPECT_LE(life.pool.heft(), limit);
    EXPECT_GE(life.cache.heft(), limit / 5);
    EXPECT_GT(life.disk.stats().count, limit / 100);
    EXPECT_EQ(life.find(0), kNowhere);
  }
}

TEST(DiskSlotTable, AgreesWithAMap) {
  using internal::disk::KeySlot;
  std::mt19937_64 random(seed());
  internal::disk::SlotTable<KeySlot> table;
  std::map<uint64_t, uint64_t> positions;
  uint64_t floor = 0;
  for (uint64_t position = 0; position < 20'000; ++position) {
    // Some crowd together at each end of the table.
    const uint64_t number = (random() % 600) + 1;
    const uint64_t hash = number < 40   ? number
                          : number < 80 ? -number
                                        : number * 0x9e3779b97f4a7c15;
    const KeySlot* slot = table.find(hash);
    const bool is_live = positions.contains(hash) && positions[hash] >= floor;
    ASSERT_EQ(slot != nullptr && slot->position >= floor, is_live);
    if (is_live) {
      ASSERT_EQ(slot->position, positions[hash]);
    }
    if (random() % 3 == 0) {
      table.erase(hash);
      positions.erase(hash);
    } else {
      table.put({hash, position}, floor);
      positions[hash] = position;
    }
    if (random() % 1000 == 0) floor = std::max(floor, position - (random() % (position + 1) % 500));
    if (random() % 1000 == 0) table.tidy(floor);
  }
}

TEST(DiskSlotTable, RoundsSizesUpByVeryLittle) {
  for (uint64_t size = 1; size <= uint64_t{1} << 40; size += (size / 100) + 1) {
    const uint64_t rounded = internal::disk::size_of_code(internal::disk::code_of_size(size));
    ASSERT_GE(rounded, size);
    ASSERT_LE(rounded, size + (size / 1000));
  }
}

}  // namespace
}  // namespace magazine::test::on_disk
