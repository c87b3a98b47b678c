// A child process uses its copy of a pool, forked while no other thread was inside the library.

#include <gtest/gtest.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>
#include <thread>

#include "absl/functional/function_ref.h"
#include "core/helpers.h"
#include "magazine/testing.h"
#include "support/threads.h"

namespace magazine::test {
namespace {

// The child prints its own failures.
bool passes_in_a_child(absl::FunctionRef<void()> checks) noexcept {
  std::fflush(nullptr);
  const pid_t child = fork();
  if (child == 0) {
    checks();
    std::fflush(nullptr);
    _exit(testing::Test::HasFailure() ? 1 : 0);
  }
  int status = -1;
  return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

void expect_audits_to_name_this_thread(Cache<int>& cache) {
  const Entry<int> inserted = cache.put(1, 1);
  const Entry<int> hit = cache.hold(1);
  const Entry<int> shared = hit.share();
  const Audit audit = cache.audit();
  ASSERT_EQ(audit.leaks.size(), 1U);
  EXPECT_EQ(audit.leaks[0].holders.size(), 3U);
  for (const Holder& holder : audit.leaks[0].holders) {
    EXPECT_EQ(holder.thread, static_cast<uint64_t>(gettid()));
  }
}

TEST(Forking, AuditsNameTheChildsThread) {
  Cache<int> cache;
  expect_audits_to_name_this_thread(cache);
  EXPECT_TRUE(passes_in_a_child([&] { expect_audits_to_name_this_thread(cache); }));
  expect_audits_to_name_this_thread(cache);
}

TEST(Forking, AuditsNameTheChildsThreadInANewPoolAndInAGrandchild) {
  Cache<int>().put(1, 1);
  EXPECT_TRUE(passes_in_a_child([] {
    Cache<int> cache;
    expect_audits_to_name_this_thread(cache);
    EXPECT_TRUE(passes_in_a_child([&] { expect_audits_to_name_this_thread(cache); }));
  }));
}

TEST(Forking, AuditsNameTheChildsThreadWhicheverThreadForked) {
  Cache<int> cache;
  cache.put(1, 1);
  std::thread([&] {
    cache.hold(1);
    EXPECT_TRUE(passes_in_a_child([&] { expect_audits_to_name_this_thread(cache); }));
  }).join();
}

TEST(Forking, TheChildUsesItsCopyWithoutTheThreadsThatFilledIt) {
  Pool pool({.max_count = 100});
  auto cache = pool.cache<int>("c");
  Entry<int> held = cache.put("held", 7);
  Pause idle;
  const WatchedThread left_behind([&] {
    put_range(cache, 0, 200);
    for (int key = 190; key < 200; ++key) cache.hold(key);
    idle.here();
  });
  idle.await_arrival();
  EXPECT_TRUE(left_behind.falls_asleep());
  EXPECT_TRUE(passes_in_a_child([&] {
    EXPECT_EQ(*cache.hold(199, 0), 199);
    put_range(cache, 200, 5000);
    EXPECT_EQ(*cache.load(-1, [] { return 10; }).value(), 10);
    EXPECT_EQ(pool.count(), 100U);
    EXPECT_EQ(*held, 7);
    held.release();
    EXPECT_EQ(pool.shrink(0).count, 100U);
    EXPECT_THAT(pool.close(), IsClean());
  }));
  idle.resume();
  EXPECT_TRUE(cache.contains(199));
}

}  // namespace
}  // namespace magazine::test
