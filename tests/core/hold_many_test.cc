#include <gtest/gtest.h>

#include <array>
#include <cmath>
#include <ranges>
#include <stdexcept>
#include <string>
#include <vector>

#include "core/helpers.h"

namespace magazine::test {
namespace {

// Each value, or "-" for a miss.
template <class Keys>
std::string held_in_order(Cache<int>& cache, Keys&& keys) {
  std::string text;
  size_t calls = 0;
  cache.hold_many(keys, [&](size_t index, Entry<int> entry) {
    EXPECT_EQ(index, calls++);
    text += entry ? std::to_string(*entry) : "-";
  });
  return text;
}

TEST(HoldMany, IsHoldForEachKeyInOrder) {
  Cache<int> cache;
  put_range(cache, 0, 5);
  EXPECT_EQ(held_in_order(cache, std::array{3, 9, 1, 3}), "3-13");
  EXPECT_EQ(held_in_order(cache, std::vector<int>{}), "");
  EXPECT_EQ(keys_of(cache), "0 2 4 1 3");
  EXPECT_EQ(cache.stats().hits, 3U);
  EXPECT_EQ(cache.stats().misses, 1U);
}

TEST(HoldMany, TakesEveryKindOfKeyAndRange) {
  Cache<int> cache;
  const std::string long_key(100, 'k');
  cache.put(long_key, 1);
  cache.put(Key::of("a", 1), 2);
  EXPECT_EQ(held_in_order(cache, std::vector<std::string>{long_key, "other"}), "1-");
  EXPECT_EQ(held_in_order(cache, std::array{Key::of("a", 1), Key(long_key)}), "21");
  EXPECT_EQ(held_in_order(cache, std::vector{nlohmann::json::array({"a", 1})}), "2");
  const auto make_key = [](size_t size) { return std::string(size, 'k'); };
  const std::array<size_t, 3> sizes = {99, 100, 101};
  EXPECT_EQ(held_in_order(cache, std::views::transform(sizes, make_key)), "-1-");
}

TEST(HoldMany, LetsItsFunctionKeepEntriesAndChangeTheCache) {
  constexpr int kKeys = 1000;
  Cache<int> cache;
  cache.put(0, 0);
  std::vector<Entry<int>> kept;
  const uint32_t line = __LINE__ + 5;
  const auto keep_and_put_next = [&](size_t index, Entry<int> entry) {
    kept.push_back(std::move(entry));
    cache.put(index + 1, static_cast<int>(index) + 1);
  };
  cache.hold_many(std::views::iota(0, kKeys), keep_and_put_next);
  ASSERT_EQ(kept.size(), size_t{kKeys});
  EXPECT_EQ(*kept.back(), kKeys - 1);
  EXPECT_EQ(cache.audit().leaks.size(), size_t{kKeys});
  EXPECT_EQ(cache.audit().leaks.at(0).holders.at(0).line, line);
}

TEST(HoldMany, ThrowsForAnInvalidKeyInItsTurn) {
  Cache<int> cache;
  size_t calls = 0;
  const std::array keys = {1.0, 2.0, std::nan(""), 3.0};
  EXPECT_THROW(cache.hold_many(keys, [&](size_t /*index*/, Entry<int> /*entry*/) { ++calls; }),
               std::invalid_argument);
  EXPECT_EQ(calls, 2U);
}

}  // namespace
}  // namespace magazine::test
