// pthread_cancel() of a thread that is inside the library.

#include <gtest/gtest.h>
#include <pthread.h>

#include <chrono>
#include <exception>
#include <functional>
#include <optional>
#include <vector>

#include "absl/functional/function_ref.h"
#include "core/helpers.h"
#include "faults/each_kind_of_load.h"
#include "magazine/testing.h"
#include "support/threads.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

class CancelledLoad : public EachKindOfLoad {
 public:
  CancelledLoad() {
    loader = [this] {
      loading.here();
      pthread_testcancel();
      return 10;
    };
  }

  void expect_value() { EXPECT_EQ(load().value_or(0), 10); }

  Pause loading;
};

INSTANTIATE_TEST_SUITE_P(, CancelledLoad, EachKindOfLoad::kinds(), EachKindOfLoad::name_of);

TEST_P(CancelledLoad, UnwindsTheLoaderFailsTheWaitersAndLeavesTheKeyLoadable) {
  WatchedThread leader([&] { load().IgnoreError(); });
  loading.await_arrival();
  const auto expect_failure = [&] {
    const absl::Status status = load().status();
    EXPECT_FALSE(status.ok() || absl::IsDeadlineExceeded(status)) << status;
  };
  {
    const WatchedThread first(expect_failure);
    EXPECT_TRUE(first.falls_asleep());
    const WatchedThread second(expect_failure);
    EXPECT_TRUE(second.falls_asleep());
    leader.cancel();
    loading.resume();
  }
  EXPECT_TRUE(leader.ends_cancelled());
  EXPECT_EQ(pool.count(), 0U);
  expect_value();
  EXPECT_THAT(pool.close(), IsClean());
}

TEST_P(CancelledLoad, UnwindsThroughNestedLoads) {
  auto outer = pool.cache<int>("outer");
  const auto load_both = [&] { return *outer.load(1, [&] { return load().value(); }).value(); };
  WatchedThread leader(load_both);
  loading.await_arrival();
  leader.cancel();
  loading.resume();
  EXPECT_TRUE(leader.ends_cancelled());
  EXPECT_EQ(load_both(), 10);
}

TEST_P(CancelledLoad, UnwindsAWaiterAndLeavesTheLoaderAndOtherWaitersAlone) {
  {
    const WatchedThread leader([&] { expect_value(); });
    loading.await_arrival();
    const WatchedThread earlier([&] { expect_value(); });
    EXPECT_TRUE(earlier.falls_asleep());
    WatchedThread cancelled([&] { load().IgnoreError(); }, kStackThatIsNotKept);
    EXPECT_TRUE(cancelled.falls_asleep());
    const WatchedThread later([&] { expect_value(); });
    EXPECT_TRUE(later.falls_asleep());
    cancelled.cancel();
    EXPECT_TRUE(cancelled.ends_cancelled());
    loading.resume();
  }
  EXPECT_EQ(pool.stats().loads, 1U);
  EXPECT_EQ(pool.shrink(0).count, 1U);
  EXPECT_THAT(pool.close(), IsClean());
}

// Makes `call` on a thread that has been cancelled, and returns whether that took effect in the
// end.
bool ends_cancelled_after(absl::FunctionRef<void()> call) {
  WatchedThread thread([&] {
    pthread_cancel(pthread_self());
    call();
    pthread_testcancel();
  });
  return thread.ends_cancelled();
}

class PendingCancellation : public testing::Test {
 public:
  void reach_cancellation_point() {
    pthread_testcancel();
    ++completed;
  }

  ResourceCache<int> make_resources() {
    return {pool,
            "resources",
            {},
            [](const Key&) { return 10; },
            [this](const Key&, int&) {
              reach_cancellation_point();
              return close_status;
            }};
  }

  int completed = 0;
  absl::Status close_status;
  Pool pool{{.on_callback_error = [](const std::exception_ptr&) {}}};
};

TEST_F(PendingCancellation, IsPutOffUntilOnRemoveHasReturned) {
  const std::vector<std::function<void(std::optional<Cache<int>>&)>> removals = {
      [](auto& cache) { cache->put("large", 0, 3).remove(); },
      [](auto& cache) { cache->shrink(0); },
      [](auto& cache) { cache->set_max_count(0); },
      [](auto& cache) { cache->clear(); },
      [](auto& cache) { cache->close(); },
      [](auto& cache) { cache.reset(); },
      [](auto& cache) {
        const Entry<int> held = cache->hold(1);
        for (const int key : {1, 2, 3}) cache->erase(key);
      },
  };
  for (size_t i = 0; i < removals.size(); ++i) {
    completed = 0;
    std::optional cache = pool.cache<int>({}, {.max_heft = 3});
    cache->on_remove([&](const Key&, int value, Cause) {
      if (value != 0) reach_cancellation_point();
    });
    put_keys(*cache, {1, 2, 3});
    EXPECT_TRUE(ends_cancelled_after([&] { removals[i](cache); })) << i;
    EXPECT_EQ(completed, 3) << i;
  }
  EXPECT_EQ(pool.stats().callback_errors, 0U);
}

TEST_F(PendingCancellation, IsPutOffUntilAValuesDestructorHasReturned) {
  auto cache = pool.cache<AtDestruction>();
  cache.emplace(1, [&] { reach_cancellation_point(); });
  EXPECT_TRUE(ends_cancelled_after([&] { cache.erase(1); }));
  EXPECT_EQ(completed, 1);
}

TEST_F(PendingCancellation, IsPutOffUntilAMapsCallbacksHaveReturned) {
  LruMap<int, int> map(1);
  map.on_remove([&](int, int) { reach_cancellation_point(); });
  map.on_evict([&](int, int) { reach_cancellation_point(); });
  map.set(1, 1);
  EXPECT_TRUE(ends_cancelled_after([&] { map.set(2, 2); }));
  EXPECT_EQ(completed, 2);
}

TEST_F(PendingCancellation, IsPutOffUntilACloserHasReturned) {
  auto resources = make_resources();
  ASSERT_TRUE(resources.get(1).ok());
  EXPECT_TRUE(ends_cancelled_after([&] { resources.erase(1); }));
  EXPECT_EQ(completed, 1);
  EXPECT_THAT(resources.close(), IsClean());
}

TEST_F(PendingCancellation, IsPutOffUntilARetriedOrLastCloseHasReturned) {
  std::optional resources = make_resources();
  close_status = absl::DataLossError("disk full");
  ASSERT_TRUE(resources->get(1).ok() && resources->get(2).ok());
  resources->clear();
  close_status = absl::OkStatus();
  completed = 0;
  EXPECT_TRUE(ends_cancelled_after([&] { resources->retry_close(1).IgnoreError(); }));
  EXPECT_TRUE(ends_cancelled_after([&] { resources.reset(); }));
  EXPECT_EQ(completed, 2);
  EXPECT_THAT(pool.close(), IsClean());
}

TEST_F(PendingCancellation, StaysOffIfTheCallerHadTurnedItOff) {
  auto cache = pool.cache<int>();
  cache.on_remove([&](const Key&, int, Cause) { reach_cancellation_point(); });
  cache.put(1, 1);
  EXPECT_FALSE(ends_cancelled_after([&] {
    int before = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before);
    cache.erase(1);
  }));
  EXPECT_EQ(completed, 1);
}

TEST_F(PendingCancellation, InAVisitorLeavesNoEntryHeld) {
  const auto visit = [](const EntryView& /*view*/) { return pthread_testcancel(), false; };
  const std::vector<std::function<void()>> walks = {
      [&] { pool.every(visit); },
      [&] { pool.erase_if(visit); },
      [&] { pool.evict_while(visit); },
  };
  auto cache = pool.cache<int>();
  for (size_t i = 0; i < walks.size(); ++i) {
    put_keys(cache, {1, 2, 3});
    EXPECT_TRUE(ends_cancelled_after(walks[i])) << i;
    EXPECT_EQ(pool.shrink(0).count, 3U) << i;
  }
  EXPECT_THAT(pool.close(), IsClean());
}

// These calls may be cancelled as they wait, or once they have returned.
TEST(CancelledWait, OfCloseLeavesTheCacheClosed) {
  Cache<int> cache;
  Entry<int> held = cache.put(1, 1);
  WatchedThread closer([&] {
    cache.close(1h);
    pthread_testcancel();
  });
  EXPECT_TRUE(closer.falls_asleep());
  closer.cancel();
  held.release();
  EXPECT_TRUE(closer.ends_cancelled());
  EXPECT_TRUE(cache.closed());
  EXPECT_THAT(cache.close(), IsClean());
}

TEST(CancelledWait, OfACachesDestructorForAnotherThreadsDestructorEndsBoth) {
  Pool pool({.on_leak = ignore_leaks});
  std::optional cache = pool.cache<AtDestruction>();
  Pause destroying;
  cache->emplace(1, [&] { destroying.here(); });
  WatchedThread evictor([&] { pool.shrink(0); });
  destroying.await_arrival();
  WatchedThread owner([&] {
    pthread_cancel(pthread_self());
    cache.reset();
    pthread_testcancel();
  });
  owner.falls_asleep();
  destroying.resume();
  EXPECT_TRUE(owner.ends_cancelled());
  evictor.join();
  EXPECT_THAT(pool.close(), IsClean());
}

TEST(CancelledWait, OfAGetForTheHolderOfAnErasedResourceLeavesTheKeyUsable) {
  int opens = 0;
  ResourceCache<int> resources(
      {}, [&](const Key&) { return ++opens; }, [](const Key&, int&) { return absl::OkStatus(); });
  Entry<int> held = resources.get(1).value();
  resources.erase(1);
  WatchedThread getter([&] { resources.get(1).IgnoreError(); });
  EXPECT_TRUE(getter.falls_asleep());
  getter.cancel();
  EXPECT_TRUE(getter.ends_cancelled());
  held.release();
  EXPECT_EQ(*resources.get(1).value(), 2);
  EXPECT_THAT(resources.close(), IsClean());
}

}  // namespace
}  // namespace magazine::test
