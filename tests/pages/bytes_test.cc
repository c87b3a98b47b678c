// The ways to make and read a Bytes.

#include <absl/base/config.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <memory>
#include <span>
#include <stdexcept>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "pages/sparse_pool.h"
#include "support/allocations.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

class BytesCache : public testing::Test {
 public:
  void TearDown() override { EXPECT_STREQ(broken_invariant(pool), nullptr); }

  Pool pool{{.max_bytes = 64 << 20}};
  Cache<Bytes> cache = pool.cache<Bytes>("bytes");
};

Bytes::Fill filled_with(char letter, size_t size) {
  return Bytes::fill(size, [letter](std::span<char> place) { std::ranges::fill(place, letter); });
}

TEST_F(BytesCache, TakesWhateverConvertsToAViewInEveryCall) {
  const std::string binary("a\0b", 3);
  EXPECT_EQ(cache.put(1, binary)->view(), binary);
  EXPECT_EQ(cache.put(2, "text")->size(), 4);
  EXPECT_EQ(cache.put(3, {"text", 2})->view(), "te");
  EXPECT_EQ(cache.put(4, *cache.peek(2))->view(), "text");
  EXPECT_EQ(cache.hold(5, std::string_view("new"))->view(), "new");
  EXPECT_EQ(cache.hold(5, "unused")->view(), "new");
  EXPECT_EQ(cache.emplace(6, "text", 3U)->view(), "tex");
  EXPECT_EQ(cache.replace(cache.peek(6), "other")->view(), "other");
  const auto append = [](const Bytes* old) { return std::string(old->view()) + "s"; };
  EXPECT_EQ(cache.update(6, append)->view(), "others");
  EXPECT_EQ(cache.update(6, [](const Bytes* old) { return old->view().substr(1); })->view(),
            "thers");
  EXPECT_THROW(cache.put(7, static_cast<const char*>(nullptr)), std::invalid_argument);
}

TEST_F(BytesCache, TakesThemFromEveryKindOfLoader) {
  EXPECT_EQ(cache.load(1, [] { return std::string("a"); }).value()->view(), "a");
  EXPECT_EQ(cache.load(2, [] { return filled_with('b', 2); }).value()->view(), "bb");
  const auto item = [] {
    return absl::StatusOr<Item<std::string>>(Item<std::string>{.value = "c", .max_age = 1h});
  };
  EXPECT_GT(cache.load(3, item).value().expires_in(), 59min);
  const std::vector keys = {Key(4), Key(1)};
  const auto batch = [](std::span<const Key> /*keys*/) { return std::vector<std::string>{"d"}; };
  EXPECT_EQ(cache.load_many(keys, batch).at(0).value()->view(), "d");
  std::string seen;
  cache.load_async(
      5, [](Promise<Bytes> promise) { promise.set_value(Item{filled_with('e', 3)}); },
      [&](absl::StatusOr<Entry<Bytes>> loaded) { seen = loaded.value()->view(); });
  EXPECT_EQ(seen, "eee");
  EXPECT_EQ(cache.count(), 5);
}

TEST_F(BytesCache, TakesAnItemOfBytes) {
  cache.put(1, Item<std::string_view>{.value = "row", .tags = {Key("a")}});
  cache.put(2, Item<Bytes::Fill>{.value = filled_with('x', 2), .tags = {Key("a")}});
  EXPECT_EQ(cache.update(1, [](const Bytes* /*old*/) { return "new"; }).tags().size(), 1);
  EXPECT_EQ(pool.invalidate("a"), 2);
}

TEST_F(BytesCache, TakesAnItemWhereItGetsOrCreates) {
  EXPECT_EQ(cache.hold(1, Item<std::string>{.value = "first", .tags = {Key("a")}})->view(),
            "first");
  EXPECT_EQ(cache.hold(1, Item<std::string>{.value = "second"})->view(), "first");
  EXPECT_EQ(cache.emplace(2, Item<Bytes::Fill>{.value = filled_with('x', 2)})->view(), "xx");
  EXPECT_EQ(cache.invalidate("a"), 1);
}

TEST_F(BytesCache, TakesAFillThatOwnsWhatCannotBeCopied) {
  std::vector<std::unique_ptr<char>> letters;
  letters.push_back(std::make_unique<char>('x'));
  auto write = [owned = std::move(letters)](std::span<char> place) { place[0] = *owned[0]; };
  EXPECT_EQ(cache.put(1, Bytes::fill(1, std::move(write)))->view(), "x");
}

TEST_F(BytesCache, RunsNoCallbackBeforeItHasCopiedAndPublishedAValue) {
  std::string source;
  int loading = 0;
  cache.on_remove([&](const Key& /*key*/, Bytes& /*value*/, Cause cause) {
    if (cause != Cause::kEvicted) return;
    source.assign(source.size(), '!');
    EXPECT_TRUE(cache.contains(loading));
  });
  for (; loading < 400; ++loading) {
    source.assign(size_t{100'000} << (loading % 5), 'x');
    const auto loaded = cache.load(loading, [&] { return std::string_view(source); });
    EXPECT_EQ(loaded.value()->view().find('!'), std::string::npos);
  }
  EXPECT_GT(cache.stats().evictions, 100);
  cache.on_remove(nullptr);
}

TEST_F(BytesCache, MakesRoomForABatchOnlyOnce) {
  constexpr size_t kSize = 1 << 20;
  for (int key = 0; key < 100; ++key) cache.put(-key, filled_with('x', kSize));
  const uint64_t full = cache.count();
  std::vector<Key> keys;
  for (int key = 1; key <= 20; ++key) keys.emplace_back(key);
  cache.load_many(keys, [](std::span<const Key> wanted) {
    return std::vector(wanted.size(), filled_with('y', kSize));
  });
  EXPECT_GE(cache.count() + 3, full);
}

TEST_F(BytesCache, FillsOnlyIfNeededAndCachesNothingIfThatThrows) {
  cache.put(1, "old");
  const auto fail = [owned = std::make_unique<int>()](std::span<char> /*place*/) {
    throw std::runtime_error("no");
  };
  for (const size_t size : {10U, 100'000U, 10'000'000U}) {
    EXPECT_EQ(cache.hold(1, Bytes::fill(size, std::ref(fail)))->view(), "old");
    EXPECT_THROW(cache.put(1, Bytes::fill(size, std::ref(fail))), std::runtime_error);
  }
  EXPECT_EQ(cache.peek(1)->view(), "old");
  EXPECT_LT(pool.stats().own_pages, 64 << 10);
}

TEST_F(BytesCache, KeepsEverySizeWhole) {
  std::vector<size_t> sizes = {0};
  for (size_t size = 1; size < (10U << 20); size += 1 + (size / 3)) sizes.push_back(size);
  int key = 0;
  for (const size_t size : sizes) cache.put(key, text_for(key, size)), ++key;
  key = 0;
  for (const size_t size : sizes) {
    const Entry<Bytes> entry = cache.hold(key);
    ASSERT_TRUE(entry && entry->view() == text_for(key++, size)) << size;
    EXPECT_GT(entry.heft(), size);
    EXPECT_EQ(reinterpret_cast<uintptr_t>(entry->data()) % 8, 0);
  }
}

TEST_F(BytesCache, WeighsAtLeastItsBytes) {
  EXPECT_GT(cache.put(1, text_for(1, 5000), 1).heft(), 5000);
  EXPECT_GT(cache.put(2, "x", 9000).heft(), 9000);
  Cache<Bytes> counted({.max_count = 1});
  EXPECT_EQ(counted.put(1, "text", 3).heft(), 3);
}

TEST_F(BytesCache, HoldsAGibibyteWithoutEvictingForIt) {
  constexpr size_t kSize = size_t{1} << 30;
  cache.put(1, "small");
  Entry<Bytes> huge =
      cache.put(2, Bytes::fill(kSize, [](std::span<char> place) { place.back() = 'z'; }));
  EXPECT_EQ(huge->view().substr(kSize - 1), "z");
  huge.release();
  EXPECT_EQ(keys_of(pool), "1");
  EXPECT_LT(pool.stats().own_pages, 1 << 20);
}

TEST_F(BytesCache, ChangesNothingIfTheSystemRefusesMemory) {
  EXPECT_THROW(cache.put(1, filled_with('x', SIZE_MAX)), std::bad_alloc);
  internal::hooks::refuses_pages = true;
  const absl::Cleanup allow = [] { internal::hooks::refuses_pages = false; };
  for (const size_t size : {10U, 100'000U, 10'000'000U}) {
    EXPECT_THROW(cache.put(1, filled_with('x', size)), std::bad_alloc);
    EXPECT_THROW(std::ignore = cache.load(1, [&] { return filled_with('x', size); }),
                 std::bad_alloc);
  }
  EXPECT_EQ(pool.heft() + pool.stats().own_pages, 0);
  internal::hooks::refuses_pages = false;
  EXPECT_EQ(cache.put(1, "text")->view(), "text");
}

TEST_F(BytesCache, ChangesNothingIfAnAllocationFails) {
  cache.put(1, "old");
  const Item<std::string> item{.value = text_for(1, 50'000), .max_age = 1h, .tags = {Key("a")}};
  for (uint64_t nth = 0; cache.peek(1)->size() == 3; ++nth) {
    const uint64_t heft = pool.heft();
    try {
      const FailAllocation failure(nth, FailAllocation::Mode::kFromThenOn);
      cache.put(1, item);
    } catch (const std::bad_alloc&) {
      ASSERT_EQ(pool.heft(), heft);
    }
  }
  EXPECT_EQ(cache.peek(1)->view(), item.value);
}

TEST(BytesPool, WorksAtAnySize) {
  for (const uint64_t limit : {1'000U, 20'000U, 300'000U, 2'000'000U}) {
    Cache<Bytes> cache({.max_bytes = limit});
    for (int key = 0; key < 20'000; ++key) {
      cache.put(key, text_for(key, static_cast<size_t>(100 + (key * 37 % 300))));
      ASSERT_TRUE(cache.contains(key)) << limit;
    }
    EXPECT_GT(cache.heft(), limit / 2);
    EXPECT_LE(std::max(cache.heft(), cache.stats().own_pages), limit);
  }
}

TEST(BytesPool, MayBeOutlivedByItsEntries) {
  std::vector<Entry<Bytes>> held;
  {
    Pool pool({.on_leak = ignore_leaks, .max_bytes = 64 << 20});
    Cache<Bytes> cache = pool.cache<Bytes>();
    for (const size_t size : {10U, 100'000U, 10'000'000U}) {
      held.push_back(cache.put(size, text_for(1, size)));
    }
  }
  for (const Entry<Bytes>& entry : held) EXPECT_TRUE(entry->view() == text_for(1, entry->size()));
}

#ifdef ABSL_HAVE_ADDRESS_SANITIZER
TEST_F(BytesCache, ShowsAddressSanitizerAReadOfAReleasedEntry) {
  cache.put(0, "keeps the region mapped, or the read would fault without any help");
  for (const size_t size : {100U, 100'000U}) {
    Entry<Bytes> entry = cache.put(1, text_for(1, size));
    const volatile char* data = entry->data();
    entry.release();
    cache.erase(1);
    EXPECT_DEATH(std::ignore = char{data[size / 2]}, "use-after-poison");
  }
}
#endif

}  // namespace
}  // namespace magazine::test
