// Each allocation of each call fails in turn.

#include <gtest/gtest.h>

#include <array>
#include <chrono>
#include <functional>
#include <new>
#include <nlohmann/json.hpp>
#include <optional>
#include <span>
#include <string>
#include <thread>
#include <tuple>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/helpers.h"
#include "support/allocations.h"
#include "support/fake_clock.h"
#include "support/invariants.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;
using Mode = FailAllocation::Mode;

// A full pool with a nested cache, ages, callbacks, and entries that are held and detached.
struct BusyPool {
  BusyPool(Policy policy, int entries)
      : pool({.max_count = static_cast<uint64_t>(2 * entries + 1),
              .clock = clock.reader(),
              .on_leak = ignore_leaks,
              .capture_stacks = entries == 1}),
        plain(pool.cache<int>("a name too long to be stored inline", {.policy = policy})),
        aged(plain->cache("aged", {.reserved_heft = 1, .policy = policy, .max_age = 1h})),
        unused(pool.cache<int>("unused", {.policy = policy})) {
    for (Cache<int>* cache : {&*plain, &aged, &unused}) {
      cache->on_remove([this](const Key& /*key*/, int& /*value*/, Cause /*cause*/) { ++departed; });
    }
    detached = plain->put("detached", 0, 1);
    plain->erase("detached");
    held = plain->put("held", 0, 1);
    put_range(*plain, 0, entries);
    put_range(aged, 0, entries);
  }

  std::string state() const {
    const Stats stats = pool.stats();
    return absl::StrCat(keys_of(pool), "; ", stats.heft, " ", stats.inserts, " ", departed, " ",
                        stats.children.size(), " ", stats.held_count, " ", stats.detached_count);
  }

  FakeClock clock;
  uint64_t departed = 0;
  Pool pool;
  std::optional<Cache<int>> plain;
  Cache<int> aged;
  Cache<int> unused;
  Entry<int> detached;
  Entry<int> held;
};

struct FallibleCall {
  const char* name;
  void (*call)(BusyPool&);
};

bool always(const EntryView& /*view*/) { return true; }

const nlohmann::json& long_json_key() {
  static const nlohmann::json key = {{"path", std::string(2000, 'p')}, {"tags", {1, 2, 3}}};
  return key;
}

// These either take effect or change nothing.
const FallibleCall kFallibleCalls[] = {
    {"new pool", [](BusyPool&) { Pool({.max_heft = 1}).cache<int>("c").put(1, 1); }},
    {"cache",
     [](BusyPool& p) { std::ignore = p.pool.cache<int>("another name that is rather long"); }},
    {"hit", [](BusyPool& p) { p.plain->hold("held"); }},
    {"peek", [](BusyPool& p) { p.aged.peek(0); }},
    {"contains", [](BusyPool& p) { p.unused.contains(long_json_key()); }},
    {"hold", [](BusyPool& p) { p.plain->hold(long_json_key(), 1, 1); }},
    {"first insert", [](BusyPool& p) { p.unused.emplace(0, 1); }},
    {"insert with an age", [](BusyPool& p) { p.aged.put("new", 1, 1); }},
    {"replace", [](BusyPool& p) { p.aged.put(0, 1, 2); }},
    {"load", [](BusyPool& p) { std::ignore = p.aged.load("new", [] { return 1; }); }},
    {"failing load",
     [](BusyPool& p) {
       std::ignore =
           p.aged.load("new", []() -> absl::StatusOr<int> { return absl::NotFoundError("none"); });
     }},
    {"cycle of loads",
     [](BusyPool& p) {
       std::ignore = p.aged.load("new", [&p]() -> absl::StatusOr<int> {
         return p.aged.load("new", [] { return 1; }).status();
       });
     }},
    {"item", [](BusyPool& p) { p.unused.put(0, Item{1, 1U, Duration(1s)}); }},
    {"replace an entry", [](BusyPool& p) { p.plain->replace(p.held, 1); }},
    {"update", [](BusyPool& p) { p.aged.update(0, [](const int* old) { return *old + 1; }); }},
    {"batch",
     [](BusyPool& p) {
       const auto loader = [](std::span<const Key> /*keys*/) { return std::array{1}; };
       if (!p.aged.load_many(std::array{Key("new"), Key("new")}, loader).back().ok()) {
         throw std::bad_alloc();
       }
     }},
    {"asynchronous load",
     [](BusyPool& p) {
       int answers = 0;
       bool is_loaded = false;
       p.aged.load_async(
           "new", [](Promise<int> promise) { promise.set_value(1); },
           [&](const absl::StatusOr<Entry<int>>& entry) {
             ++answers;
             is_loaded = entry.ok();
           });
       EXPECT_EQ(answers, 1);
       if (!is_loaded) throw std::bad_alloc();
     }},
    {"erase", [](BusyPool& p) { p.aged.erase(0); }},
    {"share",
     [](BusyPool& p) {
       std::array<Entry<int>, 40> shares;
       for (Entry<int>& share : shares) share = p.held.share();
     }},
    {"set_heft", [](BusyPool& p) { p.held.set_heft(5); }},
    {"entry's max_age", [](BusyPool& p) { p.held.set_max_age(1s); }},
    {"cache's max_age", [](BusyPool& p) { p.plain->set_max_age(1s); }},
    {"weigh_with", [](BusyPool& p) { p.aged.weigh_with([](int) { return 1U; }); }},
    {"on_remove", [](BusyPool& p) { p.unused.on_remove([](const Key&, int&, Cause) {}); }},
    {"shrink", [](BusyPool& p) { p.pool.shrink(0, Held::kSkip); }},
    {"purge", [](BusyPool& p) { p.pool.purge(0, Held::kSkip); }},
    {"evict_while", [](BusyPool& p) { p.pool.evict_while(always, Held::kSkip); }},
    {"set_max_count", [](BusyPool& p) { p.pool.set_max_count(1); }},
    {"least", [](BusyPool& p) { p.aged.least().remove(); }},
    {"evictable",
     [](BusyPool& p) {
       for (auto&& entry : p.pool.evictable(Held::kSkip)) entry.release();
     }},
    {"every", [](BusyPool& p) { p.pool.every(always); }},
    {"erase_if", [](BusyPool& p) { p.pool.erase_if(always); }},
    {"clear", [](BusyPool& p) { p.pool.clear(); }},
    {"blocker", [](BusyPool& p) { p.pool.blocker(); }},
    {"audit", [](BusyPool& p) { p.pool.audit().to_string(); }},
    {"audit of odd bytes",
     [](BusyPool& p) {
       Audit audit = p.pool.audit();
       audit.leaks[0].cache.assign(20, '\xff');
       audit.to_string();
     }},
    {"stats", [](BusyPool& p) { p.pool.stats().to_string(); }},
};

enum class Outcome { kNoFailure, kAbsorbed, kThrew };

Outcome call_failing(void (*call)(BusyPool&), BusyPool& busy, uint64_t nth, Mode mode) {
  const FailAllocation failure(nth, mode);
  try {
    call(busy);
  } catch (const std::bad_alloc&) {
    return Outcome::kThrew;
  }
  return failure.fired() ? Outcome::kAbsorbed : Outcome::kNoFailure;
}

void expect_nothing_lost(BusyPool& busy) {
  EXPECT_STREQ(broken_invariant(busy.pool), nullptr);
  busy.held.release();
  busy.detached.release();
  EXPECT_TRUE(busy.pool.close().clean());
  EXPECT_EQ(busy.departed, busy.pool.stats().inserts);
}

enum class Caller { kKnownThread, kFreshThread };

// Returns how many times the call threw.
int fail_each_allocation(const FallibleCall& call, Policy policy, int entries, Mode mode,
                         Caller caller) {
  BusyPool undisturbed(policy, entries);
  call.call(undisturbed);
  const std::string after = undisturbed.state();
  int throws = 0;
  for (uint64_t nth = 0; !testing::Test::HasFailure(); ++nth) {
    SCOPED_TRACE(absl::StrCat(call.name, ", ", entries, " entries, allocation ", nth));
    BusyPool busy(policy, entries);
    const std::string before = busy.state();
    Outcome outcome{};
    const auto attempt = [&] { outcome = call_failing(call.call, busy, nth, mode); };
    caller == Caller::kFreshThread ? std::thread(attempt).join() : attempt();
    if (outcome == Outcome::kThrew) {
      ++throws;
      EXPECT_EQ(busy.state(), before);
      call.call(busy);
    }
    EXPECT_EQ(busy.state(), after);
    expect_nothing_lost(busy);
    if (outcome == Outcome::kNoFailure) break;
  }
  return throws;
}

void fail_each_call(Policy policy, int entries, Mode mode, Caller caller) {
  long_json_key();
  int throws = 0;
  for (const FallibleCall& call : kFallibleCalls) {
    throws += fail_each_allocation(call, policy, entries, mode, caller);
  }
  EXPECT_GT(throws, 50);
}

TEST(FailedAllocation, OneChangesNothing) {
  fail_each_call(Policy::kLru, 3, Mode::kOnce, Caller::kKnownThread);
}

TEST(FailedAllocation, AllFromThenOnChangeNothing) {
  fail_each_call(Policy::kLru, 3, Mode::kFromThenOn, Caller::kKnownThread);
}

TEST(FailedAllocation, ChangesNothingOnAThreadsFirstCall) {
  fail_each_call(Policy::kLru, 2, Mode::kOnce, Caller::kFreshThread);
  fail_each_call(Policy::kLru, 2, Mode::kFromThenOn, Caller::kFreshThread);
}

TEST(FailedAllocation, ChangesNothingWhileCapturingStacks) {
  for (const FallibleCall& call : kFallibleCalls) {
    const std::string name = call.name;
    if (name != "hit" && name != "load" && name != "least" && name != "audit") continue;
    EXPECT_GT(fail_each_allocation(call, Policy::kLru, 1, Mode::kOnce, Caller::kFreshThread), 0);
  }
}

TEST(FailedAllocation, ChangesNothingUnderTheAdaptivePolicy) {
  fail_each_call(Policy::kAdaptive, 3, Mode::kOnce, Caller::kKnownThread);
  fail_each_call(Policy::kAdaptive, 3, Mode::kFromThenOn, Caller::kKnownThread);
}

TEST(FailedAllocation, LosesNoEntryWhileTablesGrowAndShrink) {
  for (const Policy policy : {Policy::kLru, Policy::kAdaptive}) {
    Cache<int> cache({.policy = policy, .max_age = 1h});
    for (int key = 0; key < 1000; ++key) {
      for (uint64_t nth = 0; !cache.contains(key); ++nth) {
        ASSERT_EQ(cache.count(), static_cast<uint64_t>(key));
        const FailAllocation failure(nth, Mode::kFromThenOn);
        try {
          cache.put(key, key);
        } catch (const std::bad_alloc&) {
          // The next attempt gets one allocation further.
        }
      }
    }
    EXPECT_STREQ(broken_invariant(cache), nullptr);
    int erased = 0;
    {
      const FailAllocation failure(0, Mode::kFromThenOn);
      for (int key = 0; key < 1000; ++key) erased += cache.erase(key) ? 1 : 0;
    }
    EXPECT_EQ(erased, 1000);
  }
}

TEST(FailedAllocation, ARefreshKeepsThePresentValueAndIsTriedAgain) {
  bool has_fired = true;
  for (uint64_t nth = 0; has_fired; ++nth) {
    FakeClock clock;
    Pool pool({.clock = clock.reader()});
    auto cache = pool.cache<int>("c", {.max_idle = 1h, .refresh_after = 1s});
    cache.put(1, 1);
    clock.advance(1s);
    cache.hold(1);
    {
      const FailAllocation failure(nth, Mode::kFromThenOn);
      EXPECT_TRUE(cache.load(1, [] { return 2; }).ok());
      has_fired = failure.fired();
    }
    clock.advance(1s);
    EXPECT_EQ(*cache.load(1, [] { return 3; }).value(), 3) << nth;
    EXPECT_STREQ(broken_invariant(pool), nullptr);
  }
}

TEST(FailedAllocation, CloseStillClosesWhenItsAuditCannotBeMade) {
  Outcome outcome = Outcome::kThrew;
  for (uint64_t nth = 0; outcome != Outcome::kNoFailure; ++nth) {
    BusyPool busy(Policy::kLru, 3);
    outcome = call_failing([](BusyPool& p) { p.pool.close(); }, busy, nth, Mode::kOnce);
    EXPECT_EQ(busy.pool.count(), 0U);
    EXPECT_EQ(busy.pool.close().leaks.size(), 2U);
    expect_nothing_lost(busy);
  }
}

TEST(NoMemory, LettingGoStillWorks) {
  const FallibleCall calls[] = {
      {"release", [](BusyPool& p) { p.held.release(); }},
      {"last release", [](BusyPool& p) { p.detached.release(); }},
      {"remove", [](BusyPool& p) { p.held.remove(); }},
      {"try_remove", [](BusyPool& p) { p.held.try_remove(); }},
      {"shrink", [](BusyPool& p) { p.pool.shrink(0, Held::kSkip); }},
      {"close", [](BusyPool& p) { p.aged.close(); }},
      {"destroy a cache", [](BusyPool& p) { const Cache<int> gone = std::move(p.aged); }},
      {"destroy a cache in use", [](BusyPool& p) { p.plain.reset(); }},
  };
  testing::internal::CaptureStderr();
  for (const FallibleCall& call : calls) {
    for (const Policy policy : {Policy::kLru, Policy::kAdaptive}) {
      for (const Caller caller : {Caller::kKnownThread, Caller::kFreshThread}) {
        EXPECT_EQ(fail_each_allocation(call, policy, 3, Mode::kFromThenOn, caller), 0) << call.name;
      }
    }
  }
  EXPECT_TRUE(mentions(testing::internal::GetCapturedStderr(), "destroyed while in use"));
}

TEST(NoMemory, EntriesThatEvictionPassedOverAreFoundAgainOnRelease) {
  Cache<int> cache({.max_count = 100});
  std::vector<Entry<int>> held;
  held.reserve(100);
  for (int key = 0; key < 100; ++key) held.push_back(cache.put(key, key));
  cache.put(100, 100);
  {
    const FailAllocation failure(0, Mode::kFromThenOn);
    for (const size_t key : {50U, 10U, 70U}) held[key].release();
    cache.set_max_count(98);
  }
  EXPECT_FALSE(cache.contains(10));
  EXPECT_FALSE(cache.contains(50));
  EXPECT_TRUE(cache.contains(70));
}

TEST(FailedAllocation, SetsTheMaxAgeOfACacheWithJitterOrLeavesIt) {
  bool has_failed = true;
  for (uint64_t nth = 0; has_failed; ++nth) {
    FakeClock clock;
    Pool pool({.clock = clock.reader()});
    auto cache = pool.cache<int>("", {.max_age = 1h, .jitter = 0.1});
    put_range(cache, 0, 3);
    bool has_thrown = false;
    {
      const FailAllocation failure(nth, Mode::kFromThenOn);
      try {
        cache.set_max_age(1s);
      } catch (const std::bad_alloc&) {
        has_thrown = true;
      }
      has_failed = failure.fired();
    }
    clock.advance(1s);
    for (int key = 0; key < 3; ++key) EXPECT_EQ(bool{cache.hold(key)}, has_thrown) << nth;
  }
}

}  // namespace
}  // namespace magazine::test
