// A thread that sleeps in a callback does not keep other entries' memory from being freed.

#include <gtest/gtest.h>

#include <algorithm>

#include "absl/functional/function_ref.h"
#include "core/helpers.h"
#include "support/allocations.h"
#include "support/threads.h"

namespace magazine::test {
namespace {

class SleepingCallback : public testing::Test {
 public:
  static constexpr int64_t kAllowedGrowth = 1 << 20;

  // The peak of bytes over the steady state, while entries churn and `call` is paused.
  int64_t growth_during(absl::FunctionRef<void()> call) {
    put_keys(quiet, {1, 2, 3});
    churn(10'000);
    const int64_t steady = live_bytes();
    const WatchedThread sleeper(call);
    asleep.await_arrival();
    const int64_t peak = churn(50'000);
    asleep.resume();
    return peak - steady;
  }

  auto sleep_and_answer(bool answer) {
    return [this, answer](const EntryView& /*view*/) { return asleep.here(), answer; };
  }

  Pause asleep;
  Pool pool;
  Cache<int> busy = pool.cache<int>("busy", {.max_count = 1000});
  Cache<int> quiet = pool.cache<int>("quiet");

 private:
  int64_t churn(int inserts) {
    int64_t peak = 0;
    for (int i = 0; i < inserts; ++i) {
      busy.put(next_key_++, 0);
      peak = std::max(peak, live_bytes());
    }
    return peak;
  }

  int next_key_ = 0;
};

TEST_F(SleepingCallback, OfEveryOnTheChurningCache) {
  EXPECT_LT(growth_during([&] { busy.every(sleep_and_answer(true)); }), kAllowedGrowth);
}

TEST_F(SleepingCallback, OfEveryOnASibling) {
  EXPECT_LT(growth_during([&] { quiet.every(sleep_and_answer(true)); }), kAllowedGrowth);
}

TEST_F(SleepingCallback, OfEraseIfOnTheChurningCache) {
  EXPECT_LT(growth_during([&] { busy.erase_if(sleep_and_answer(true)); }), kAllowedGrowth);
}

TEST_F(SleepingCallback, OfEraseIfOnThePool) {
  EXPECT_LT(growth_during([&] { pool.erase_if(sleep_and_answer(false)); }), kAllowedGrowth);
}

TEST_F(SleepingCallback, OfEvictWhile) {
  EXPECT_LT(growth_during([&] { pool.evict_while(sleep_and_answer(false)); }), kAllowedGrowth);
}

TEST_F(SleepingCallback, OfOnRemoveDuringAClear) {
  quiet.on_remove([this](const Key&, int, Cause) { asleep.here(); });
  EXPECT_LT(growth_during([&] { quiet.clear(); }), kAllowedGrowth);
}

}  // namespace
}  // namespace magazine::test
