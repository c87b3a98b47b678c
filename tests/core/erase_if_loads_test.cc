// erase_if() cannot ask about a value that is still being loaded, so it supersedes the load.

#include <gtest/gtest.h>

#include <chrono>
#include <initializer_list>
#include <optional>
#include <thread>
#include <vector>

#include "core/helpers.h"
#include "support/threads.h"

namespace magazine::test {
namespace {

class EraseIfDuringALoad : public testing::Test {
 public:
  static bool is_row_one(const EntryView& view) { return view.key() == Key(1); }

  // The row changes after it was read, and the writer then invalidates `scope`.
  int load_while_invalidating(Cache<int>& cache, Scope& scope) {
    const auto loader = [&] {
      const int read = row++;
      scope.erase_if(is_row_one);
      return read;
    };
    return *cache.load(1, loader).value();
  }

  int row = 10;
  Pool pool;
  Cache<int> tables = pool.cache<int>("tables");
  Cache<int> rows = tables.cache("rows");
};

TEST_F(EraseIfDuringALoad, LeavesTheOutdatedRowUncached) {
  auto adaptive = tables.cache("adaptive", {.policy = Policy::kAdaptive});
  for (Cache<int>* cache : {&rows, &adaptive}) {
    for (Scope* scope : std::initializer_list<Scope*>{cache, &tables, &pool}) {
      const int old_row = row;
      EXPECT_EQ(load_while_invalidating(*cache, *scope), old_row);
      EXPECT_EQ(pool.count(), 0U);
      EXPECT_EQ(*cache->load(1, [&] { return row; }).value(), old_row + 1);
      EXPECT_TRUE(cache->erase(1));
    }
  }
}

TEST_F(EraseIfDuringALoad, LeavesLoadsOutsideItsScopeAlone) {
  auto beside = tables.cache("beside");
  auto below = rows.cache("below");
  for (Scope* scope : {&beside, &below}) {
    load_while_invalidating(rows, *scope);
    EXPECT_TRUE(rows.erase(1));
  }
}

TEST_F(EraseIfDuringALoad, SupersedesEveryLoadAndKeepsTheEntriesThatDoNotMatch) {
  rows.put(5, 5);
  const auto inner = [&] { return static_cast<int>(tables.erase_if(is_row_one)); };
  EXPECT_EQ(*tables.load(2, [&] { return *rows.load(3, inner).value(); }).value(), 0);
  EXPECT_EQ(keys_of(pool), "5");
}

TEST_F(EraseIfDuringALoad, StillGivesTheValueToThoseWhoWereWaiting) {
  Pause loading;
  const auto load = [&] {
    EXPECT_EQ(*rows.load(1, [&] { return loading.here(), row++; }).value(), 10);
  };
  WatchedThread loader(load);
  loading.await_arrival();
  WatchedThread waiter(load);
  EXPECT_TRUE(waiter.falls_asleep());
  rows.erase_if(is_row_one);
  loading.resume();
  loader.join();
  waiter.join();
  EXPECT_FALSE(rows.contains(1));
}

TEST_F(EraseIfDuringALoad, MakesALaterCallerLoadAfresh) {
  const auto reload = [&] {
    const auto fresh = rows.load(1, [] { return 20; }, std::chrono::seconds(0));
    EXPECT_TRUE(fresh.ok()) << fresh.status();
  };
  const auto loader = [&] {
    rows.erase_if(is_row_one);
    std::thread(reload).join();
    return 10;
  };
  EXPECT_EQ(*rows.load(1, loader).value(), 10);
  EXPECT_EQ(*rows.hold(1, 0), 20);
}

TEST_F(EraseIfDuringALoad, CatchesALoadThatEndsWhileThePredicateRuns) {
  rows.put(5, 5);
  Pause loading;
  WatchedThread loader([&] { rows.load(1, [&] { return loading.here(), 10; }).value(); });
  loading.await_arrival();
  rows.erase_if([&](const EntryView& view) {
    if (is_row_one(view)) return true;
    loading.resume();
    loader.join();
    return false;
  });
  EXPECT_EQ(keys_of(rows), "5");
}

// The page's loader reads a row that the call has yet to reach.
TEST_F(EraseIfDuringALoad, LeavesUncachedALoadThatBeginsAndEndsDuringIt) {
  const auto everything = [](const EntryView& /*view*/) { return true; };
  for (const bool clears : {false, true}) {
    auto pages = pool.cache<int>();
    std::optional<Cache<int>> made_meanwhile;
    pages.put("first", 0);
    for (int key = 0; key < 1000; ++key) rows.put(key, row);
    const auto render = [&] { return *rows.load(999, [&] { return row; }).value(); };
    pages.on_remove([&](const Key& /*key*/, int& /*value*/, Cause /*cause*/) {
      made_meanwhile = pool.cache<int>();
      EXPECT_EQ(*pages.load("page", render).value(), row - 1);
      EXPECT_EQ(*made_meanwhile->load("page", render).value(), row - 1);
    });
    ++row;
    clears ? pool.clear() : pool.erase_if(everything);
    pages.on_remove(nullptr);
    EXPECT_EQ(keys_of(pool), "");
    EXPECT_EQ(*pages.load("page", render).value(), row);
    EXPECT_EQ(keys_of(pool), "999 \"page\"");
    pool.clear();
  }
}

TEST_F(EraseIfDuringALoad, SharesALoadThatBeginsDuringItOnlyUntilItReturns) {
  rows.put(5, 5);
  std::vector<Promise<int>> promises;
  std::vector<int> answers;
  const auto ask = [&] {
    rows.load_async(
        1, [&](Promise<int> promise) { promises.push_back(std::move(promise)); },
        [&](absl::StatusOr<Entry<int>> entry) { answers.push_back(**entry); });
  };
  pool.erase_if([&](const EntryView& /*view*/) { return ask(), ask(), true; });
  ASSERT_EQ(promises.size(), 1U);
  ask();
  ASSERT_EQ(promises.size(), 2U);
  promises[0].set_value(10);
  EXPECT_FALSE(rows.contains(1));
  promises[1].set_value(11);
  EXPECT_EQ(*rows.hold(1), 11);
  EXPECT_EQ(answers, (std::vector{10, 10, 11}));
}

TEST_F(EraseIfDuringALoad, LetsLoadsBeCachedAgainAfterItsPredicateThrows) {
  rows.put(5, 5);
  EXPECT_THROW(pool.erase_if([](const EntryView& /*view*/) -> bool { throw std::exception(); }),
               std::exception);
  rows.load(1, [] { return 1; }).value();
  EXPECT_TRUE(rows.contains(1));
}

}  // namespace
}  // namespace magazine::test
