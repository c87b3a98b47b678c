// What an audit lists, and how it reads.

#include <gtest/gtest-spi.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <nlohmann/json.hpp>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/helpers.h"
#include "magazine/testing.h"
#include "support/fake_clock.h"
#include "support/seed.h"

namespace magazine::test {

// Outside the unnamed namespace, so that it has a symbol to be found.
[[gnu::noinline]] Entry<int> hold_through_a_helper(Cache<int>& cache) { return cache.hold(1, 1); }

namespace {

using namespace std::chrono_literals;

class Auditing : public testing::Test {
 public:
  Holder only_holder() const {
    const Audit audit = pool.audit();
    EXPECT_EQ(audit.leaks.size(), 1U) << audit;
    EXPECT_EQ(audit.leaks.at(0).holders.size(), 1U) << audit;
    return audit.leaks.at(0).holders.at(0);
  }

  // `entry` is the one reference, and was taken on the caller's line.
  template <class AnyOrTyped>
  void expect_taken_here(const AnyOrTyped& entry,
                         std::source_location here = std::source_location::current()) const {
    EXPECT_TRUE(static_cast<bool>(entry));
    const Holder holder = only_holder();
    EXPECT_EQ(holder.file, here.file_name());
    EXPECT_EQ(holder.line, here.line());
    EXPECT_EQ(holder.function, here.function_name());
    EXPECT_EQ(holder.thread, static_cast<uint64_t>(gettid()));
  }

  Pool pool;
  Cache<int> pages = pool.cache<int>("pages");
  Cache<int> thumbs = pages.cache("thumbs");
};

TEST_F(Auditing, NamesTheCacheKeyAndHeft) {
  const auto leaked = thumbs.hold(nlohmann::json{{"id", 7.0}}, 0, 64);
  const Leak leak = pool.audit().leaks.at(0);
  EXPECT_EQ(leak.cache, "pages/thumbs");
  EXPECT_EQ(leak.key, R"({"id":7})");
  EXPECT_EQ(leak.heft, 64U);
}

TEST_F(Auditing, NamesTheLineOfEveryCallThatTakesAReference) {
  for (int miss_then_hit = 0; miss_then_hit < 2; ++miss_then_hit) {
    expect_taken_here(pages.hold(1, 1));
    expect_taken_here(pages.hold("two", 2, 2));
    expect_taken_here(pages.emplace(Key::of(3), 3));
    expect_taken_here(pages.put(4, 4));
    expect_taken_here(pages.load(5, [] { return 5; }).value());
  }
  expect_taken_here(pages.hold(1));
  expect_taken_here(pages.peek(1));
  expect_taken_here(pool.least());
  for (auto&& entry : pool.evictable()) expect_taken_here(entry);
  Entry<int> typed = pages.hold(1);
  expect_taken_here(typed = typed.share());
  typed.release();
  AnyEntry any = pool.least();
  expect_taken_here(any = any.share());
  any.release();
  pages.close();
  expect_taken_here(pages.put(6, 6));
}

TEST_F(Auditing, NamesACallerThatWaitedForAnothersLoad) {
  std::atomic<bool> loading = false;
  std::atomic<bool> waiting = false;
  std::jthread loader([&] {
    pages.load(1, [&] { return loading = true, loading.notify_one(), waiting.wait(false), 1; })
        .value();
  });
  loading.wait(false);
  const AtYieldPoint hook("load.wait", [&] {
    waiting = true;
    waiting.notify_one();
    if (loader.joinable()) loader.join();
  });
  expect_taken_here(pages.load(1, [] { return 2; }).value());
}

TEST_F(Auditing, ListsEachReferenceUntilItIsReleased) {
  Entry<int> first = pages.put(1, 1);
  const uint32_t line = __LINE__ + 1;
  Entry<int> second = pages.hold(1);
  EXPECT_EQ(pool.audit().leaks.at(0).holders.size(), 2U);
  first.release();
  EXPECT_EQ(only_holder().line, line);
  second.remove();
  EXPECT_THAT(pool, IsClean());
}

TEST_F(Auditing, LeavesOutTheLibrarysOwnReferences) {
  put_keys(pages, {1, 2});
  int checks = 0;
  const auto check = [&](const auto&... /*arguments*/) {
    EXPECT_THAT(pool, IsClean());
    return ++checks;
  };
  pages.on_remove(check);
  pages.weigh_with(check);
  pages.load(3, check).value();
  pool.every(check);
  pool.evict_while([&](const EntryView& view) { return check() && view.value<int>() == 1; });
  pool.erase_if(check);
  EXPECT_EQ(checks, 12);
}

TEST_F(Auditing, CoversDescendantsAndNothingElse) {
  const auto page = pages.put(1, 1);
  EXPECT_THAT(thumbs, IsClean());
  const auto thumb = thumbs.put(1, 1);
  EXPECT_EQ(pages.audit().leaks.size(), 2U);
  EXPECT_THAT(pool.cache<int>("beside"), IsClean());
}

TEST_F(Auditing, ListsARemovedEntryApartFromItsReplacement) {
  const auto old = pages.put(1, 1, 5);
  const auto replacement = pages.put(1, 2, 9);
  const Audit audit = pool.audit();
  ASSERT_EQ(audit.leaks.size(), 2U);
  EXPECT_EQ(audit.leaks[0].heft, 9U);
  EXPECT_EQ(audit.leaks[1].heft, 5U);
}

TEST_F(Auditing, FollowsAnEntryToAnotherThread) {
  Entry<int> entry = pages.put(1, 1);
  const Holder taker = only_holder();
  std::thread([&] {
    const Entry<int> moved = std::move(entry);
    EXPECT_EQ(only_holder().thread, taker.thread);
    EXPECT_EQ(only_holder().line, taker.line);
  }).join();
  EXPECT_THAT(pool, IsClean());
}

TEST_F(Auditing, RemembersAThreadThatHasExited) {
  Entry<int> entry;
  uint64_t taker = 0;
  std::thread([&] { entry = pages.put(1, 1), taker = static_cast<uint64_t>(gettid()); }).join();
  std::thread([&] { put_range(pages, 2, 100); }).join();
  EXPECT_EQ(only_holder().thread, taker);
  entry.release();
  EXPECT_THAT(pool, IsClean());
}

TEST_F(Auditing, ListsAllOfAGreatManyHoldsByOneThread) {
  std::vector<Entry<int>> held(static_cast<size_t>(std::min(scaled(20'000), 1'000'000)));
  for (size_t i = 0; i < held.size(); ++i) held[i] = pages.hold(i, 0);
  EXPECT_EQ(pool.audit().leaks.size(), held.size());
  for (size_t i = 1; i < held.size(); ++i) held[i].release();
  EXPECT_EQ(pool.audit().leaks.at(0).key, "0");
  held.clear();
  EXPECT_THAT(pool, IsClean());
}

TEST_F(Auditing, NeverMissesALeakWhileThePoolIsBusy) {
  pool.set_max_count(8);
  const auto leaked = thumbs.put("leak", 0, 1);
  const std::jthread busy([&](const std::stop_token& stop) {
    for (int n = 0; !stop.stop_requested(); ++n) pages.hold(n % 12, n);
  });
  for (int i = 0; i < 300; ++i) ASSERT_EQ(pool.audit().leaks.at(0).key, "\"leak\"");
}

TEST_F(Auditing, BlockerSaysWhatAShrinkStoppedAtAndWhoHoldsIt) {
  pages.put(1, 1);
  const uint32_t line = __LINE__ + 1;
  Entry<int> held = thumbs.put(2, 2);
  const Entry<int> later = pages.put(3, 3, 100);
  EXPECT_FALSE(pool.blocker());
  EXPECT_TRUE(pool.shrink(0).blocked);
  const Leak blocker = pool.blocker().value();
  EXPECT_EQ(blocker.cache + " " + blocker.key, "pages/thumbs 2");
  EXPECT_EQ(blocker.holders.at(0).line, line);
  held.remove();
  EXPECT_FALSE(thumbs.blocker());
}

TEST(CapturedStacks, NameTheCallerOfAHelperAndTheAgeOfTheHold) {
  FakeClock clock;
  Pool pool({.clock = clock.reader(), .capture_stacks = true});
  auto cache = pool.cache<int>("c");
  hold_through_a_helper(cache);
  clock.advance(1h);
  const Entry<int> held = hold_through_a_helper(cache);
  clock.advance(3s);
  const Audit audit = pool.audit();
  const Holder& holder = audit.leaks.at(0).holders.at(0);
  EXPECT_EQ(holder.age, 3s);
  EXPECT_TRUE(mentions(absl::StrJoin(holder.stack, "\n"), "hold_through_a_helper"));
  EXPECT_TRUE(mentions(audit.to_string(), "TestBody"));
  EXPECT_EQ(audit.to_json()["leaks"][0]["holders"][0]["stack"].size(), holder.stack.size());
}

TEST_F(Auditing, CapturesNoStackUnlessAsked) {
  const auto held = pages.put(1, 1);
  EXPECT_TRUE(only_holder().stack.empty());
  EXPECT_FALSE(only_holder().age);
}

TEST_F(Auditing, TextGroupsByCallSiteWithTheMostHeftFirst) {
  const uint32_t line = __LINE__;
  const auto single = pages.put("single", 0, 25);
  const std::array many = {pages.put(1, 1, 10), pages.put(2, 2, 10), pages.put(3, 3, 10)};
  const std::string text = pool.audit().to_string();
  const size_t of_single = text.find(absl::StrCat("audit_test.cc:", line + 1));
  const std::string many_site = absl::StrCat("audit_test.cc:", line + 2);
  ASSERT_NE(of_single, std::string::npos) << text;
  EXPECT_LT(text.find(many_site), of_single) << text;
  EXPECT_EQ(text.find(many_site), text.rfind(many_site)) << text;
  EXPECT_TRUE(mentions(text, "pages, key \"single\""));
}

TEST(AuditText, StaysShortWithAHundredThousandLeaks) {
  Audit audit;
  audit.leaks.assign(100'000, {"c", "1", 1, {{"render.cc", 1, "render"}}});
  for (uint32_t line = 0; line < 1000; ++line) audit.leaks[line].holders[0].line = line;
  audit.leaks[1].key.assign(1'000'000, 'k');
  const std::string text = audit.to_string();
  EXPECT_LT(text.size(), 5000U);
  EXPECT_TRUE(mentions(text, "100000 entries"));
}

TEST_F(Auditing, OddBytesAreEscapedInTextAndJson) {
  const std::string odd("a\0\n\x1b[2J\xff\xc0\"\xe2\x80\xae", 13);
  auto cache = pool.cache<int>(odd);
  const auto held = cache.put(odd, 1);
  for (const std::string& text : {pool.audit().to_string(), pool.stats().to_string()}) {
    const auto is_plain = [](char c) { return c == '\n' || (c >= ' ' && c <= '~'); };
    EXPECT_TRUE(std::ranges::all_of(text, is_plain)) << text;
    EXPECT_FALSE(mentions(text, "\n\\u001b"));
  }
  EXPECT_TRUE(nlohmann::json::accept(pool.audit().to_json().dump()));
  EXPECT_TRUE(nlohmann::json::accept(pool.stats().to_json().dump()));
}

TEST_F(Auditing, JsonHasEveryLeakAndHolder) {
  EXPECT_EQ(pool.audit().to_json()["leaks"], nlohmann::json::array());
  const auto held = thumbs.put("k", 1, 7);
  const Holder holder = only_holder();
  const nlohmann::json leak = pool.audit().to_json()["leaks"][0];
  EXPECT_EQ(leak.at("cache"), "pages/thumbs");
  EXPECT_EQ(leak.at("key"), "\"k\"");
  EXPECT_EQ(leak.at("heft"), 7);
  EXPECT_EQ(leak.at("holders").at(0), nlohmann::json({{"file", holder.file},
                                                      {"line", holder.line},
                                                      {"function", holder.function},
                                                      {"thread", holder.thread}}));
}

TEST_F(Auditing, TheMatcherPrintsTheAuditOnFailure) {
  EXPECT_THAT(pool.audit(), IsClean());
  const auto held = thumbs.put("forgotten", 1);
  EXPECT_NONFATAL_FAILURE(EXPECT_THAT(pool, IsClean()), "pages/thumbs, key \"forgotten\"");
  EXPECT_NONFATAL_FAILURE(EXPECT_THAT(pool.close(), IsClean()), "pages/thumbs, key \"forgotten\"");
  EXPECT_THAT(thumbs, testing::Not(IsClean()));
}

}  // namespace
}  // namespace magazine::test
