// Values that hold other entries, in chains far longer than a stack could follow.

#include <gtest/gtest.h>

#include <algorithm>
#include <optional>

#include "absl/functional/function_ref.h"
#include "core/helpers.h"
#include "support/seed.h"
#include "support/small_stack.h"

namespace magazine::test {
namespace {

struct ChainLink {
  ChainLink(Entry<ChainLink> held, int* counter) : parent(std::move(held)), alive(counter) {
    ++*alive;
  }
  ChainLink(const ChainLink&) = delete;
  ChainLink& operator=(const ChainLink&) = delete;
  ~ChainLink() { --*alive; }

  Entry<ChainLink> parent;
  int* alive;
};

class LongChain : public testing::Test {
 public:
  // Recursion would overflow the small stack within a tenth of this.
  const int length = std::min(scaled(10'000), 1'000'000);

  LongChain() {
    for (int key = 0; key < length; ++key) head = cache->emplace(key, std::move(head), &alive);
  }

  void expect_torn_down_by(absl::FunctionRef<void()> call) {
    EXPECT_EQ(alive, length);
    on_small_stack(256 << 10, call);
    EXPECT_EQ(alive, 0);
  }

  int alive = 0;
  Pool pool{{.on_leak = [](const Audit& audit) { ADD_FAILURE() << audit; }}};
  std::optional<Cache<ChainLink>> cache = pool.cache<ChainLink>("chain");
  Entry<ChainLink> head;
};

TEST_F(LongChain, EndsWithItsLastRelease) {
  cache->clear();
  expect_torn_down_by([&] { head.release(); });
}

TEST_F(LongChain, EndsWhenItsHeadWalksDownIt) {
  cache->clear();
  expect_torn_down_by([&] {
    while (head) head = std::move(head->parent);
  });
}

TEST_F(LongChain, IsEvictedLinkByLinkUnderALimit) {
  cache->set_max_count(0);
  expect_torn_down_by([&] { head.release(); });
}

TEST_F(LongChain, IsShrunkAwayInOneCall) {
  head.release();
  expect_torn_down_by([&] { EXPECT_FALSE(cache->shrink(0, Held::kSkip).blocked); });
}

TEST_F(LongChain, IsEvictedWhileAPredicateAllows) {
  head.release();
  const auto all = [](const EntryView& /*view*/) { return true; };
  expect_torn_down_by([&] { EXPECT_FALSE(cache->evict_while(all, Held::kSkip).blocked); });
}

TEST_F(LongChain, IsCleared) {
  head.release();
  expect_torn_down_by([&] { cache->clear(); });
}

TEST_F(LongChain, ClosesWithACleanAudit) {
  head.release();
  expect_torn_down_by([&] { EXPECT_TRUE(pool.close().clean()); });
}

TEST_F(LongChain, IsDestroyedWithItsCache) {
  head.release();
  expect_torn_down_by([&] { cache.reset(); });
}

TEST(ChainOfPools, EndsWithItsLastRelease) {
  int alive = 0;
  Entry<ChainLink> head;
  for (int i = 0; i < 3000; ++i) {
    Pool pool({.on_leak = ignore_leaks});
    auto cache = pool.cache<ChainLink>("c");
    cache.close();
    head = cache.emplace(0, std::move(head), &alive);
  }
  on_small_stack(256 << 10, [&] { head.release(); });
  EXPECT_EQ(alive, 0);
}

TEST(ChainOfCallbacks, EachErasingTheNextNeedsNoDeepStack) {
  Cache<int> cache;
  put_range(cache, 0, 10'000);
  cache.on_remove([&](const Key& /*key*/, int& value, Cause) { cache.erase(value + 1); });
  on_small_stack(256 << 10, [&] { cache.erase(0); });
  EXPECT_EQ(cache.count(), 0U);
}

}  // namespace
}  // namespace magazine::test
