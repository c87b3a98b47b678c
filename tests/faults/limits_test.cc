// Very deep trees, and counters near the ends of their ranges.

#include <gtest/gtest.h>

#include <nlohmann/json.hpp>
#include <stdexcept>
#include <vector>

#include "core/helpers.h"
#include "engine/core.h"
#include "support/invariants.h"
#include "support/small_stack.h"

namespace magazine::test {
namespace {

using internal::Access;
using internal::State;

// A line of caches below `pool`, as long as the library allows.
std::vector<Cache<int>> deepest_tree(Pool& pool) {
  std::vector<Cache<int>> caches;
  caches.push_back(pool.cache<int>("d"));
  const auto deepen = [&] {
    while (caches.size() < 100'000) caches.push_back(caches.back().cache("d"));
  };
  EXPECT_TRUE(mentions(thrown_by<std::invalid_argument>(deepen), "deep"));
  EXPECT_GE(caches.size(), 1000U);
  return caches;
}

TEST(DeepTree, WorksOnASmallStackUpToTheDepthThatIsRefused) {
  on_small_stack(256 << 10, [] {
    Pool pool({.max_count = 3, .on_leak = ignore_leaks});
    Entry<int> last;
    std::vector<Cache<int>> caches = deepest_tree(pool);
    caches.front().put(1, 1);
    last = caches.back().put(2, 2);
    caches[500].put(3, 3);
    caches.back().put(4, 4);
    EXPECT_EQ(keys_of(pool), "2 3 4");
    EXPECT_EQ(pool.shrink(0, Held::kSkip).count, 2U);
    EXPECT_STREQ(broken_invariant(pool), nullptr);
    EXPECT_EQ(pool.close().leaks.at(0).cache.size(), (2 * caches.size()) - 1);
    caches.clear();
    last.release();  // The whole line goes with it.
  });
}

TEST(DeepTree, HasStatisticsInEveryForm) {
  Pool pool;
  std::vector<Cache<int>> caches = deepest_tree(pool);
  caches.back().put(1, 1, 12345);
  const Stats stats = pool.stats();
  EXPECT_EQ(stats.heft, 12345U);
  EXPECT_TRUE(mentions(stats.to_string().substr(0, 10'000), "12345"));
  EXPECT_TRUE(stats.to_json().dump().ends_with("}"));
}

TEST(ReferenceLimit, IsAnErrorAndNeverAWrap) {
  Cache<int> cache;
  cache.put(1, 1);
  const internal::Ref ref = internal::peek(Access::core(cache), 1);
  Entry<int> first(ref);
  constexpr uint32_t kPretended = State::kMaxReferences - 2;
  ref.node->add_references(kPretended);
  Entry<int> last = first.share();

  EXPECT_TRUE(mentions(thrown_by<std::overflow_error>([&] { cache.hold(1); }), "references"));
  EXPECT_THROW(static_cast<void>(first.share()), std::overflow_error);
  EXPECT_THROW(cache.peek(1), std::overflow_error);
  EXPECT_THROW(cache.hold(1, 2), std::overflow_error);
  EXPECT_THROW(cache.load(1, [] { return 2; }).IgnoreError(), std::overflow_error);
  EXPECT_TRUE(cache.contains(1));
  EXPECT_TRUE(cache.shrink(0).blocked);
  EXPECT_EQ(cache.audit().leaks.at(0).holders.size(), 2U);
  last.release();
  EXPECT_EQ(*cache.hold(1), 1);

  ref.node->add_references(-kPretended);
  EXPECT_TRUE(first.try_remove());
}

TEST(StampRange, OrderSurvivesEveryWordBoundary) {
  for (const int bits : {31, 32, 48, 59}) {
    Pool pool({.max_count = 6});
    auto left = pool.cache<int>("left");
    auto right = pool.cache<int>("right");
    left.put(0, 0);
    Access::core(pool).pool.clock.take((internal::Rank{1} << bits) - 4);
    for (int key = 1; key <= 5; ++key) (key % 2 == 0 ? left : right).put(key, key);
    right.hold(1);
    EXPECT_EQ(keys_of(pool), "0 2 3 4 5 1") << bits;
    put_keys(right, {6, 7, 8});
    EXPECT_EQ(keys_of(pool), "4 5 1 6 7 8") << bits;
    EXPECT_EQ(pool.least().key(), Key(4));
  }
}

TEST(HoldSerials, WrapWithoutLosingAHolder) {
  Cache<int> cache;
  internal::PoolCore& pool = Access::core(cache).pool;
  internal::HoldTable& table = pool.worker(pool.identify_thread()).holds();
  table.vacant().serial = UINT32_MAX - 1;
  for (internal::Hold& hold : table.quick()) hold.serial = UINT32_MAX - 1;
  std::vector<Entry<int>> held(6);
  for (Entry<int>& entry : held) entry = cache.hold(1, 1);
  EXPECT_EQ(cache.audit().leaks.at(0).holders.size(), 6U);
}

}  // namespace
}  // namespace magazine::test
