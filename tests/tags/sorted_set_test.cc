#include "base/sorted_set.h"

#include <gtest/gtest.h>

#include <random>
#include <set>

#include "support/allocations.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

TEST(SortedSet, AgreesWithAStdSetWhileAllocationsFail) {
  constexpr uint64_t kValues = 2000;
  std::mt19937_64 bits(seed());
  internal::SortedSet<uint64_t> set;
  std::set<uint64_t> model;
  for (int step = 0; step < scaled(60'000); ++step) {
    const uint64_t value = bits() % kValues;
    const bool is_growing = step / 10'000 % 2 == 0;
    const bool inserts = is_growing && bits() % 4 != 0;
    try {
      {
        const FailAllocation failure(bits() % 8);
        inserts ? set.insert(value) : set.erase(value);
      }
      inserts ? void(model.insert(value)) : void(model.erase(value));
    } catch (const std::bad_alloc&) {
      ASSERT_TRUE(inserts);
    }
    const uint64_t least = bits() % kValues;
    const auto found = model.lower_bound(least);
    ASSERT_EQ(set.first_from(least), found != model.end() ? std::optional(*found) : std::nullopt);
  }
}

TEST(SortedSet, GivesItsMemoryBackAsItThinsOut) {
  constexpr uint64_t kValues = 64'000;
  const int64_t before = live_bytes();
  internal::SortedSet<uint64_t> set;
  for (uint64_t value = 0; value < kValues; ++value) set.insert(value);
  EXPECT_LT(live_bytes() - before, 12 * kValues);
  for (uint64_t value = 0; value < kValues; ++value) {
    if (value % 32 != 0) set.erase(value);
  }
  EXPECT_LT(live_bytes() - before, 20 * kValues / 32);
  for (uint64_t value = 0; value < kValues; value += 32) set.erase(value);
  EXPECT_EQ(live_bytes(), before);
}

}  // namespace
}  // namespace magazine::test
