// Entries with tags, and what invalidate() removes.

#include <gtest/gtest.h>

#include <chrono>
#include <map>
#include <nlohmann/json.hpp>
#include <random>
#include <set>
#include <stdexcept>

#include "magazine/lru_map.h"
#include "support/allocations.h"
#include "support/point_watcher.h"
#include "support/seed.h"
#include "tags/tagged.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

TEST_F(Tags, InvalidateRemovesTheEntriesThatHaveTheTagInEveryCache) {
  Cache<int> rows = pool.cache<int>("rows");
  Cache<int> pages = pool.cache<int>("pages");
  std::vector<Cause> causes;
  rows.on_remove([&](const Key& /*key*/, int& /*value*/, Cause cause) { causes.push_back(cause); });
  Entry<int> held = rows.put(1, tagged(10, {"a", "b"}));
  rows.put(2, tagged(20, {"b"}));
  pages.put(3, tagged(30, {"a"}));
  pages.put(4, 40);

  EXPECT_EQ(pool.invalidate("a"), 2);
  EXPECT_EQ(keys_of(pool), "2 4");
  EXPECT_EQ(*held, 10);
  EXPECT_EQ(text_of(held.tags()), R"("a" "b")");
  held.release();
  EXPECT_EQ(causes, std::vector{Cause::kRemoved});
  EXPECT_EQ(pool.invalidate("a"), 0);
  EXPECT_EQ(pool.invalidate("b"), 1);
  EXPECT_EQ(pool.stats().removals, 3);
}

TEST_F(Tags, InvalidateCoversOnlyItsScope) {
  Cache<int> before = pool.cache<int>();
  Cache<int> tenant = pool.cache<int>();
  Cache<int> between = pool.cache<int>();
  Cache<int> inner = tenant.cache();
  int key = 0;
  for (Cache<int>* cache : {&before, &tenant, &between, &inner})
    cache->put(++key, tagged(0, {"a"}));
  EXPECT_EQ(between.invalidate("a"), 1);
  EXPECT_EQ(keys_of(pool), "1 2 4");
  EXPECT_EQ(tenant.invalidate("a"), 2);
  EXPECT_EQ(keys_of(pool), "1");
}

TEST_F(Tags, AreKeysComparedByValue) {
  Cache<int> cache = pool.cache<int>();
  const std::string long_tag(5000, 'x');
  cache.put(1, Item<int>{.value = 1, .tags = {Key(7), Key(7.0), Key(""), Key(long_tag), Key(7)}});
  cache.put(2, Item<int>{.value = 2, .tags = {Key(nlohmann::json{{"a", 1}, {"b", 2}}), Key("7")}});
  EXPECT_EQ(cache.peek(1).tags(), (std::vector{Key(7), Key(""), Key(long_tag)}));
  EXPECT_EQ(pool.invalidate(7.0F), 1);
  EXPECT_EQ(pool.invalidate(nlohmann::ordered_json{{"b", 2}, {"a", 1}}), 1);
}

TEST_F(Tags, ShowOnEveryKindOfEntry) {
  Cache<int> cache = pool.cache<int>();
  cache.put(1, tagged(1, {"a"}));
  EXPECT_EQ(text_of(pool.least().tags()), R"("a")");
  EXPECT_TRUE(pool.every([](const EntryView& view) { return view.tags().size() == 1; }));
  EXPECT_TRUE(cache.put(2, 2).tags().empty());
  EXPECT_THROW(Entry<int>().tags(), std::logic_error);
}

TEST_F(Tags, UpdateKeepsThemUnlessItReturnsAnItem) {
  Cache<int> cache = pool.cache<int>();
  cache.put(1, tagged(1, {"a"}));
  EXPECT_EQ(text_of(cache.update(1, [](const int* old) { return *old + 1; }).tags()), R"("a")");
  EXPECT_EQ(text_of(cache.update(1, [](const int*) { return tagged(3, {"b"}); }).tags()), R"("b")");
  EXPECT_EQ(pool.invalidate("a"), 0);
  EXPECT_TRUE(cache.put(1, 4).tags().empty());
  EXPECT_EQ(pool.invalidate("b"), 0);
}

TEST_F(Tags, WorkInAnLruMap) {
  LruMap<int, int> map(pool, "map", 10);
  EXPECT_EQ(map.set_if_null(1, [] { return tagged(1, {"a"}); }).value(), 1);
  EXPECT_EQ(map.update(1, [](const int* old) { return *old + 1; }), 2);
  map.update(2, [](const int* /*old*/) { return tagged(2, {"a"}); });
  EXPECT_EQ(pool.invalidate("a"), 2);
}

TEST_F(Tags, LastThroughALaterAgeAndAWideHeft) {
  constexpr uint64_t kWide = uint64_t{1} << 40;
  Cache<int> cache = pool.cache<int>();
  const Entry<int> entry = cache.put(1, Item<int>{.value = 1, .heft = kWide, .tags = {Key("a")}});
  entry.set_max_age(1h);
  EXPECT_EQ(entry.heft(), kWide);
  entry.set_heft(kWide + 1);
  EXPECT_EQ(pool.heft(), kWide + 1);
  EXPECT_EQ(text_of(entry.tags()), R"("a")");
  EXPECT_EQ(pool.invalidate("a"), 1);
  EXPECT_EQ(pool.heft(), 0);
}

TEST_F(Tags, AnEntryThatHasExpiredIsNotCounted) {
  Cache<int> cache = pool.cache<int>("aged", {.max_age = 1s});
  cache.put(1, tagged(1, {"a"}));
  clock.advance(1s);
  EXPECT_EQ(pool.invalidate("a"), 0);
  EXPECT_EQ(pool.stats().expirations, 1);
}

TEST_F(Tags, TooManyOrAnInvalidOneChangeNothing) {
  Cache<std::string> cache = pool.cache<std::string>();
  Item<std::string> item{.value = "old", .tags = row_tags(0, 1024)};
  item.tags.push_back(item.tags.front());
  EXPECT_EQ(cache.put(1, item).tags().size(), 1024);

  item = {.value = "new", .tags = row_tags(0, 1025)};
  const auto put = [&] { cache.put(1, std::move(item)); };
  EXPECT_TRUE(mentions(thrown_by<std::invalid_argument>(put), "at most 1024"));
  EXPECT_EQ(item.value, "new");
  EXPECT_THROW(std::ignore = cache.load(2, [&] { return item; }), std::invalid_argument);
  EXPECT_THROW(pool.invalidate(std::nan("")), std::invalid_argument);
  EXPECT_EQ(*cache.peek(1), "old");
  EXPECT_EQ(pool.count(), 1);
}

TEST_F(Tags, AnUpdateDoesNotEscapeAnInvalidateThatHasBegun) {
  constexpr int kKeys = 1000;
  const auto keeping_tags = [](const int* old) { return old != nullptr ? *old : 0; };
  const auto changing_tags = [&](const int* old) { return tagged(keeping_tags(old), {"b"}); };
  Cache<int> cache = pool.cache<int>();
  for (int key = 0; key < kKeys; ++key) cache.put(key, tagged(1, {"a"}));
  bool has_updated = false;
  cache.on_remove([&](const Key& /*key*/, int& /*value*/, Cause /*cause*/) {
    if (std::exchange(has_updated, true)) return;
    EXPECT_GT(cache.count(), 0) << "it lets others in between its batches";
    for (int key = 0; key < kKeys; ++key) {
      key % 2 == 0 ? cache.update(key, keeping_tags) : cache.update(key, changing_tags);
    }
  });
  EXPECT_EQ(pool.invalidate("a"), kKeys);
  cache.on_remove(nullptr);
  for (int key = 0; key < kKeys; ++key) ASSERT_EQ(cached(cache, key), 0) << key;
}

TEST_F(Tags, InvalidateTakesNoLongerBesideManyOthers) {
  std::vector<Cache<int>> caches;
  for (int i = 0; i < 300; ++i) caches.emplace_back(pool.cache<int>()).put(0, tagged(0, {"all"}));
  Cache<int> parent = pool.cache<int>();
  Cache<int> child = parent.cache();
  child.put(0, tagged(0, {"big", "all", "rare"}));
  child.put(1, tagged(0, {"all"}));
  child.put(2, tagged(0, {"rare"}));
  for (int key = 1; key < 5000; ++key) caches.front().put(key, tagged(0, {"big"}));
  EXPECT_EQ(count_passes("lock", [&] { EXPECT_EQ(parent.invalidate("big"), 1); }), 1);
  EXPECT_EQ(count_passes("lock", [&] { EXPECT_EQ(child.invalidate("all"), 1); }), 1);
  EXPECT_EQ(count_passes("lock", [&] { EXPECT_EQ(pool.invalidate("rare"), 1); }), 1);
}

TEST_F(Tags, AgreeWithAModelThroughEvictionAndReplacement) {
  Cache<int> cache = pool.cache<int>("model", {.max_count = 600});
  std::map<int, std::set<int>> model;
  cache.on_remove([&](const Key& key, int& /*value*/, Cause cause) {
    if (cause == Cause::kEvicted) model.erase(key.json().get<int>());
  });
  std::mt19937_64 bits(seed());
  const auto below = [&](uint64_t bound) { return static_cast<int>(bits() % bound); };
  for (int step = 0; step < scaled(20'000); ++step) {
    const int tag = below(1U << below(10));
    if (below(200) == 0) {
      const auto has_tag = [tag](const auto& entry) { return entry.second.contains(tag); };
      ASSERT_EQ(pool.invalidate(tag), std::erase_if(model, has_tag));
      ASSERT_EQ(pool.count(), model.size());
    } else {
      const int key = below(1000);
      const std::set<int>& tags = model[key] = {tag, below(1000), below(1000)};
      cache.put(key, Item<int>{.value = 0, .tags = {tags.begin(), tags.end()}});
    }
  }
  cache.on_remove(nullptr);
}

TEST(TagsInBytes, KeepAPoolWithinATenthOfItsLimit) {
  constexpr int64_t kLimit = 4 << 20;
  // live_bytes() misses what malloc adds to a block, and an entry has two: itself and its tags.
  const int64_t without_block = live_bytes();
  const std::vector<char> block(32);
  const auto unseen = static_cast<int64_t>(owned_bytes(block)) - (live_bytes() - without_block);
  for (const int each : {1, 4, 1024}) {
    const int64_t before = live_bytes();
    Cache<int> cache({.max_bytes = kLimit});
    for (int row = 0; row < 120'000; row += each) {
      cache.put(row, Item<int>{.value = 0, .tags = row_tags(row, each)});
    }
    EXPECT_GT(cache.stats().evictions, 0);
    const int64_t taken =
        live_bytes() - before + (2 * unseen * static_cast<int64_t>(cache.count()));
    EXPECT_NEAR(static_cast<double>(taken), kLimit, 0.1 * kLimit) << each;
    cache.clear();
    EXPECT_LT(live_bytes() - before, kLimit / 20) << each;
  }
}

TEST(TagsInBytes, EachFurtherOneWeighsUnder48) {
  Cache<int> cache({.max_bytes = 1 << 20});
  const auto heft_with = [&](int count) {
    return cache.put(0, Item<int>{.value = 0, .tags = row_tags(100'000, count)}).heft();
  };
  EXPECT_EQ(heft_with(0), cache.put(0, 0).heft());
  EXPECT_LT(heft_with(9) - heft_with(1), 8 * 48);
}

TEST_F(Tags, APutThatRunsOutOfMemoryChangesNothing) {
  Cache<int> cache = pool.cache<int>();
  for (int round = 0; round < 8; ++round) {
    const Item<int> item{.value = round, .tags = row_tags(0, 200)};
    for (uint64_t nth = 0; !cache.contains(round); ++nth) {
      try {
        const FailAllocation failure(nth, FailAllocation::Mode::kFromThenOn);
        cache.put(round, item);
      } catch (const std::bad_alloc&) {
        ASSERT_EQ(cache.count(), round);
      }
    }
  }
  const Key tag = Key::of("row", 7);
  uint64_t removed = 0;
  {
    const FailAllocation failure(0, FailAllocation::Mode::kFromThenOn);
    removed = pool.invalidate(tag);
  }
  EXPECT_EQ(removed, 8);
  for (const Key& other : row_tags(0, 200)) ASSERT_EQ(pool.invalidate(other), 0);
}

}  // namespace
}  // namespace magazine::test
