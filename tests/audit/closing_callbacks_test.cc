// close() while user code is running on one of the cache's entries.

#include <gtest/gtest.h>

#include <atomic>
#include <chrono>
#include <initializer_list>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "core/helpers.h"
#include "magazine/testing.h"
#include "support/threads.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

class ClosingDuringUserCode : public testing::TestWithParam<std::string> {
 public:
  // Runs `code` on key 7 of `thumbs`, as the kind of user code that the parameter names.
  void run_as_user_code(absl::FunctionRef<void()> code) {
    const std::string& kind = GetParam();
    Entry<AtDestruction> entry = thumbs.emplace(7, [this, code] {
      if (GetParam().starts_with("Destructor")) code();
      destroyed = true;
    });
    if (kind.starts_with("OnRemove")) {
      thumbs.on_remove([code](const Key&, AtDestruction&, Cause) { code(); });
    }
    if (kind.ends_with("OnRelease")) {
      thumbs.erase(7);
      return;
    }
    entry.release();
    const auto visit = [&](const EntryView& /*view*/) { return code(), false; };
    if (kind == "Every") {
      pool.every(visit);
    } else if (kind == "EraseIf") {
      thumbs.erase_if(visit);
    } else if (kind == "EvictWhile") {
      thumbs.evict_while(visit);
    } else {
      pool.shrink(0);
    }
  }

  WatchedThread pause_in_user_code() {
    return WatchedThread([this] { run_as_user_code([this] { pause.here(); }); });
  }

  void expect_no_wait_inside(Duration timeout) {
    WatchedThread thread([&] { run_as_user_code([this, timeout] { pages.close(timeout); }); });
    EXPECT_FALSE(thread.falls_asleep());
    thread.join();
    EXPECT_TRUE(thumbs.closed() && destroyed);
  }

  Pause pause;
  std::atomic<bool> destroyed = false;
  Pool pool;
  Cache<int> pages = pool.cache<int>("pages");
  Cache<AtDestruction> thumbs = pages.cache<AtDestruction>("thumbs");
};

INSTANTIATE_TEST_SUITE_P(, ClosingDuringUserCode,
                         testing::Values("OnRemove", "OnRemoveOnRelease", "Destructor",
                                         "DestructorOnRelease", "Every", "EraseIf", "EvictWhile"),
                         [](const auto& kind) { return kind.param; });

TEST_P(ClosingDuringUserCode, ListsTheEntryWhenTheTimeoutRunsOut) {
  const WatchedThread other = pause_in_user_code();
  pause.await_arrival();
  for (Scope* scope : std::initializer_list<Scope*>{&thumbs, &pool}) {
    std::string listed;
    for (const Leak& leak : scope->close(1ms).leaks) listed += leak.cache + " " + leak.key;
    EXPECT_EQ(listed, "pages/thumbs 7");
  }
  pause.resume();
}

TEST_P(ClosingDuringUserCode, WaitsUntilTheValueIsDestroyed) {
  const WatchedThread other = pause_in_user_code();
  pause.await_arrival();
  const WatchedThread closer([&] {
    EXPECT_THAT(pages.close(1h), IsClean());
    EXPECT_TRUE(destroyed);
  });
  EXPECT_TRUE(closer.falls_asleep());
  pause.resume();
}

TEST_P(ClosingDuringUserCode, IgnoresAnEntryOutsideItsScope) {
  const WatchedThread other = pause_in_user_code();
  pause.await_arrival();
  EXPECT_THAT(pages.cache("beside").close(1ms), IsClean());
  EXPECT_THAT(thumbs.cache("below").close(1ms), IsClean());
  pause.resume();
}

TEST_P(ClosingDuringUserCode, FromInsideDoesNotWaitForItself) { expect_no_wait_inside(0s); }

TEST_P(ClosingDuringUserCode, FromInsideDoesNotSpendItsTimeoutOnItself) {
  expect_no_wait_inside(500ms);
}

TEST(ClosingDuringALoad, NeitherListsItNorWaitsForIt) {
  Cache<int> cache;
  Pause loading;
  const WatchedThread loader(
      [&] { EXPECT_EQ(*cache.load(1, [&] { return loading.here(), 10; }).value(), 10); });
  loading.await_arrival();
  WatchedThread closer([&] { EXPECT_THAT(cache.close(500ms), IsClean()); });
  EXPECT_FALSE(closer.falls_asleep());
  closer.join();
  loading.resume();
}

void erase_pausing_before_disposal(Cache<std::shared_ptr<int>>& cache, int key, Pause& pause) {
  const AtYieldPoint hook("dispose", [&] { pause.here(); });
  cache.erase(key);
}

TEST(ClosingFromACallback, IsCleanWhenOnlyItsOwnValueIsLeft) {
  Cache<int> cache;
  std::optional<Audit> audit;
  cache.on_remove([&](const auto&...) { audit = cache.close(std::chrono::hours::max()); });
  cache.put(1, 1);
  cache.erase(1);
  EXPECT_THAT(audit, testing::Optional(IsClean()));
}

TEST(ClosingFromACallback, ListsAValueThatAnotherThreadHasYetToDestroy) {
  Cache<std::shared_ptr<int>> cache;
  cache.put(1, nullptr);
  cache.put(2, nullptr);
  Pause pause;
  const WatchedThread eraser([&] { erase_pausing_before_disposal(cache, 2, pause); });
  pause.await_arrival();
  Audit audit;
  cache.every([&](const auto&) { return audit = cache.close(), false; });
  pause.resume();
  EXPECT_THAT(audit.to_string(), testing::HasSubstr("yet to destroy 1 of the values"));
}

TEST(ClosingFromACallback, WithATimeoutWaitsForAValueThatAnotherThreadHasYetToDestroy) {
  Cache<std::shared_ptr<int>> cache;
  const auto token = std::make_shared<int>();
  cache.put(1, nullptr);
  cache.put(2, token);
  Pause pause;
  WatchedThread eraser([&] { erase_pausing_before_disposal(cache, 2, pause); });
  pause.await_arrival();
  int waits = 0;
  const AtYieldPoint hook("close.wait", [&] {
    if (++waits != 1) return;
    pause.resume();
    eraser.join();
  });
  cache.every([&](const auto&) {
    EXPECT_THAT(cache.close(std::chrono::hours::max()), IsClean());
    EXPECT_EQ(token.use_count(), 1);
    return false;
  });
  if (waits == 0) pause.resume();
}

TEST(ClosingFromACallback, ListsTheValuesQueuedBehindItAndDoesNotWaitForThemForEver) {
  Cache<int> cache;
  std::vector<Audit> audits;
  cache.on_remove(
      [&](const auto&...) { audits.push_back(cache.close(std::chrono::hours::max())); });
  cache.put(1, 1);
  cache.put(2, 2);
  cache.clear();
  ASSERT_EQ(audits.size(), 2U);
  EXPECT_THAT(audits[0].to_string(), testing::HasSubstr("yet to destroy 1 of the values"));
  EXPECT_THAT(audits[1], IsClean());
}

}  // namespace
}  // namespace magazine::test
