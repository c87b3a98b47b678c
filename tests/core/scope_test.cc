// The calls that a Pool and a Cache share, and the tree that they cover.

#include <gtest/gtest.h>

#include <optional>
#include <ranges>
#include <stdexcept>
#include <string>
#include <thread>
#include <tuple>

#include "core/helpers.h"

namespace magazine::test {
namespace {

static_assert(std::ranges::input_range<Evictable>);

std::tuple<uint64_t, uint64_t, bool> fields_of(const Evicted& evicted) {
  const auto [count, heft, blocked] = evicted;
  return {count, heft, blocked};
}

// Keys 1 to 6 in order of use, each of heft 10, spread over three caches.
class ScopeTree : public testing::Test {
 public:
  ScopeTree() {
    for (const int key : {1, 4}) {
      pages.put(key, key, 10);
      thumbs.put(key + 1, "thumb", 10);
      users.put(key + 2, key + 2, 10);
    }
  }

  Pool pool;
  Cache<int> pages = pool.cache<int>("pages");
  Cache<std::string> thumbs = pages.cache<std::string>("thumbs");
  Cache<int> users = pool.cache<int>("users");
};

TEST_F(ScopeTree, TotalsAndOrderCoverDescendants) {
  EXPECT_EQ(pool.count(), 6U);
  EXPECT_EQ(pages.heft(), 40U);
  EXPECT_EQ(thumbs.heft(), 20U);
  thumbs.hold(2);
  EXPECT_EQ(keys_of(pool), "1 3 4 5 6 2");
  EXPECT_EQ(keys_of(pages), "1 4 5 2");
}

TEST_F(ScopeTree, ASubCacheTouchesNothingAboveOrBeside) {
  EXPECT_EQ(thumbs.least().key(), Key(2));
  thumbs.shrink(1);
  EXPECT_EQ(users.clear(), 2U);
  thumbs.set_max_heft(0);
  EXPECT_EQ(keys_of(pool), "1 4");
}

TEST_F(ScopeTree, NamesAreUniqueAmongOpenSiblings) {
  const auto duplicate = [&] { std::ignore = pages.cache<int>("thumbs"); };
  EXPECT_TRUE(mentions(thrown_by<std::invalid_argument>(duplicate), "pages/thumbs"));
  EXPECT_EQ(users.cache("thumbs").stats().path, "users/thumbs");
  thumbs.close();
  const auto reopened = pages.cache<int>("thumbs");
  thumbs = pages.cache<std::string>("other");  // The old one must not give up the name again.
  EXPECT_THROW(duplicate(), std::invalid_argument);
}

TEST_F(ScopeTree, UnnamedCachesNeverClash) {
  const Cache<int> named = users.cache("#1");
  const Cache<int> first = users.cache();
  const Cache<int> second = users.cache();
  EXPECT_NE(first.stats().path, named.stats().path);
  EXPECT_NE(first.stats().path, second.stats().path);
}

TEST_F(ScopeTree, ShrinkAndPurgeStopAtOrBelowTheirTarget) {
  EXPECT_EQ(fields_of(pool.shrink(6)), fields_of({}));
  EXPECT_EQ(fields_of(pool.shrink(5)), fields_of({1, 10, false}));
  EXPECT_EQ(fields_of(pool.purge(35)), fields_of({2, 20, false}));
  EXPECT_EQ(keys_of(pool), "4 5 6");
}

TEST_F(ScopeTree, AHeldEntryStopsEvictionOrIsSkipped) {
  const auto held = users.peek(3);
  EXPECT_EQ(fields_of(pool.shrink(0)), fields_of({2, 20, true}));
  EXPECT_EQ(fields_of(pool.purge(30, Held::kSkip)), fields_of({1, 10, false}));
  EXPECT_EQ(fields_of(pool.purge(0)), fields_of({0, 0, true}));
  EXPECT_EQ(fields_of(pool.shrink(0, Held::kSkip)), fields_of({2, 20, true}));
  EXPECT_EQ(keys_of(pool), "3");
}

TEST_F(ScopeTree, EvictWhileEndsAtTheFirstRefusalOrHeldEntry) {
  const auto not_five = [](const EntryView& view) { return view.key() != Key(5); };
  const auto held = thumbs.peek(2);
  EXPECT_EQ(fields_of(pool.evict_while(not_five)), fields_of({1, 10, true}));
  EXPECT_EQ(fields_of(pool.evict_while(not_five, Held::kSkip)), fields_of({2, 20, false}));
  EXPECT_EQ(keys_of(pool), "2 5 6");
}

TEST_F(ScopeTree, PredicatesMayKeepState) {
  EXPECT_EQ(pool.evict_while([left = 2](const auto&) mutable { return left-- > 0; }).count, 2U);
  EXPECT_EQ(pool.erase_if([odd = false](EntryView) mutable { return odd = !odd; }), 2U);
  EXPECT_EQ(keys_of(pool), "4 6");
}

TEST_F(ScopeTree, LeastHoldsTheOldestWithoutTouchingIt) {
  AnyEntry least = pool.least();
  EXPECT_EQ(least.value<int>(), 1);
  EXPECT_FALSE(pool.least());
  least.release();
  pool.least().remove();
  EXPECT_EQ(keys_of(pool), "2 3 4 5 6");
  pool.clear();
  EXPECT_FALSE(pool.least());
}

TEST_F(ScopeTree, UntypedEntriesCheckTheValueType) {
  const auto check = [](const auto& any) {
    EXPECT_EQ(any.template value<std::string>(), "thumb");
    EXPECT_EQ(any.template value_if<std::string>(), &any.template value<std::string>());
    EXPECT_EQ(any.template value_if<int>(), nullptr);
    EXPECT_EQ(any.heft(), 10U);
    EXPECT_EQ(any.cache_path(), "pages/thumbs");
    const std::string error = thrown_by<std::logic_error>([&] { any.template value<double>(); });
    EXPECT_TRUE(mentions(error, "pages/thumbs"));
    EXPECT_TRUE(mentions(error, "double"));
  };
  check(thumbs.least().share());
  EXPECT_TRUE(thumbs.every(check));
}

TEST_F(ScopeTree, EvictableLetsTheLoopRemoveReleaseOrBreak) {
  std::string seen;
  for (auto&& entry : pool.evictable()) {
    seen += entry.key().str();
    if (entry.key() == Key(4)) break;
    entry.key() == Key(2) ? entry.remove() : entry.release();
  }
  EXPECT_EQ(seen, "1234");
  EXPECT_EQ(keys_of(pool), "1 3 4 5 6");
  EXPECT_TRUE(pool.audit().clean());
}

TEST_F(ScopeTree, EvictableStopsAtOrSkipsAHeldEntry) {
  const auto held = users.peek(3);
  EXPECT_EQ(std::ranges::distance(pool.evictable()), 2);
  EXPECT_EQ(std::ranges::distance(pool.evictable(Held::kSkip)), 5);
}

TEST_F(ScopeTree, EvictableHoldsOnlyItsCurrentEntry) {
  AnyEntry kept;
  for (auto&& entry : pool.evictable()) {
    EXPECT_EQ(pool.stats().held_count, 1U);
    if (entry.key() == Key(6)) kept = std::move(entry);
  }
  EXPECT_EQ(kept.value<int>(), 6);
}

TEST_F(ScopeTree, EvictableEndsThoughAnotherThreadKeepsWriting) {
  int yielded = 0;
  for (auto&& entry : pages.evictable()) {
    std::thread([&] {
      pages.hold(entry.key());
      pages.put(100 + yielded, 0);
    }).join();
    ASSERT_LE(++yielded, 4);
  }
  EXPECT_EQ(yielded, 4);
}

TEST_F(ScopeTree, EvictableSurvivesTheDestructionOfWhatItWalks) {
  std::string seen;
  for (auto&& entry : pool.evictable()) {
    seen += entry.key().str();
    if (entry.key() != Key(1)) continue;
    const auto gone = std::make_tuple(std::move(thumbs), std::move(pool));
  }
  EXPECT_EQ(seen, "1346");
}

TEST_F(ScopeTree, EveryAndReduceVisitHeldEntriesAndKeepTheOrder) {
  const auto held = thumbs.peek(2);
  const auto add = [](uint64_t sum, const EntryView& view) { return sum + view.heft(); };
  EXPECT_EQ(pages.reduce(add, uint64_t{2}), 42U);
  int visits = 0;
  EXPECT_FALSE(pool.every([&](const EntryView& /*view*/) { return ++visits < 3; }));
  EXPECT_EQ(visits, 3);
  EXPECT_EQ(keys_of(pool), "1 2 3 4 5 6");
}

TEST_F(ScopeTree, EveryVisitsEachEntryOnceWhileItsCallbackChangesThem) {
  std::string seen;
  pool.every([&](const EntryView& view) {
    seen += view.key().str();
    pages.hold(view.key());
    pages.put(view.key().str(), 0);
    users.clear();
  });
  EXPECT_EQ(seen, "1245");
}

TEST_F(ScopeTree, EraseIfAndClearRemoveHeldEntriesToo) {
  const auto thumb = thumbs.hold(2);
  const auto user = users.hold(3);
  EXPECT_EQ(pool.erase_if([](const EntryView& view) { return view.value_if<std::string>(); }), 2U);
  EXPECT_EQ(pool.clear(), 4U);
  EXPECT_EQ(pool.heft(), 0U);
  EXPECT_EQ(*thumb, "thumb");
  EXPECT_EQ(*user, 3);
}

TEST_F(ScopeTree, NewLimitsApplyBeforeTheyReturn) {
  pool.set_max_count(5);
  pages.set_max_heft(20);
  EXPECT_EQ(keys_of(pool), "3 4 5 6");
  EXPECT_EQ(pool.max_count(), 5U);
  EXPECT_EQ(pages.max_heft(), 20U);
}

TEST(UseOrder, IsExactOnOneThreadAfterAnyNumberOfHits) {
  Cache<int> cache({.max_count = 1000});
  put_range(cache, 0, 1000);
  for (int key = 999; key >= 0; --key) cache.hold(key);
  for (int key = 999; key >= 0; --key) {
    ASSERT_TRUE(cache.contains(key));
    cache.put(2000 + key, 0);
    ASSERT_FALSE(cache.contains(key));
  }
}

TEST(UseOrder, IsExactAcrossThreadsWithExactRecency) {
  Pool pool({.exact_recency = true});
  auto cache = pool.cache<int>("c");
  put_keys(cache, {1, 2, 3, 4});
  cache.hold(3);
  std::thread([&] { cache.hold(1); }).join();
  cache.hold(4);
  std::thread([&] { cache.hold(2); }).join();
  EXPECT_EQ(keys_of(pool), "3 1 4 2");
}

}  // namespace
}  // namespace magazine::test
