#include <gtest/gtest.h>

#include <atomic>
#include <random>
#include <thread>

#include "concurrency/script.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

using enum Verb;

// `random(n)` is below n.
Script random_script(absl::FunctionRef<uint64_t(uint64_t)> random, bool exact_recency) {
  constexpr std::array kVerbs = {
      kHold,   kHold,      kHold,  kPeek,    kContains,       kCreate,  kPut,     kPut,
      kLoad,   kLoad,      kErase, kRelease, kRelease,        kRelease, kRelease, kRelease,
      kRemove, kTryRemove, kShare, kShrink,  kShrinkSkipping, kCount,   kCollect, kLoadFailing};
  const auto below = [&](int bound) {
    return static_cast<int>(random(static_cast<uint64_t>(bound)));
  };
  const int keys = 1 + below(kMaxKeys);
  Script script;
  script.max_count = 1 + below(3);
  script.initial = below(std::min(keys, script.max_count) + 1);
  script.exact_recency = exact_recency;
  script.popular = !exact_recency && below(2) == 0;
  script.threads.resize(2 + random(kMaxHistoryThreads - 1));
  for (std::vector<Call>& calls : script.threads) {
    for (int i = 3 + below(6); i > 0; --i) {
      calls.push_back({below(80) == 0 ? kClose : kVerbs[random(kVerbs.size())], below(keys)});
    }
  }
  return script;
}

void run_freely(const Tasks& tasks) {
  std::atomic<size_t> ready{0};
  std::vector<std::jthread> threads;
  for (const auto& task : tasks) {
    threads.emplace_back([&] {
      ++ready;
      while (ready < tasks.size()) std::this_thread::yield();
      task();
    });
  }
}

TEST(Linearizability, HoldsUnderSchedules) {
  const Aims aims = {"lock",
                     "lookup.found",
                     "pin",
                     "release",
                     "insert.published",
                     "remove.claiming",
                     "remove.marking",
                     "watch",
                     "uncounted.announced",
                     "loader"};
  const auto scenario = [](Scheduler& scheduler) {
    const auto random = [&](uint64_t bound) { return scheduler.random(bound); };
    expect_linearizable(random_script(random, false), scheduler);
  };
  explore(aims, scenario, 500);
}

TEST(Linearizability, IncludesTheOrderOfEvictionWithExactRecency) {
  const auto scenario = [](Scheduler& scheduler) {
    const auto random = [&](uint64_t bound) { return scheduler.random(bound); };
    expect_linearizable(random_script(random, true), scheduler);
  };
  explore({"lock", "unlock", "release", "remove.claiming", "watch", "loader"}, scenario, 300);
}

TEST(Linearizability, HoldsForFreeRunningThreads) {
  std::mt19937_64 bits(seed());
  for (int run = 0; run < scaled(300); ++run) {
    const Script script =
        random_script([&](uint64_t bound) { return bits() % bound; }, run % 2 == 0);
    const History history = play(script, run_freely);
    ASSERT_TRUE(is_linearizable(history)) << history;
  }
}

// A real history of one thread, for the tests of the checker to falsify.
History played_alone(int max_count, int initial, std::vector<Call> calls) {
  History history = play({.max_count = max_count,
                          .initial = initial,
                          .exact_recency = true,
                          .threads = {std::move(calls)}},
                         run_freely);
  EXPECT_TRUE(is_linearizable(history)) << history;
  return history;
}

TEST(LinearizabilityChecker, AcceptsAnOldValueOnlyFromACallThatOverlapsThePut) {
  History history = played_alone(2, 1, {{kPut, 0}});
  history.threads.push_back({{.verb = kHold, .value = 0, .began = 1, .ended = 9}});
  EXPECT_TRUE(is_linearizable(history));
  history.threads[1][0].began = 8;
  EXPECT_FALSE(is_linearizable(history));
}

TEST(LinearizabilityChecker, RejectsAMissDuringAReplacement) {
  History history = played_alone(2, 1, {{kPut, 0}});
  history.exact_recency = false;
  history.threads.push_back({{.verb = kHold, .value = kNoValue, .began = 1, .ended = 9}});
  EXPECT_FALSE(is_linearizable(history));
}

TEST(LinearizabilityChecker, RejectsTheWrongVictimOnlyWithExactRecency) {
  History history = played_alone(2, 2, {{kPut, 2}});
  std::swap(history.causes[0], history.causes[1]);
  history.remaining = {0, 2};
  EXPECT_FALSE(is_linearizable(history));
  history.exact_recency = false;
  EXPECT_TRUE(is_linearizable(history));
}

TEST(LinearizabilityChecker, RejectsTheEvictionOfAHeldEntry) {
  History history = played_alone(2, 2, {{kPeek, 0}, {kPut, 2}});
  history.exact_recency = false;
  std::swap(history.causes[0], history.causes[1]);
  history.remaining = {1, 2};
  EXPECT_FALSE(is_linearizable(history));
}

TEST(LinearizabilityChecker, RejectsALimitThatAReleaseLeftExceeded) {
  History history = played_alone(1, 1, {{kHold, 0}, {kPut, 1}, {kRelease}});
  history.exact_recency = false;
  history.causes[0] = Cause::kClosed;
  history.remaining = {0, 1};
  EXPECT_FALSE(is_linearizable(history));
}

TEST(LinearizabilityChecker, RejectsACountTakenBetweenAnInsertAndItsEviction) {
  History history = played_alone(1, 1, {{kPut, 1}});
  history.exact_recency = false;
  history.threads.push_back({{.verb = kCount, .number = 2, .began = 1, .ended = 9}});
  EXPECT_FALSE(is_linearizable(history));
}

TEST(LinearizabilityChecker, RejectsTwoLoadersForOneKey) {
  History history = played_alone(2, 0, {{kLoad, 0}});
  history.threads.push_back({{.verb = kLoad, .value = 0, .began = 1, .ended = 9}});
  EXPECT_TRUE(is_linearizable(history));
  history.threads[1][0].value = 1;
  history.threads[1][0].yes = true;
  EXPECT_FALSE(is_linearizable(history));
}

TEST(LinearizabilityChecker, RejectsCachingALoadThatAnEraseOvertook) {
  History history = played_alone(2, 0, {{kLoad, 0}});
  Call& load = history.threads[0][0];
  load.loader_began = 5;
  load.loader_ended = 8;
  load.ended = 9;
  history.threads.push_back({{.verb = kErase, .began = 3, .ended = 4}});
  EXPECT_TRUE(is_linearizable(history));
  history.threads[1] = {{.verb = kErase, .began = 6, .ended = 7}};
  EXPECT_FALSE(is_linearizable(history));
}

}  // namespace
}  // namespace magazine::test
