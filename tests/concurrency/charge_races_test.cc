// Races of heft that no eviction can free.

#include <gtest/gtest.h>

#include <array>
#include <optional>
#include <string_view>
#include <utility>

#include "bytes/byte_helpers.h"
#include "concurrency/scheduler.h"
#include "support/hook_settings.h"
#include "support/point_watcher.h"

namespace magazine::test {
namespace {

constexpr int kChargeSchedules = 60;

bool has_exactly_room_for(Scope& scope, uint64_t heft) {
  return !scope.try_charge(heft + 1).ok() && scope.try_charge(heft).ok();
}

TEST(ChargeRace, RemovalAgainstTheLastRelease) {
  for (const uint32_t stripes : {0U, 2U}) {
    const ForcedStripes forced(stripes);
    explore(
        {"remove.marked", "lock", "release"},
        [](Scheduler& scheduler) {
          Relaxed<int> removals;
          Cache<Claim> cache({.max_bytes = 100'000});
          cache.on_remove([&](const Key& /*key*/, Claim& /*value*/, Cause) { removals.add(1); });
          Entry<Claim> entry;
          Relaxed<bool> is_held;
          scheduler.run({[&] {
                           cache.put(0, weighing(3000));
                           Scheduler::wait_until([&] { return is_held.get(); });
                           cache.erase(0);
                           EXPECT_EQ(cache.heft(), 0);
                         },
                         [&] {
                           Scheduler::wait_until([&] { return bool(entry = cache.hold(0)); });
                           is_held.set(true);
                           entry.release();
                         }});
          EXPECT_EQ(removals.get(), 1);
          EXPECT_TRUE(has_exactly_room_for(cache, 100'000));
        },
        kChargeSchedules);
  }
}

TEST(ChargeRace, RemovalAgainstOneReleaseAndAChangeOfHeft) {
  explore(
      {"remove.marking", "remove.marked", "lock"},
      [](Scheduler& scheduler) {
        Cache<Claim> cache({.max_bytes = 10'000});
        Entry<Claim> first = cache.put(0, weighing(3000));
        const Entry<Claim> second = cache.hold(0);
        scheduler.run({[&] { cache.erase(0); }, [&] { first.release(); },
                       [&] { second.set_heft(weighing(4000).bytes); }});
        EXPECT_TRUE(has_exactly_room_for(cache, 6000));
      },
      kChargeSchedules);
}

TEST(ChargeRace, TriesNeverPassALimitBetweenThem) {
  explore(
      {"lock", "charge.counting"},
      [](Scheduler& scheduler) {
        Cache<Claim> cache({.max_bytes = 10'000});
        put_claims(cache, 0, 10);
        const Entry<Claim> held = cache.hold(0);
        std::array<absl::StatusOr<Charge>, 3> charges;
        Tasks tasks;
        for (auto& charge : charges) tasks.emplace_back([&] { charge = cache.try_charge(4500); });
        scheduler.run(tasks);
        EXPECT_EQ(std::ranges::count_if(charges, [](const auto& each) { return each.ok(); }), 2);
        EXPECT_EQ(cache.heft(), 10'000);
      },
      kChargeSchedules);
}

TEST(ChargeRace, ATryAgainstTheEndOfAHeldEntryAndItsCache) {
  explore(
      {"charge.counting", "release"},
      [](Scheduler& scheduler) {
        Pool pool({.on_leak = [](const Audit& /*audit*/) {}, .max_bytes = 10'000});
        auto cache = std::make_unique<Cache<Claim>>(pool.cache<Claim>());
        Entry<Claim> entry = cache->put(0, weighing(3000));
        scheduler.run({[&] { (void)pool.try_charge(8000); }, [&] { entry.release(); },
                       [&] { cache.reset(); }});
        EXPECT_TRUE(has_exactly_room_for(pool, 10'000));
      },
      kChargeSchedules);
}

// Runs `step` each time that a try, which is then refused, looks at a held entry.
void during_a_refused_try(Scope& scope, absl::FunctionRef<void()> step) {
  const PointWatcher watcher([&](std::string_view point) {
    if (point == "charge.counting") on_another_thread(step);
  });
  EXPECT_FALSE(scope.try_charge(scope.max_heft()).ok());
}

TEST(ChargeRace, ATryIsNoHolderOfWhatItCounts) {
  Cache<Claim> cache({.max_bytes = 10'000});
  std::array entries = {cache.put(0, weighing(3000)), cache.put(1, weighing(3000))};
  const Charge rest = cache.charge(1000);
  int looks = 0;
  during_a_refused_try(cache, [&] {
    if (++looks != 2) return;
    for (Entry<Claim>& entry : entries) EXPECT_TRUE(entry.try_remove());
  });
  EXPECT_EQ(looks, 2);
  EXPECT_EQ(cache.count(), 0U);
}

TEST(ChargeRace, ATryLeavesAnUnfinishedLoadAlone) {
  Cache<Claim> cache({.max_bytes = 10'000});
  std::optional<Promise<Claim>> pending;
  int replies = 0;
  cache.load_async(
      0, [&](Promise<Claim> promise) { pending = std::move(promise); },
      [&](const absl::StatusOr<Entry<Claim>>& loaded) { replies += loaded.ok() ? 1 : 0; });
  const Entry<Claim> held = cache.put(1, weighing(3000));
  int looks = 0;
  during_a_refused_try(cache, [&] {
    if (++looks == 1) pending->set_value(weighing(2000));
  });
  EXPECT_EQ(looks, 1);
  EXPECT_EQ(replies, 1);
  EXPECT_EQ(cache.shrink(0, Held::kSkip).heft, 2000U);
}

}  // namespace
}  // namespace magazine::test
