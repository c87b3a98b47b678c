#include <functional>
#include <memory>
#include <stdexcept>
#include <thread>

#include "loading/loading_fixture.h"
#include "support/fiber.h"
#include "support/seed.h"
#include "support/small_stack.h"
#include "support/threads.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

class LoadAsync : public Loading {
 public:
  Cache<int> cache = pool.cache<int>("c");
};

TEST_F(LoadAsync, StartsOnceAndAnswersEveryCallerInOrder) {
  AsyncCall first(cache, 1);
  const AsyncCall second(cache, 1);
  EXPECT_FALSE(second.promise);
  EXPECT_EQ(first.seen() + second.seen(), "");
  first.promise.set_value(7);
  EXPECT_EQ(first.seen() + second.seen(), "77");
  EXPECT_TRUE(first.outcomes[0]->created());
  EXPECT_FALSE(second.outcomes[0]->created());

  const AsyncCall hit(cache, 1);
  EXPECT_FALSE(hit.promise);
  EXPECT_EQ(hit.seen(), "7");
  EXPECT_EQ(cache.stats().loads, 1U);
}

TEST_F(LoadAsync, AnswersOnTheThreadThatEndsTheLoadWithNoLockHeld) {
  Promise<int> promise;
  std::thread::id answered_on;
  cache.load_async(
      1, [&, token = std::make_unique<int>()](Promise<int> given) { promise = std::move(given); },
      [&, token = std::make_unique<int>()](const Loaded& /*loaded*/) {
        answered_on = std::this_thread::get_id();
        std::thread([&] { cache.put(1, 8); }).join();
      });
  std::thread ender([&] { promise.set_value(7); });
  const std::thread::id id = ender.get_id();
  ender.join();
  EXPECT_EQ(answered_on, id);
  EXPECT_EQ(cached(cache, 1), 8);
}

TEST_F(LoadAsync, JoinsABlockingLoadAndIsJoinedByOne) {
  std::optional<AsyncCall> joined;
  const auto loader = [&] {
    joined.emplace(cache, 1);
    return 1;
  };
  EXPECT_EQ(outcome_of(cache.load(1, loader)), "1");
  EXPECT_EQ(joined->seen(), "1");

  AsyncCall leader(cache, 2);
  WatchedThread waiter(
      [&] { EXPECT_EQ(outcome_of(cache.load(2, must_not_load, Duration::infinite())), "2"); });
  EXPECT_TRUE(waiter.falls_asleep());
  leader.promise.set_value(2);
}

TEST_F(LoadAsync, EveryFailureReachesEveryCallerAndCachesNothing) {
  AsyncCall failed(cache, 1);
  const AsyncCall joined(cache, 1);
  failed.promise.set_error(absl::NotFoundError("no such row"));
  EXPECT_EQ(failed.seen() + " " + joined.seen(), "NOT_FOUND NOT_FOUND");

  AsyncCall dropped(cache, 1);
  dropped.promise = {};
  EXPECT_EQ(dropped.seen(), "ABORTED");

  absl::Status status;
  cache.load_async(
      1, [](Promise<int> /*promise*/) { throw std::runtime_error("no socket"); },
      [&](const Loaded& loaded) { status = loaded.status(); });
  EXPECT_TRUE(mentions(status.ToString(), "no socket"));

  cache.weigh_with([](int /*value*/) -> uint64_t { throw std::range_error("too odd"); });
  AsyncCall unweighable(cache, 1);
  EXPECT_THROW(unweighable.promise.set_value(1), std::range_error);
  EXPECT_TRUE(mentions(unweighable.outcomes.at(0).status().ToString(), "too odd"));
  EXPECT_EQ(cache.count(), 0U);
  EXPECT_EQ(cache.stats().load_failures, 4U);
}

TEST_F(LoadAsync, APromiseEndsOnceAndRefusesAnErrorThatIsNone) {
  AsyncCall call(cache, 1);
  EXPECT_THROW(call.promise.set_error(absl::OkStatus()), std::invalid_argument);
  call.promise.set_value(1);
  EXPECT_THROW(call.promise.set_value(2), std::logic_error);
  EXPECT_THROW(call.promise.set_error(absl::CancelledError()), std::logic_error);
  EXPECT_EQ(call.seen(), "1");
}

TEST_F(LoadAsync, YieldsToWritesAndLaterCallersStartAfresh) {
  AsyncCall stale(cache, 1);
  cache.erase(1);
  AsyncCall fresh(cache, 1);
  fresh.promise.set_value(2);
  stale.promise.set_value(1);
  EXPECT_EQ(stale.seen() + fresh.seen(), "12");
  EXPECT_EQ(cached(cache, 1), 2);
}

TEST_F(LoadAsync, AuditsListALoadThatNeverEndedAndNameEachCaller) {
  Promise<int> promise;
  Loaded kept;
  const auto start = [&](Promise<int> given) { promise = std::move(given); };
  const uint32_t line = __LINE__ + 1;
  cache.load_async("slow", start, [](const Loaded& /*loaded*/) {});
  cache.load_async("slow", start, [&](Loaded loaded) { kept = std::move(loaded); });
  const auto only_holder = [](const Audit& audit) {
    EXPECT_EQ(audit.leaks.size(), 1U);
    EXPECT_EQ(audit.leaks.at(0).key, "\"slow\"");
    EXPECT_EQ(audit.leaks[0].holders.size(), 1U);
    return audit.leaks[0].holders.at(0).line;
  };
  EXPECT_EQ(only_holder(pool.close()), line);
  promise.set_value(1);
  EXPECT_EQ(only_holder(pool.audit()), line + 1);
  kept = absl::CancelledError();
  EXPECT_TRUE(pool.close().clean());
}

TEST_F(LoadAsync, CountsTheTimeUntilThePromiseEnds) {
  AsyncCall call(cache, 1);
  std::this_thread::sleep_for(2ms);
  call.promise.set_value(1);
  EXPECT_GE(pool.stats().load_time, 2ms);
  const auto slow = [] {
    std::this_thread::sleep_for(2ms);
    return 2;
  };
  EXPECT_TRUE(cache.load(2, slow).ok());
  EXPECT_GE(pool.stats().load_time, 4ms);
}

TEST_F(LoadAsync, ASecondFiberThatBlocksIsPointedToIt) {
  Fiber first([&] {
    const auto loader = [&] {
      first.suspend();
      return 1;
    };
    EXPECT_TRUE(cache.load(1, loader).ok());
  });
  first.resume();
  EXPECT_TRUE(mentions(cache.load(1, must_not_load).status().ToString(), "load_async"));
  const AsyncCall second(cache, 1);
  first.resume();
  EXPECT_EQ(second.seen(), "1");
}

TEST(LoadAsyncAlone, AnswersAfterTheCacheAndThePoolAreGone) {
  size_t leaks = 0;
  std::optional<AsyncCall> answered;
  std::optional<AsyncCall> dropped;
  {
    Pool pool({.on_leak = [&](const Audit& audit) { leaks += audit.leaks.size(); }});
    auto cache = pool.cache<int>();
    answered.emplace(cache, 1);
    dropped.emplace(cache, 2);
  }
  EXPECT_EQ(leaks, 2U);
  answered->promise.set_value(1);
  dropped->promise = {};
  EXPECT_EQ(answered->seen() + " " + dropped->seen(), "1 ABORTED");
}

TEST(LoadAsyncAlone, ADoneThatThrowsDoesNotStopTheNext) {
  int errors = 0;
  Pool pool({.on_callback_error = [&](const std::exception_ptr& /*error*/) { ++errors; }});
  auto cache = pool.cache<int>();
  AsyncCall first(cache, 1);
  cache.load_async(
      1, [](Promise<int> /*promise*/) {},
      [](const Loaded& /*loaded*/) { throw std::runtime_error("oops"); });
  const AsyncCall last(cache, 1);
  first.promise.set_value(1);
  EXPECT_EQ(last.seen(), "1");
  EXPECT_EQ(errors, 1);
}

TEST(LoadAsyncAlone, AnExceptionFromStartIsReportedThoughTheLoadHasEnded) {
  int errors = 0;
  Pool pool({.on_callback_error = [&](const std::exception_ptr& /*error*/) { ++errors; }});
  auto cache = pool.cache<int>();
  std::string seen;
  const auto start = [](Promise<int> promise) {
    promise.set_value(1);
    throw std::runtime_error("oops");
  };
  cache.load_async(1, start, [&](const Loaded& loaded) { seen += outcome_of(loaded); });
  EXPECT_EQ(seen, "1");
  EXPECT_EQ(errors, 1);
}

constexpr size_t kSmallStack = 256 << 10;

TEST_F(LoadAsync, ManyWaitersNeedNoDeepStack) {
  const int waiters = scaled(100'000);
  int answers = 0;
  on_small_stack(kSmallStack, [&] {
    AsyncCall first(cache, 1);
    for (int waiter = 0; waiter < waiters; ++waiter) {
      cache.load_async(
          1, [](Promise<int> /*promise*/) {}, [&](const Loaded& loaded) { answers += **loaded; });
    }
    first.promise.set_value(1);
  });
  EXPECT_EQ(answers, waiters);
}

TEST_F(LoadAsync, AChainOfLoadsNeedsNoDeepStack) {
  constexpr int kLinks = 20'000;
  // The first time they all miss, and the second time they all hit.
  for (int round = 0; round < 2; ++round) {
    int reached = 0;
    std::function<void()> next = [&] {
      cache.load_async(
          reached, [](Promise<int> promise) { promise.set_value(1); },
          [&](const Loaded& loaded) {
            reached += **loaded;
            if (reached < kLinks) next();
          });
    };
    on_small_stack(kSmallStack, next);
    EXPECT_EQ(reached, kLinks);
  }
}

TEST_F(LoadAsync, AChainOfPromisesNeedsNoDeepStack) {
  // Each `done` owns the next load's promise, and drops it.
  constexpr int kLinks = 20'000;
  int aborted = 0;
  Promise<int> newest;
  for (int key = 0; key < kLinks; ++key) {
    auto done = [&aborted, older = std::exchange(newest, {})](const Loaded& loaded) {
      aborted += absl::IsAborted(loaded.status()) ? 1 : 0;
    };
    cache.load_async(key, [&](Promise<int> given) { newest = std::move(given); }, std::move(done));
  }
  on_small_stack(kSmallStack, [&] { newest = {}; });
  EXPECT_EQ(aborted, kLinks);
}

}  // namespace
}  // namespace magazine::test
