// The calls on a Cache and its entries.

#include <gtest/gtest.h>

#include <array>
#include <atomic>
#include <memory>
#include <mutex>
#include <nlohmann/json.hpp>
#include <stdexcept>
#include <string>
#include <thread>
#include <type_traits>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "core/helpers.h"
#include "support/allocations.h"

namespace magazine::test {
namespace {

static_assert(std::is_nothrow_move_constructible_v<Pool> && !std::is_copy_constructible_v<Pool>);
static_assert(std::is_nothrow_move_assignable_v<Cache<int>>);
static_assert(!std::is_copy_constructible_v<Cache<int>>);
static_assert(std::is_nothrow_move_assignable_v<Entry<int>>);
static_assert(!std::is_copy_constructible_v<Entry<int>> && !std::is_copy_constructible_v<AnyEntry>);
static_assert(!std::is_convertible_v<Entry<int>, bool>);

TEST(CacheCalls, HoldCreatesOnlyOnAMiss) {
  Cache<std::string> cache;
  EXPECT_FALSE(cache.hold("a"));
  const auto first = cache.hold("a", "first", 3);
  const auto second = cache.hold("a", "second", 9);
  EXPECT_TRUE(first.created());
  EXPECT_FALSE(second.created());
  EXPECT_EQ(&*first, &second.value());
  EXPECT_EQ(*second, "first");
  EXPECT_EQ(second->size(), 5U);
  EXPECT_EQ(second.key(), Key("a"));
  EXPECT_EQ(cache.heft(), 3U);
}

TEST(CacheCalls, AHitLeavesTheInitialValueWithTheCaller) {
  Cache<std::unique_ptr<int>> cache;
  cache.hold(1, std::make_unique<int>(1));
  auto spare = std::make_unique<int>(2);
  EXPECT_EQ(**cache.hold(1, std::move(spare)), 1);
  EXPECT_NE(spare, nullptr);  // NOLINT(bugprone-use-after-move)
}

TEST(CacheCalls, RacingCreatorsAllGetTheOneWinner) {
  Cache<int> cache;
  Entry<int> rival;
  cache.weigh_with([&](int value) {
    if (value == 1) std::thread([&] { rival = cache.hold("k", 2); }).join();
    return 1U;
  });
  const Entry<int> mine = cache.hold("k", 1);
  EXPECT_EQ(&*mine, &*rival);
  EXPECT_TRUE(rival.created());
  EXPECT_FALSE(mine.created());
  EXPECT_EQ(cache.count(), 1U);
}

TEST(CacheCalls, EmplaceConstructsOnlyOnAMiss) {
  struct Tallied {
    explicit Tallied(int* made) { ++*made; }
  };
  Cache<Tallied> cache;
  int made = 0;
  EXPECT_TRUE(cache.emplace(1, &made).created());
  EXPECT_FALSE(cache.emplace(1, &made).created());
  EXPECT_EQ(made, 1);
}

TEST(CacheCalls, PutReplacesWhileHoldersKeepTheOldValue) {
  Cache<std::string> cache;
  const auto old = cache.put("k", "old", 5);
  EXPECT_TRUE(cache.put("k", "new", 7).created());
  EXPECT_EQ(*old, "old");
  EXPECT_EQ(*cache.hold("k"), "new");
  EXPECT_EQ(cache.count(), 1U);
  EXPECT_EQ(cache.heft(), 7U);
  EXPECT_EQ(cache.stats().detached_heft, 5U);
}

TEST(CacheCalls, PutMayCopyTheValueItReplaces) {
  Cache<std::string> cache;
  Entry<std::string> first = cache.put("k", std::string(100, 'x'));
  const std::string& stored = *first;
  first.release();
  EXPECT_EQ(*cache.put("k", stored), std::string(100, 'x'));
}

TEST(CacheCalls, OnlyLookupsThatUseAnEntryReorderIt) {
  Cache<int> cache;
  put_keys(cache, {1, 2, 3, 4, 5});
  EXPECT_EQ(*cache.peek(1), 1);
  EXPECT_TRUE(cache.contains(1));
  cache.peek(1).share().set_heft(2);
  EXPECT_EQ(keys_of(cache), "1 2 3 4 5");
  Entry<int> released_last = cache.hold(4);
  cache.hold(3, 0);
  cache.emplace(2);
  EXPECT_TRUE(cache.load(1, [] { return 0; }).ok());
  released_last.release();
  EXPECT_EQ(keys_of(cache), "5 4 3 2 1");
}

TEST(CacheCalls, TheWeigherGivesTheHeftUnlessOneIsPassed) {
  Cache<std::string> cache;
  EXPECT_EQ(cache.hold(0, "none").heft(), 0U);
  cache.weigh_with([](const std::string& value) { return value.size(); });
  EXPECT_EQ(cache.hold(1, "a").heft(), 1U);
  EXPECT_EQ(cache.put(2, "bb").heft(), 2U);
  EXPECT_EQ(cache.emplace(3, size_t{3}, 'c').heft(), 3U);
  EXPECT_EQ(cache.load(4, [] { return "dddd"; })->heft(), 4U);
  EXPECT_EQ(cache.put(5, "eeeee", 0).heft(), 0U);
  cache.weigh_with(nullptr);
  EXPECT_EQ(cache.put(6, "ffffff").heft(), 0U);
}

TEST(CacheCalls, EachCacheHasItsOwnKeys) {
  Cache<int> parent;
  auto child = parent.cache();
  parent.put(1, 10);
  EXPECT_FALSE(child.contains(1));
  child.put(1, 20);
  EXPECT_TRUE(parent.erase(1));
  EXPECT_FALSE(parent.erase(1));
  EXPECT_FALSE(parent.hold(1));
  EXPECT_EQ(*child.hold(1), 20);
}

TEST(CacheCalls, HitsAllocateNothing) {
  const nlohmann::json object = {{"path", "/"}, {"lang", "en"}};
  const nlohmann::ordered_json ordered = {{"path", "/"}, {"lang", "en"}};
  const std::string long_text(5000, 'k');
  const Key key(long_text);
  Pool pool({.max_count = 100});
  auto cache = pool.cache<int>("c");
  const auto use_each_kind = [&] {
    cache.hold("literal", 1);
    cache.hold(long_text, 1);
    cache.hold(std::string_view(long_text), 1);
    cache.hold(42, 1);
    cache.emplace(0.5, 1);
    cache.hold(Key::of("user", 42), 1);
    cache.hold(object, 1);
    cache.peek(ordered);
    return cache.load(key, [] { return 1; })->share() && cache.contains(object);
  };
  use_each_kind();
  const uint64_t before = allocations();
  for (int i = 0; i < 200; ++i) ASSERT_TRUE(use_each_kind());
  EXPECT_EQ(allocations(), before);
}

TEST(CacheCalls, KeysWithOneHashKeepTheirOwnValues) {
  internal::hooks::hash_mask = 0;
  const absl::Cleanup restore = [] { internal::hooks::hash_mask = ~uint64_t{0}; };
  Cache<int> cache;
  const auto key = [](int n) { return std::string(static_cast<size_t>(n % 20), 'k') += char(n); };
  for (int n = 0; n < 120; ++n) cache.put(key(n), n);
  for (int n = 0; n < 120; n += 2) EXPECT_TRUE(cache.erase(key(n)));
  for (int n = 0; n < 120; ++n) {
    const Entry<int> entry = cache.hold(key(n));
    EXPECT_EQ(entry ? *entry : -1, n % 2 == 0 ? -1 : n);
  }
}

TEST(CacheCalls, AWriteIsVisibleToEveryThreadOnReturn) {
  Cache<int> cache({.max_count = 8});
  for (int n = 0; n < 50; ++n) {
    cache.put(n % 10, n);
    std::thread([&] {
      EXPECT_EQ(*cache.hold(n % 10), n);
      cache.put(n % 10, -n);
    }).join();
    EXPECT_EQ(*cache.hold(n % 10), -n);
  }
}

TEST(CacheCalls, MovingACacheKeepsItsEntries) {
  Cache<int> cache;
  cache.put(1, 1);
  Cache<int> other;
  other.put(2, 2);
  other = std::move(cache);
  EXPECT_EQ(keys_of(other), "1");
  // NOLINTNEXTLINE(bugprone-use-after-move)
  EXPECT_TRUE(mentions(thrown_by<std::logic_error>([&] { cache.hold(1); }), "moved from"));
  cache = other.cache();
  EXPECT_EQ(cache.count(), 0U);
}

TEST(EntryCalls, RemovingThroughAnOldHandleSparesItsReplacement) {
  Cache<int> cache;
  Entry<int> old = cache.put("k", 1, 1);
  Entry<int> same = old.share();
  cache.put("k", 2, 2);
  old.remove();
  EXPECT_FALSE(old);
  EXPECT_TRUE(same.try_remove());
  EXPECT_EQ(*cache.hold("k"), 2);
  EXPECT_EQ(cache.heft(), 2U);
}

TEST(EntryCalls, ARemovedValueDiesAtItsLastRelease) {
  Cache<std::shared_ptr<int>> cache;
  const auto token = std::make_shared<int>();
  auto first = cache.put(1, token, 4);
  auto second = first.share();
  EXPECT_FALSE(second.created());
  first.remove();
  EXPECT_EQ(cache.count(), 0U);
  EXPECT_EQ(token.use_count(), 2);
  second.release();
  EXPECT_EQ(token.use_count(), 1);
}

TEST(EntryCalls, TryRemoveNeedsTheOnlyReference) {
  Cache<int> cache;
  Entry<int> mine = cache.put(1, 1);
  Entry<int> other = cache.peek(1);
  EXPECT_FALSE(mine.try_remove());
  EXPECT_EQ(*mine, 1);
  EXPECT_TRUE(cache.contains(1));
  other.release();
  EXPECT_TRUE(mine.try_remove());
  EXPECT_FALSE(mine);
  EXPECT_FALSE(cache.contains(1));
}

TEST(EntryCalls, TotalsDoNotDriftWhenRemovedOrSharedEntriesAreReweighed) {
  Pool pool;
  auto cache = pool.cache<int>("c");
  cache.put("bystander", 0, 1);
  const Entry<int> first = cache.put("k", 0, 10);
  const Entry<int> second = first.share();
  first.set_heft(20);
  second.set_heft(30);
  EXPECT_EQ(first.heft(), 30U);
  EXPECT_EQ(pool.heft(), 31U);
  cache.erase("k");
  first.set_heft(500);
  EXPECT_EQ(pool.heft(), 1U);
  EXPECT_EQ(pool.stats().detached_heft, 500U);
}

TEST(EntryCalls, AssignmentReleasesTheOldReference) {
  Cache<int> cache;
  Entry<int> entry = cache.put(1, 1);
  entry = cache.put(2, 2);
  Entry<int>& alias = entry;
  entry = std::move(alias);
  EXPECT_EQ(*entry, 2);
  EXPECT_EQ(cache.shrink(0).count, 1U);
}

TEST(EntryCalls, LettingGoOfAnEmptyEntryDoesNothing) {
  Entry<int> empty;
  empty.release();
  empty.remove();
  EXPECT_FALSE(empty.try_remove());
  EXPECT_FALSE(empty.share());
  EXPECT_FALSE(empty.created());
  EXPECT_EQ(AnyEntry().value_if<int>(), nullptr);
}

TEST(CacheMisuse, UsingAnEmptyEntryThrows) {
  const Entry<std::string> empty;
  EXPECT_TRUE(mentions(thrown_by<std::logic_error>([&] { *empty; }), "empty"));
  EXPECT_THROW(empty->clear(), std::logic_error);
  EXPECT_THROW(empty.key(), std::logic_error);
  EXPECT_THROW(empty.heft(), std::logic_error);
  EXPECT_THROW(empty.set_heft(1), std::logic_error);
  EXPECT_THROW(empty.set_max_age(std::chrono::hours(1)), std::logic_error);
  EXPECT_THROW(AnyEntry().value<int>(), std::logic_error);
}

TEST(CacheMisuse, AnInvalidKeyThrowsAndChangesNothing) {
  Cache<int> cache;
  const double nan = std::numeric_limits<double>::quiet_NaN();
  EXPECT_TRUE(mentions(thrown_by<std::invalid_argument>([&] { cache.put(nan, 1); }), "NaN"));
  EXPECT_THROW(cache.hold(std::string(2 << 20, 'k'), 1), std::invalid_argument);
  EXPECT_THROW(cache.erase(nan), std::invalid_argument);
  EXPECT_EQ(cache.count() + cache.stats().misses, 0U);
}

TEST(CacheMisuse, HeftOverflowThrowsAndChangesNothing) {
  Pool pool;
  auto big = pool.cache<int>("big");
  auto small = pool.cache<int>("small");
  big.put(1, 1, kNoLimit - 5);
  const Entry<int> entry = small.put(2, 2, 5);
  EXPECT_TRUE(mentions(thrown_by<std::overflow_error>([&] { small.put(3, 3, 1); }), "heft"));
  EXPECT_THROW(small.put(2, 20, 6), std::overflow_error);
  EXPECT_THROW(entry.set_heft(6), std::overflow_error);
  EXPECT_EQ(*small.peek(2), 2);
  EXPECT_EQ(pool.heft(), kNoLimit);
  EXPECT_THROW(Cache<int>({.charge_overhead = true}).put(1, 1, kNoLimit), std::overflow_error);
}

TEST(ValueTypes, ImmovableValuesAreBuiltInPlaceAndStayThere) {
  struct Pinned {
    Pinned() = default;
    Pinned* self = this;
    std::mutex mutex;
  };
  Cache<Pinned> cache;
  for (int key = 0; key < 200; key += 2) {
    cache.emplace(key);
    ASSERT_TRUE(cache.load(key + 1, [] { return Pinned(); }).ok());
  }
  for (int key = 0; key < 200; ++key) EXPECT_EQ(cache.hold(key)->self, &*cache.hold(key));
}

TEST(ValueTypes, MoveOnlyValuesGoThroughEveryInsert) {
  using Box = std::unique_ptr<int>;
  Cache<Box> cache;
  EXPECT_EQ(**cache.hold(1, std::make_unique<int>(1)), 1);
  EXPECT_EQ(**cache.put(2, std::make_unique<int>(2)), 2);
  EXPECT_EQ(**cache.emplace(3, std::make_unique<int>(3)), 3);
  EXPECT_EQ(***cache.load(4, [box = std::make_unique<int>(4)]() mutable { return std::move(box); }),
            4);
  EXPECT_EQ(***cache.load(5, []() -> absl::StatusOr<Box> { return std::make_unique<int>(5); }), 5);
}

TEST(ValueTypes, OverAlignedValuesAreAlignedUnderAnyKey) {
  struct alignas(256) Wide {
    std::array<char, 256> bytes;
  };
  Cache<Wide> cache;
  for (size_t size = 0; size < 300; size += 7) {
    const auto entry = cache.emplace(std::string(size, 'k'));
    entry->bytes.fill('v');
    EXPECT_EQ(reinterpret_cast<uintptr_t>(&*entry) % 256, 0U);
    EXPECT_EQ(entry.key(), Key(std::string(size, 'k')));
  }
}

TEST(ValueTypes, AggregatesAndBracedValuesNeedNoConstructor) {
  struct Point {
    int x, y;
  };
  Cache<Point> cache;
  EXPECT_EQ(cache.emplace(1, 3, 4)->y, 4);
  EXPECT_EQ(cache.put(2, {5, 6})->y, 6);
  EXPECT_EQ(cache.hold(3, {}, sizeof(Point))->x, 0);
}

}  // namespace
}  // namespace magazine::test
