// on_remove, and user code of every kind that calls back into the pool.

#include <gtest/gtest.h>

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "core/helpers.h"
#include "support/fake_clock.h"
#include "support/invariants.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

TEST(OnRemove, RunsOnceWithTheCauseOnEveryWayOut) {
  using Call = std::function<void(Cache<int>&, FakeClock&)>;
  const auto all = [](const EntryView& /*view*/) { return true; };
  const std::vector<std::pair<Cause, Call>> ways = {
      {Cause::kEvicted, [](auto& cache, auto&) { cache.put(2, 2); }},
      {Cause::kEvicted, [](auto& cache, auto&) { cache.hold(1).set_heft(11); }},
      {Cause::kEvicted, [](auto& cache, auto&) { cache.set_max_count(0); }},
      {Cause::kEvicted, [](auto& cache, auto&) { cache.shrink(0); }},
      {Cause::kEvicted, [](auto& cache, auto&) { cache.purge(0); }},
      {Cause::kEvicted, [&](auto& cache, auto&) { cache.evict_while(all); }},
      {Cause::kExpired, [](auto& cache, auto& clock) { clock.advance(1s), cache.hold(1); }},
      {Cause::kExpired, [](auto& cache, auto& clock) { clock.advance(1s), cache.put(1, 2); }},
      {Cause::kExpired, [](auto& cache, auto& clock) { clock.advance(1s), cache.put(2, 2); }},
      {Cause::kExpired, [](auto& cache, auto& clock) { clock.advance(1s), cache.reap_stale(); }},
      {Cause::kRemoved, [](auto& cache, auto&) { cache.erase(1); }},
      {Cause::kRemoved, [&](auto& cache, auto&) { cache.erase_if(all); }},
      {Cause::kRemoved, [](auto& cache, auto&) { cache.clear(); }},
      {Cause::kRemoved, [](auto& cache, auto&) { cache.hold(1).remove(); }},
      {Cause::kRemoved, [](auto& cache, auto&) { cache.least().try_remove(); }},
      {Cause::kReplaced, [](auto& cache, auto&) { cache.put(1, 2); }},
      {Cause::kClosed, [](auto& cache, auto&) { cache.close(); }},
      {Cause::kClosed, [](auto& cache, auto&) { cache = Cache<int>(); }},
  };
  for (const auto& [expected, call] : ways) {
    std::vector<std::pair<Key, Cause>> calls;
    FakeClock clock;
    Pool pool({.max_heft = 10, .max_count = 1, .clock = clock.reader()});
    auto cache = pool.cache<int>("c", {.max_age = 1s});
    cache.on_remove([&](const Key& key, int& value, Cause cause) {
      if (value == 1) calls.emplace_back(key, cause);
    });
    cache.put(1, 1, 1);
    call(cache, clock);
    EXPECT_EQ(calls, (std::vector{std::pair(Key(1), expected)}));
    pool.close();
    EXPECT_EQ(calls.size(), 1U);
  }
}

TEST(OnRemove, RunsAfterTheLastReleaseAndBeforeTheDestructor) {
  std::string events;
  Entry<AtDestruction> last;
  {
    Pool pool({.on_leak = ignore_leaks});
    auto cache = pool.cache<AtDestruction>("c");
    cache.on_remove([&](const Key& /*key*/, AtDestruction& /*value*/, Cause cause) {
      events += cause == Cause::kRemoved ? "removed " : "other ";
    });
    last = cache.emplace(1, [&] { events += "destroyed"; });
    last.share().remove();
  }
  EXPECT_EQ(events, "");
  last.release();
  EXPECT_EQ(events, "removed destroyed");
}

TEST(OnRemove, MayKeepTheKeyAndTheValue) {
  std::optional<Key> kept_key;
  std::unique_ptr<int> kept_value;
  {
    Cache<std::unique_ptr<int>> cache;
    cache.on_remove([&](const Key& key, std::unique_ptr<int>& value, Cause /*cause*/) {
      kept_key = key;
      kept_value = std::move(value);
    });
    cache.put(std::string(500, 'k'), std::make_unique<int>(7));
  }
  EXPECT_EQ(kept_key, Key(std::string(500, 'k')));
  EXPECT_EQ(*kept_value, 7);
}

TEST(OnRemove, IsNotToldOfValuesThatWereNeverCached) {
  std::vector<int> removed;
  Cache<int> cache;
  cache.on_remove([&](const Key& /*key*/, int& value, Cause) { removed.push_back(value); });
  cache.load(1, [&] { return *cache.put(1, 1) + 1; }).value();
  cache.close();
  cache.put(3, 3);
  EXPECT_EQ(removed, std::vector{1});
}

TEST(OnRemove, MayReplaceItselfWhileItRuns) {
  std::string seen;
  Cache<int> cache;
  cache.on_remove([&, text = std::string(50, 'x')](const Key& /*key*/, int& /*value*/, Cause) {
    cache.on_remove(nullptr);
    seen += text;
  });
  put_keys(cache, {1, 2});
  cache.clear();
  EXPECT_EQ(seen.size(), 50U);
}

TEST(OnRemove, ThatPutsEachValueBackDoesNotKeepARemovalFromEnding) {
  Cache<int> cache;
  cache.on_remove([&](const Key& key, int& value, Cause cause) {
    if (cause != Cause::kClosed) cache.put(key, value);
  });
  put_keys(cache, {1, 2, 3});
  EXPECT_EQ(cache.shrink(0).count, 3U);
  EXPECT_EQ(cache.evict_while([](const EntryView& /*view*/) { return true; }).count, 3U);
  EXPECT_EQ(cache.clear(), 3U);
  EXPECT_EQ(keys_of(cache), "1 2 3");
}

// Each runs `action` from one kind of user code.
using Action = std::function<void()>;
using Hosted = std::shared_ptr<AtDestruction>;
const std::vector<void (*)(Cache<Hosted>&, const Action&)> kKindsOfUserCode = {
    [](auto& cache, auto& action) { cache.load(0, [&] { return action(), Hosted(); }).value(); },
    [](auto& cache, auto& action) {
      cache.weigh_with([&](const Hosted&) { return action(), 1U; });
      cache.put(0, nullptr);
    },
    [](auto& cache, auto& action) {
      struct Converts {
        explicit operator Hosted() const { return run(), nullptr; }
        const Action& run;
      };
      cache.emplace(0, Converts{action});
    },
    [](auto& cache, auto& action) {
      cache.put(0, std::make_shared<AtDestruction>(action));
      cache.put(0, nullptr);
    },
    [](auto& cache, auto& action) {
      cache.on_remove([&](const Key&, Hosted&, Cause) { action(); });
      cache.shrink(1);
    },
    [](auto& cache, auto& action) { cache.every([&](const EntryView&) { action(); }); },
    [](auto& cache, auto& action) { cache.erase_if([&](auto&) { return action(), true; }); },
    [](auto& cache, auto& action) { cache.evict_while([&](auto&) { return action(), true; }); },
    [](auto& cache, auto& action) {
      for (auto&& entry : cache.evictable()) action(), entry.remove();
    },
};

void run_from_each_kind_of_user_code(const std::function<void(Pool&, Cache<Hosted>&)>& calls) {
  for (const auto& host : kKindsOfUserCode) {
    SCOPED_TRACE(&host - kKindsOfUserCode.data());
    bool ran = false;
    Pool pool({.max_count = 4});
    auto cache = pool.cache<Hosted>("c");
    const Action once = [&] {
      if (!std::exchange(ran, true)) calls(pool, cache);
    };
    for (const int key : {1, 2, 3}) cache.put(key, nullptr);
    host(cache, once);
    EXPECT_TRUE(ran);
    EXPECT_STREQ(broken_invariant(pool), nullptr);
    EXPECT_TRUE(pool.close().clean());
  }
}

TEST(UserCode, MayCallIntoThePool) {
  run_from_each_kind_of_user_code([](Pool& pool, Cache<Hosted>& cache) {
    for (int key = 0; key < 8; ++key) cache.put(key, nullptr).set_heft(2);
    EXPECT_TRUE(cache.load("other", [] { return Hosted(); }).ok());
    EXPECT_EQ(*cache.cache<int>("child").hold(1, 1), 1);
    EXPECT_EQ(pool.stats().count, pool.count());
    pool.shrink(1, Held::kSkip);
    pool.clear();
    EXPECT_EQ(pool.count(), 0U);
  });
}

TEST(UserCode, RunsWithNoLockThatAnotherThreadWouldWaitFor) {
  run_from_each_kind_of_user_code([](Pool& pool, Cache<Hosted>& cache) {
    std::thread([&] {
      EXPECT_TRUE(cache.put("other", nullptr).created());
      pool.clear();
    }).join();
  });
}

TEST(UserCode, MayCloseThePool) {
  run_from_each_kind_of_user_code([](Pool& pool, Cache<Hosted>& cache) {
    pool.close();
    EXPECT_FALSE(cache.contains(3));
  });
}

TEST(UserCode, MayDestroyTheCacheThatIsDroppingIt) {
  std::optional<Cache<AtDestruction>> cache(std::in_place);
  int destroyed = 0;
  for (const int key : {1, 2, 3}) cache->emplace(key, [&] { ++destroyed, cache.reset(); });
  EXPECT_EQ(cache->shrink(1).count, 2U);
  EXPECT_EQ(destroyed, 3);
}

TEST(UserCode, ValuesMayOwnSubCachesOfTheirOwnCache) {
  Cache<Cache<int>> tenants({.max_count = 3});
  tenants.put("a", tenants.cache<int>("a"))->put(1, 1);
  tenants.put("b", tenants.cache<int>("b"))->put(2, 2);
  EXPECT_EQ(keys_of(tenants), "\"b\" 2");
}

}  // namespace
}  // namespace magazine::test
