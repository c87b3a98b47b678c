#include "order/history.h"

#include <gtest/gtest.h>

#include <deque>

namespace magazine::internal {
namespace {

// The figures in docs/api.md.
constexpr size_t kHistoryBucketBytes = 96;
constexpr size_t kHistoryBaseBytes = 4 * kHistoryBucketBytes;
constexpr size_t kHistoryBytesPerEntry = 36;

uint64_t spread_bits(uint64_t number) { return number * 0x9E3779B97F4A7C15; }

void add_ghosts(History& history, uint64_t ghosts, uint64_t own, uint64_t rivals) {
  for (uint64_t number = 1; number <= ghosts; ++number) {
    history.fit(own, rivals, 1);
    history.add(spread_bits(number), {static_cast<Rank>(number), number % 2 == 0}, 0);
  }
}

TEST(History, GivesEachGhostBackOnceAfterGrowing) {
  uint64_t loans = 0;
  History history(loans);
  add_ghosts(history, 300, 1000, 1000);
  for (uint64_t number = 1; number <= 300; ++number) {
    const std::optional<Ghost> ghost = history.take(spread_bits(number));
    ASSERT_TRUE(ghost) << number;
    EXPECT_EQ(ghost->stamp, static_cast<Rank>(number));
    EXPECT_EQ(ghost->left_window, number % 2 == 0);
    EXPECT_FALSE(history.take(spread_bits(number)));
  }
  EXPECT_FALSE(history.take(spread_bits(301)));
}

TEST(History, KeepsRecentGhostsAndAFewOldOnes) {
  uint64_t loans = 0;
  History history(loans);
  add_ghosts(history, 50'000, 1000, 1000);
  const auto found_among = [&](uint64_t first, uint64_t last) {
    int found = 0;
    for (uint64_t number = first; number <= last; ++number) {
      found += history.take(spread_bits(number)) ? 1 : 0;
    }
    return found;
  };
  EXPECT_GT(found_among(49'001, 50'000), 950);
  EXPECT_GT(found_among(30'000, 40'000), 0);
}

TEST(History, FollowsTheSizeOfItsCacheUpAndDown) {
  uint64_t loans = 0;
  History history(loans);
  add_ghosts(history, 50'000, 8000, 8000);
  EXPECT_EQ(history.bytes(), kHistoryBaseBytes + 8000 * kHistoryBytesPerEntry);
  for (uint64_t count = 8000; count >= 80; --count) history.fit(count, count, 1);
  EXPECT_LE(history.bytes(),
            (kHistoryBaseBytes + 80 * kHistoryBytesPerEntry) * 9 / 8 + kHistoryBucketBytes);
  history.clear();
  EXPECT_EQ(history.bytes(), 0U);
  EXPECT_EQ(loans, 0U);
}

TEST(History, KeepsItsSizeWhileTheCountWavers) {
  uint64_t loans = 0;
  History history(loans);
  add_ghosts(history, 20, 3, 2);
  const size_t bytes = history.bytes();
  history.fit(2, 2, 1);
  EXPECT_EQ(history.bytes(), bytes);
}

TEST(History, ManySmallCachesBorrowNoMoreThanOneLargeCacheEarns) {
  constexpr uint64_t kCaches = 10'000;
  constexpr uint64_t kRivals = 80'000;
  uint64_t loans = 0;
  std::deque<History> histories;
  size_t bytes = 0;
  for (uint64_t cache = 0; cache < kCaches; ++cache) {
    History& history = histories.emplace_back(loans);
    add_ghosts(history, cache < 30 ? 20'000 : 20, 1, kRivals);
    bytes += history.bytes();
  }
  EXPECT_GT(histories.front().bytes(), kRivals * kHistoryBytesPerEntry / 3);
  EXPECT_LE(bytes, kCaches * kHistoryBaseBytes + kRivals * kHistoryBytesPerEntry);
  histories.clear();
  EXPECT_EQ(loans, 0U);
}

}  // namespace
}  // namespace magazine::internal
