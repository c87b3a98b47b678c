// What stats() counts, and its three forms.

#include <gtest/gtest.h>

#include <chrono>
#include <nlohmann/json.hpp>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/str_split.h"
#include "core/helpers.h"
#include "support/fake_clock.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

class Statistics : public testing::Test {
 public:
  FakeClock clock;
  Pool pool{{.max_heft = 1000, .clock = clock.reader()}};
  Cache<int> pages = pool.cache<int>("pages", {.max_count = 50, .reserved_heft = 70});
  Cache<int> thumbs = pages.cache("thumbs");
};

TEST_F(Statistics, EachLookupIsAHitOrAMissButPeeksAreNeither) {
  EXPECT_EQ(pool.stats().hit_ratio(), 0);
  pages.hold(0);
  for (int round = 0; round < 3; ++round) {
    pages.hold(1, 1);
    pages.emplace(2);
    pages.load(3, [] { return 3; }).value();
    pages.peek(1);
    pages.contains(0);
  }
  pages.put(4, 4);
  const Stats stats = pool.stats();
  EXPECT_EQ(stats.hits, 6U);
  EXPECT_EQ(stats.misses, 4U);
  EXPECT_EQ(stats.inserts, 4U);
  EXPECT_EQ(stats.hit_ratio(), 0.6);
}

TEST_F(Statistics, FailedLoadsAreCounted) {
  pages.load(1, [] { return 1; }).value();
  EXPECT_FALSE(pages.load(2, []() -> absl::StatusOr<int> { return absl::AbortedError(""); }).ok());
  EXPECT_EQ(pool.stats().loads, 2U);
  EXPECT_EQ(pool.stats().load_failures, 1U);
}

TEST_F(Statistics, RemovalsAreCountedByCause) {
  put_range(thumbs, 0, 11);
  thumbs.shrink(10);
  for (const int key : {1, 2}) thumbs.hold(key).set_max_age(1s);
  clock.advance(1s);
  thumbs.reap_stale();
  for (const int key : {3, 4, 5}) thumbs.erase(key);
  put_keys(thumbs, {6, 7, 8, 9});
  thumbs.close();
  const Stats stats = pool.stats();
  EXPECT_EQ((std::vector{stats.evictions, stats.expirations, stats.removals, stats.replacements,
                         stats.closures}),
            (std::vector<uint64_t>{1, 2, 3, 4, 5}));
}

TEST_F(Statistics, HeldAndDetachedHeftCountEachEntryOnce) {
  pages.put(1, 1, 1);
  const Entry<int> held = thumbs.put(2, 2, 20);
  const Entry<int> held_again = held.share();
  Entry<int> detached = thumbs.put(3, 3, 300);
  detached.share().remove();
  const Stats stats = pool.stats();
  EXPECT_EQ((std::vector{stats.count, stats.held_count, stats.detached_count}),
            (std::vector<uint64_t>{2, 1, 1}));
  EXPECT_EQ((std::vector{stats.heft, stats.held_heft, stats.detached_heft}),
            (std::vector<uint64_t>{21, 20, 300}));
  detached.release();
  EXPECT_EQ(pool.stats().detached_heft, 0U);
}

TEST_F(Statistics, ParentsKeepWhatADestroyedSubCacheCounted) {
  thumbs.hold(1, 1);
  thumbs.hold(1);
  thumbs = Cache<int>();
  const Stats stats = pages.stats();
  EXPECT_TRUE(stats.children.empty());
  EXPECT_EQ((std::vector{stats.hits, stats.misses, stats.inserts, stats.closures}),
            (std::vector<uint64_t>{1, 1, 1, 1}));
}

TEST_F(Statistics, NoEventIsLostAcrossThreads) {
  const auto look_up = [&] {
    for (int n = 0; n < 2000; ++n) thumbs.hold(n % 7 == 0 ? n : 1, n);
  };
  for (int wave = 0; wave < 2; ++wave) {
    const std::array threads = {std::jthread(look_up), std::jthread(look_up)};
  }
  const Stats stats = pool.stats();
  EXPECT_EQ(stats.hits + stats.misses, 8000U);
  EXPECT_EQ(stats.inserts, stats.evictions + stats.count);
}

TEST_F(Statistics, StructJsonAndTextShowTheSameTree) {
  const auto users = pool.cache<int>("users");
  thumbs.put(1, 1, 123);
  const Stats stats = pool.stats();
  ASSERT_EQ(stats.children.size(), 2U);
  EXPECT_EQ(stats.children[0].reserved_heft, 70U);
  EXPECT_EQ(stats.children[0].children.at(0).path, "pages/thumbs");
  EXPECT_EQ(stats.children[1].heft, 0U);

  const nlohmann::json json = stats.to_json();
  EXPECT_EQ(json.at("max_heft"), 1000);
  EXPECT_TRUE(json.at("max_count").is_null());
  EXPECT_EQ(json.at("children").at(0).at("children").at(0).at("heft"), 123);
  EXPECT_EQ(json.at("children").at(0), pages.stats().to_json());

  const std::vector<std::string> rows = absl::StrSplit(stats.to_string(), '\n', absl::SkipEmpty());
  ASSERT_EQ(rows.size(), 5U);
  EXPECT_TRUE(mentions(rows[1], "123/1000"));
  EXPECT_TRUE(rows[2].starts_with("  pages"));
  EXPECT_TRUE(rows[3].starts_with("    thumbs"));
  EXPECT_TRUE(rows[4].starts_with("  users"));
}

}  // namespace
}  // namespace magazine::test
