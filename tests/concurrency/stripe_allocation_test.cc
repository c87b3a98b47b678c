// Each allocation of the contended path fails in turn.

#include <gtest/gtest.h>

#include <array>
#include <chrono>
#include <memory>
#include <new>

#include "concurrency/stripes.h"
#include "magazine/magazine.h"
#include "support/allocations.h"
#include "support/hook_settings.h"
#include "support/invariants.h"
#include "support/point_watcher.h"

namespace magazine::test {
namespace {

using Token = std::shared_ptr<int>;

void write_despite_failures(Cache<Token>& cache, const Token& token) {
  for (int step = 0; step < 90; ++step) {
    const bool is_new = step % 3 != 2;
    const int key = is_new ? step : step - 1;
    try {
      if (step % 7 == 6) cache.erase(step - 2);
      const Entry<Token> entry =
          step % 2 == 0 ? cache.put(key, token, 1) : cache.hold(key, token, 1);
      EXPECT_TRUE(cache.hold(key));
    } catch (const std::bad_alloc&) {
      EXPECT_FALSE(is_new && cache.contains(key)) << "a call that threw has cached its value";
    }
  }
}

// Returns false if there are not so many allocations.
bool fail_and_check(const CacheOptions& options, uint64_t nth, FailAllocation::Mode mode) {
  constexpr int kRoom = 24;
  const TinyChunks chunks(3);
  const Token token = std::make_shared<int>();
  Pool pool({.max_heft = kRoom, .max_count = kRoom});
  auto other = pool.cache<Token>("other", options);
  auto cache = pool.cache<Token>("written", options);
  for (int key = 0; key < kRoom / 2; ++key) other.put(key, token, 1);

  bool fired = false;
  on_another_thread([&] {
    const ForcedStripes stripes(2);
    cache.contains(0);  // A thread's first lookup needs memory.
    for (Scope* scope : std::array<Scope*, 2>{&pool, &cache}) let_stripes_evict(*scope, 2);
    const uint64_t evictions = count_passes("evict.in_stripe", [&] {
      const FailAllocation failure(nth, mode);
      write_despite_failures(cache, token);
      fired = failure.fired();
    });
    EXPECT_TRUE(fired || evictions != 0) << "no stripe evicted by itself";
  });
  EXPECT_STREQ(broken_invariant(pool), nullptr);
  const Stats stats = pool.stats();
  EXPECT_EQ(stats.count, static_cast<uint64_t>(token.use_count() - 1));
  EXPECT_EQ(stats.inserts, stats.count + stats.evictions + stats.removals + stats.replacements);

  pool.clear();
  for (int key = 0; key < kRoom; ++key) cache.put(key, token, 1);
  EXPECT_EQ(pool.count(), uint64_t{kRoom}) << "room was lost";
  return fired;
}

TEST(StripeAllocation, AFailureLosesNoValueNoRoomAndNoMemory) {
  using enum FailAllocation::Mode;
  for (const CacheOptions& options : {CacheOptions{}, CacheOptions{.policy = Policy::kAdaptive},
                                      CacheOptions{.max_age = std::chrono::hours(1)}}) {
    for (const FailAllocation::Mode mode : {kOnce, kFromThenOn}) {
      fail_and_check(options, UINT32_MAX, mode);  // Makes what the process keeps for good.
      const int64_t before = live_bytes();
      uint64_t nth = 0;
      while (!HasFailure() && fail_and_check(options, nth, mode)) ++nth;
      ASSERT_FALSE(HasFailure()) << "at allocation " << nth;
      EXPECT_EQ(live_bytes(), before);
    }
  }
}

}  // namespace
}  // namespace magazine::test
