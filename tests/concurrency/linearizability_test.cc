#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <random>
#include <thread>

#include "concurrency/script.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

using enum Verb;

enum class Path : uint8_t { kCalm, kExactRecency, kStriped };

// Below its argument.
using Dice = absl::FunctionRef<int(int)>;

Stage random_stage(Dice below, Path path, int keys) {
  Stage stage{.max_count = 1 + below(3), .exact_recency = path == Path::kExactRecency};
  const auto some_heft = [&] { return below(2) == 0 ? 2 + below(4) : Bounds::kNone; };
  stage.max_heft = some_heft();
  if (below(2) == 0) {
    stage.shape = below(2) == 0 ? Shape::kSiblings : Shape::kNested;
    stage.second = {1 + below(3), some_heft()};
    stage.pool = {below(3) == 0 ? Bounds::kNone : 1 + below(3), some_heft()};
  }
  int room = keys;
  for (int scope = 0; scope < kScopes; ++scope) {
    room = std::min({room, stage.bounds_of(scope).count, stage.bounds_of(scope).heft});
  }
  stage.initial = below(room + 1);
  stage.popular = !stage.exact_recency && below(2) == 0;
  stage.chunk_slots = static_cast<uint32_t>(below(3));
  if (path == Path::kStriped) {
    stage.stripes = static_cast<uint32_t>(2 + below(2));
    stage.was_full = below(4) != 0;
    stage.timed = below(3) == 0;
  }
  return stage;
}

Script random_script(Dice below, Path path) {
  constexpr std::array kVerbs = {
      kHold,    kHold,    kHold,        kPeek,      kContains, kCreate,  kPut,
      kPut,     kLoad,    kLoad,        kErase,     kRelease,  kRelease, kRelease,
      kRelease, kRelease, kRemove,      kTryRemove, kShare,    kShrink,  kShrinkSkipping,
      kCount,   kCollect, kLoadFailing, kHeft,      kSetHeft,  kSetHeft, kReplace,
      kReplace, kUpdate,  kUpdate,      kLoad,      kRelease};
  const int keys = path == Path::kStriped ? 3 + below(2) : 1 + below(kMaxKeys);
  Script script{.stage = random_stage(below, path, keys), .threads = {}};
  const bool has_hefts = below(3) != 0;
  const auto some = [&](Verb verb) {
    return Call{verb, below(verb >= kCount ? kScopes : keys), has_hefts ? below(4) : 1,
                static_cast<Way>(below(3))};
  };
  script.threads.resize(2 + static_cast<size_t>(below(kMaxHistoryThreads - 1)));
  for (std::vector<Call>& calls : script.threads) {
    for (int i = 3 + below(6); i > 0; --i) {
      // Eviction needs entries that nobody holds.
      if (path == Path::kStriped && (calls.empty() || below(3) == 0)) {
        calls.insert(calls.end(), {some(below(3) == 0 ? kCreate : kPut), {kRelease}});
      } else {
        calls.push_back(
            some(below(80) == 0 ? kClose : kVerbs.at(static_cast<size_t>(below(kVerbs.size())))));
      }
    }
  }
  return script;
}

// Mostly loads of two keys, with tags, and their invalidation.
Script random_script_with_tags(Dice below, Path path) {
  constexpr std::array kVerbs = {kLoad,       kLoad,       kLoad,       kLoad,    kLoadFailing,
                                 kInvalidate, kInvalidate, kInvalidate, kPut,     kUpdate,
                                 kReplace,    kHold,       kErase,      kRelease, kRelease};
  Script script{.stage = random_stage(below, path, kMaxKeys), .threads = {}};
  script.stage.tagged = true;
  script.threads.resize(3 + static_cast<size_t>(below(2)));
  const int keys = below(4) == 0 ? kMaxKeys : 1 + below(2);
  for (std::vector<Call>& calls : script.threads) {
    for (int i = 2 + below(4); i > 0; --i) {
      const Verb verb = kVerbs.at(static_cast<size_t>(below(kVerbs.size())));
      const int tags = verb == kInvalidate ? 1 << below(kTags) : below(1 << kTags);
      calls.push_back({verb, below(verb == kInvalidate ? kScopes : keys), 1,
                       static_cast<Way>(below(3)), verb == kUpdate ? 0 : tags});
    }
  }
  return script;
}

void explore_random_scripts(const Aims& aims, Path path, int runs,
                            Script (*make)(Dice, Path) = random_script) {
  const auto scenario = [path, make](Scheduler& scheduler) {
    const auto below = [&](int bound) {
      return static_cast<int>(scheduler.random(static_cast<uint64_t>(bound)));
    };
    expect_linearizable(make(below, path), scheduler);
  };
  explore(aims, scenario, runs);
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
                     "hold.announced",
                     "update.made",
                     "loader"};
  explore_random_scripts(aims, Path::kCalm, 500);
}

TEST(Linearizability, IncludesTheOrderOfEvictionWithExactRecency) {
  explore_random_scripts({"lock", "unlock", "release", "remove.claiming", "watch", "loader"},
                         Path::kExactRecency, 300);
}

TEST(Linearizability, HoldsWithStripes) {
  explore_random_scripts({"lock.widening", "lock.next_stripe", "evict.in_stripe",
                          "evict.taking_over", "remove.foreign", "overdraft.wait", "bucket.locked",
                          "insert.published", "remove.marked", "unlock"},
                         Path::kStriped, 800);
}

TEST(Linearizability, HoldsForTagsAndTheirInvalidation) {
  const Aims aims = {"loader", "load.beginning", "lock", "remove.marked",
                     "invalidations.forgetting"};
  for (const Path path : {Path::kCalm, Path::kStriped}) {
    explore_random_scripts(aims, path, 300, random_script_with_tags);
  }
}

TEST(Linearizability, HoldsForFreeRunningThreads) {
  std::mt19937_64 bits(seed());
  for (int run = 0; run < scaled(300); ++run) {
    const auto below = [&](int bound) {
      return static_cast<int>(bits() % static_cast<uint64_t>(bound));
    };
    const Script script =
        (run % 4 == 0 ? random_script_with_tags : random_script)(below, static_cast<Path>(run % 3));
    const History history = play(script, run_freely);
    ASSERT_TRUE(is_linearizable(history)) << history;
  }
}

}  // namespace
}  // namespace magazine::test
