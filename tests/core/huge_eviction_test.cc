// One call that evicts very many entries: what others see meanwhile, and what it leaves behind.

#include <gtest/gtest.h>

#include <atomic>
#include <stop_token>
#include <string>
#include <thread>
#include <tuple>

#include "absl/functional/function_ref.h"
#include "core/helpers.h"
#include "support/allocations.h"
#include "support/threads.h"

namespace magazine::test {
namespace {

// The call that evicts, and the policy of the cache that it empties.
using HugeCase = std::tuple<std::string, Policy>;

class HugeEviction : public testing::TestWithParam<HugeCase> {
 public:
  static constexpr uint64_t kManyBatches = 20'000;
  static constexpr uint64_t kSurvivors = 100;

  void fill_with(uint64_t count) {
    victims = count;
    pool.set_max_heft(victims + kSurvivors);
    for (uint64_t key = 0; key < victims + kSurvivors; ++key) bulk.put(key, "text", 1);
  }

  // The callbacks refer to the test's own variables.
  ~HugeEviction() override { bulk.on_remove(nullptr); }

  // Returns the large entry, if there is one, so that not even a release follows the call.
  Entry<std::string> evict() {
    const std::string& call = std::get<std::string>(GetParam());
    if (call == "Put") return bulk.put("large", "text", victims);
    if (call == "SetHeft") {
      Entry<std::string> grown = sibling.put("large", "text", 0);
      grown.set_heft(victims);
      return grown;
    }
    pool.set_max_heft(kSurvivors);
    return {};
  }

  // Starts evict() on another thread, and calls `action` while that is in its first callback.
  void while_paused(absl::FunctionRef<void()> action) {
    bulk.on_remove([this](const Key&, std::string&, Cause) {
      ++callbacks;
      first_callback.here();
    });
    const WatchedThread job([this] { evict(); });
    first_callback.await_arrival();
    action();
    first_callback.resume();
  }

  Pause first_callback;
  std::atomic<uint64_t> callbacks = 0;
  uint64_t victims = 0;
  Pool pool;
  Cache<std::string> bulk = pool.cache<std::string>("bulk", {.policy = std::get<1>(GetParam())});
  Cache<std::string> sibling = pool.cache<std::string>("sibling");
  int64_t bytes_when_empty = live_bytes();
};

std::string name_of_huge_case(const testing::TestParamInfo<HugeCase>& huge_case) {
  const auto& [call, policy] = huge_case.param;
  return call + (policy == Policy::kLru ? "Lru" : "Adaptive");
}

INSTANTIATE_TEST_SUITE_P(, HugeEviction,
                         testing::Combine(testing::Values("Put", "SetHeft", "SetMaxHeft"),
                                          testing::Values(Policy::kLru, Policy::kAdaptive)),
                         name_of_huge_case);

TEST_P(HugeEviction, FreesItsVictimsMemoryWithoutAnotherCall) {
  constexpr int64_t kAllowed = 1 << 20;
  fill_with(100'000);
  ASSERT_GT(live_bytes() - bytes_when_empty, 4 * kAllowed);
  const Entry<std::string> large = evict();
  EXPECT_LT(live_bytes() - bytes_when_empty, kAllowed);
  EXPECT_EQ(pool.stats().evictions, victims);
}

TEST_P(HugeEviction, NeverShowsAHeftAboveTheLimit) {
  fill_with(kManyBatches);
  std::atomic<int> polls_above = 0;
  const auto poll = [&] {
    const uint64_t limit = pool.max_heft();  // First, since it may fall between the two reads.
    if (pool.heft() > limit) ++polls_above;
  };
  // These polls are sure to fall inside the call. The free-running ones can fall anywhere.
  bulk.on_remove([&](const Key&, std::string&, Cause) {
    if (callbacks++ % 1000 == 0) std::thread(poll).join();
  });
  {
    const std::jthread poller([&](const std::stop_token& stop) {
      for (; !stop.stop_requested(); std::this_thread::yield()) poll();
    });
    evict();
  }
  EXPECT_EQ(polls_above, 0);
  EXPECT_EQ(callbacks, victims);
  EXPECT_EQ(pool.heft(), pool.max_heft());
}

TEST_P(HugeEviction, DoesNotLeaveItsBacklogToASiblingsPut) {
  constexpr uint64_t kFew = 16;
  fill_with(kManyBatches);
  while_paused([&] {
    const uint64_t evictions_before = pool.stats().evictions;
    const uint64_t callbacks_before = callbacks;
    const Entry<std::string> small = sibling.put("small", "text", 1);
    EXPECT_LE(pool.stats().evictions - evictions_before, kFew);
    EXPECT_LE(callbacks - callbacks_before, kFew);
    EXPECT_TRUE(sibling.contains("small"));
  });
  EXPECT_EQ(callbacks, victims + 1);
  EXPECT_EQ(pool.heft(), pool.max_heft());
}

}  // namespace
}  // namespace magazine::test
