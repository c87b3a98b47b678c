#include "magazine/lru_map.h"
#include "absl/functional/function_ref.h"

#include <gtest/gtest.h>

#include <chrono>
#include <map>
#include <stdexcept>
#include <utility>

#include "maps/map_fixture.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;
using Pairs = std::vector<std::pair<std::string, int>>;
using LruMapTest = LoggedMap;

TEST_F(LruMapTest, SetReturnsTheOldValueAndMakesTheKeyNewest) {
  fill();
  EXPECT_EQ(map.set("a", 2), 1);
  EXPECT_EQ(map.set("d", 4), std::nullopt);
  EXPECT_EQ(map.keys(), (Strings{"d", "a", "c"}));
  EXPECT_EQ(log, Strings{"evict b:1"});
}

TEST_F(LruMapTest, PutAndSetpopReturnWhatLeft) {
  EXPECT_FALSE(map.put("a", 0));
  EXPECT_FALSE(map.setpop("b", 0));
  fill();
  EXPECT_FALSE(map.put("a", 2));
  const auto victim = map.put("d", 4).value();
  EXPECT_EQ(std::tie(victim.key, victim.value), std::tuple("b", 1));
  const auto evicted = map.setpop("e", 5).value();
  EXPECT_EQ(std::tie(evicted.key, evicted.value, evicted.evicted), std::tuple("c", 1, true));
  const auto replaced = map.setpop("a", 6).value();
  EXPECT_EQ(std::tie(replaced.key, replaced.value, replaced.evicted), std::tuple("a", 2, false));
}

TEST_F(LruMapTest, OnlyGetChangesTheOrder) {
  fill();
  const IntMap& view = map;
  EXPECT_EQ(view.peek("a"), 1);
  EXPECT_TRUE(view.has("a"));
  EXPECT_EQ(view.size_of("a"), 1U);
  EXPECT_EQ(view.size_of("z"), std::nullopt);
  EXPECT_TRUE(view.would_cause_eviction(1));
  EXPECT_EQ(view.keys(), (Strings{"c", "b", "a"}));
  EXPECT_EQ(view.get("a"), 1);
  EXPECT_EQ(view.get("z"), std::nullopt);
  EXPECT_EQ(view.keys(), (Strings{"a", "c", "b"}));
}

TEST_F(LruMapTest, ExplicitRemovalsAndDestructionRunNoCallback) {
  map.on_remove(logger("remove"));
  fill();
  EXPECT_TRUE(map.erase("a"));
  EXPECT_FALSE(map.erase("a"));
  EXPECT_EQ(map.remove("b"), 1);
  EXPECT_EQ(map.remove("b", -1), -1);
  fill();
  EXPECT_EQ(map.remove("b", -1), 1);
  EXPECT_EQ(map.shift().value().key, "a");
  map.clear();
  EXPECT_FALSE(map.shift());
  fill();
  map = IntMap();
  EXPECT_EQ(pool.count(), 0U);
  EXPECT_EQ(log, Strings{});
}

TEST_F(LruMapTest, ALargeValueEvictsSeveralOldestFirst) {
  map.calc_size(value_as_size);
  fill();
  EXPECT_EQ(map.put("d", 3).value().key, "a");
  EXPECT_EQ(log, (Strings{"evict a:1", "evict b:1", "evict c:1"}));
  EXPECT_EQ(map.size(), 1U);
  EXPECT_EQ(map.current_size(), 3U);
}

TEST_F(LruMapTest, AValueThatCanNeverFitChangesNothing) {
  map.calc_size(value_as_size);
  fill();
  EXPECT_TRUE(map.fits(3));
  EXPECT_FALSE(map.fits(4));
  EXPECT_TRUE(map.would_cause_eviction(-1));  // The largest size must not wrap around.
  EXPECT_THROW(map.set("a", 4), std::length_error);
  EXPECT_THROW(map.put("a", 4), std::length_error);
  EXPECT_THROW(map.setpop("z", 4), std::length_error);
  EXPECT_EQ(map.set_if_null("z", 4).status(),
            absl::InvalidArgumentError(
                "magazine: a value of size 4 cannot fit in a map whose max_size is 3"));
  EXPECT_EQ(map.set_if_null("c", 4).value(), 1);
  EXPECT_EQ(map.to_string(), "a:1 < b:1 < c:1");
}

TEST_F(LruMapTest, SharesThePoolsLimit) {
  pool.set_max_heft(3);
  fill();
  pool.cache<char>("other").put("x", 'x', 1);
  EXPECT_EQ(log, Strings{"evict a:1"});
  EXPECT_EQ(pool.stats().children.at(0).name, "map");
}

TEST_F(LruMapTest, CallbacksKeepTheOrderOfEvictionAcrossCaches) {
  auto other = pool.cache<char>("other");
  other.on_remove([this](const Key&, char&, Cause) { log.emplace_back("other"); });
  pool.set_max_heft(3);
  map.calc_size(value_as_size);
  other.put("x", 'x', 1);
  map.set("a", 0);
  other.put("y", 'y', 2);
  EXPECT_EQ(map.put("b", 3).value().key, "a");
  EXPECT_EQ(log, (Strings{"other", "evict a:0", "other"}));
}

TEST_F(LruMapTest, AnEntryHeldThroughThePoolIsEvictedButStaysValid) {
  fill();
  AnyEntry held = pool.least();
  pool.evict_while([](const EntryView&) { return false; }, Held::kSkip);  // Passes over it.
  EXPECT_EQ(map.put("d", 4).value().key, "a");
  EXPECT_EQ(held.value<int>(), 1);
  EXPECT_EQ(log, Strings{});
  held.release();
  EXPECT_EQ(log, Strings{"evict a:1"});
}

TEST_F(LruMapTest, AValueTooLargeForThePoolLeavesTheOthers) {
  map.calc_size(value_as_size);
  pool.set_max_heft(2);
  map.set("a", 1);
  map.set("large", 3);
  EXPECT_EQ(map.keys(), Strings{"a"});
  EXPECT_EQ(log, Strings{"evict large:3"});
}

TEST_F(LruMapTest, SetIfNullLoadsOnlyOnAMissAndStoresNoFailure) {
  const auto fail = []() -> absl::StatusOr<int> { return absl::NotFoundError("no"); };
  EXPECT_EQ(map.set_if_null("a", fail).status(), absl::NotFoundError("no"));
  EXPECT_FALSE(map.has("a"));
  EXPECT_EQ(map.set_if_null("a", [] { return 1; }, 1s).value(), 1);
  EXPECT_EQ(map.set_if_null("b", 2, 1s).value(), 2);
  EXPECT_EQ(map.set_if_null("a", fail).value(), 1);
  EXPECT_EQ(map.keys(), (Strings{"a", "b"}));
}

TEST_F(LruMapTest, IteratesInBothOrders) {
  map.set("a", 1);
  map.set("b", 2);
  EXPECT_EQ(map.keys(Order::kOldestFirst), (Strings{"a", "b"}));
  EXPECT_EQ(map.values(), (std::vector{2, 1}));
  EXPECT_EQ(map.values(Order::kOldestFirst), (std::vector{1, 2}));
  EXPECT_EQ(map.entries(Order::kOldestFirst), (Pairs{{"a", 1}, {"b", 2}}));
  EXPECT_EQ(Pairs(map.begin(), map.end()), (Pairs{{"b", 2}, {"a", 1}}));
  std::string seen;
  const auto note = [&](const std::string& key, const int&) { seen += key; };
  map.for_each(note);
  map.for_each(note, Order::kOldestFirst);
  for (const auto& [key, value] : std::as_const(map)) note(key, value);
  EXPECT_EQ(seen, "baabba");
  static_assert(std::ranges::input_range<const IntMap>);
}

TEST_F(LruMapTest, MayChangeWhileItIsIterated) {
  fill();
  for (auto& [key, value] : map) map.set(key + key, value);
  EXPECT_EQ(map.keys(), (Strings{"aa", "bb", "cc"}));
  const auto first = map.begin();
  map.for_each([&](const std::string& key, int) { map.erase(key); });
  EXPECT_EQ(pool.stats().count + pool.stats().detached_count, 0U);
  EXPECT_EQ(first->first, "aa");
}

TEST_F(LruMapTest, StaleEntriesGoBeforeFreshOnes) {
  map.set_max_age(5s);
  EXPECT_EQ(map.max_age(), 5s);
  map.set("a", 1);
  clock.advance(3s);
  map.set("b", 2);
  map.set("c", 3);
  map.get("a");
  clock.advance(2s);
  EXPECT_FALSE(map.put("d", 4));
  EXPECT_EQ(log, Strings{"stale a:1"});
  map.set_max_age(1s);
  EXPECT_EQ(map.size(), 1U);
}

TEST_F(LruMapTest, SizeQueriesDoNotReap) {
  map.set_max_age(5s);
  fill();
  clock.advance(5s);
  EXPECT_TRUE(map.would_cause_eviction(1));
  EXPECT_EQ(map.size(), 3U);
  EXPECT_EQ(map.current_size(), 3U);
  EXPECT_EQ(map.size_of("a"), std::nullopt);
  EXPECT_EQ(map.get("b"), std::nullopt);
  EXPECT_EQ(map.reap_stale(), 1U);
  EXPECT_EQ(log, (Strings{"stale a:1", "stale b:1", "stale c:1"}));
}

TEST_F(LruMapTest, OnlyCallsThatReadAValueRestartItsAge) {
  map.set_max_age(5s);
  const auto restarts = [&](absl::FunctionRef<void()> read) {
    map.set("a", 1);
    clock.advance(3s);
    read();
    clock.advance(3s);
    return map.has("a");
  };
  for (const bool updates : {false, true}) {
    map.set_access_updates_timestamp(updates);
    EXPECT_EQ(map.access_updates_timestamp(), updates);
    EXPECT_EQ(restarts([&] { map.get("a"); }), updates);
    EXPECT_EQ(restarts([&] { map.set_if_null("a", 2).IgnoreError(); }), updates);
    EXPECT_EQ(restarts([&] { map.values(); }), updates);
    EXPECT_EQ(restarts([&] { map.entries(); }), updates);
    EXPECT_EQ(restarts([&] { map.for_each([](const auto&, const auto&) {}); }), updates);
    EXPECT_FALSE(restarts([&] { map.peek("a"), map.has("a"), map.size_of("a"); }));
    EXPECT_FALSE(restarts([&] { map.keys(), map.to_json(), map.to_string(); }));
  }
}

TEST_F(LruMapTest, WithoutAnAgeNeverReadsTheClock) {
  fill();
  map.set("d", 1);
  EXPECT_EQ(map.get("d"), 1);
  EXPECT_EQ(clock.reads(), 0);
}

TEST_F(LruMapTest, OnRemoveComesFirstAndCallbacksAreReplaceable) {
  map.on_remove(logger("remove"));
  map.set_max_age(5s);
  fill();
  map.set_max_size(2);
  map.on_evict(nullptr);
  map.set_max_size(1);
  map.on_stale(logger("old"));
  map.set_max_age(0s);
  EXPECT_EQ(log, (Strings{"remove a:1", "evict a:1", "remove b:1", "remove c:1", "old c:1"}));
}

TEST_F(LruMapTest, ACallbackMayWriteAndReplaceItself) {
  map.set_max_size(1);
  map.on_evict([this](const std::string& key, int value) {
    map.on_evict(logger("evict"));
    map.set(key + "-again", value);
  });
  map.set("a", 1);
  map.set("b", 2);
  EXPECT_EQ(map.keys(), Strings{"a-again"});
  EXPECT_EQ(log, Strings{"evict b:2"});
}

TEST_F(LruMapTest, AThrowingCallbackStopsNothing) {
  int errors = 0;
  Pool counting({.on_callback_error = [&](const std::exception_ptr&) { ++errors; }});
  map = IntMap(counting, "map", 3);
  map.calc_size(value_as_size);
  map.on_remove([](const std::string&, int) { throw std::runtime_error("callback"); });
  map.on_evict(logger("evict"));
  fill();
  map.set("d", 2);
  EXPECT_EQ(errors, 2);
  EXPECT_EQ(log, (Strings{"evict a:1", "evict b:1"}));
}

TEST_F(LruMapTest, ItsReferencesStayOutOfAudits) {
  Audit audit;
  map.calc_size(value_as_size);
  map.on_evict([&](const std::string&, int) { audit = pool.audit(); });
  fill();
  map.set("d", 3);  // Holds "d" while the callbacks run.
  EXPECT_TRUE(audit.clean()) << audit;
}

TEST_F(LruMapTest, KeepsItsCallbacksAndWarmerWhenMoved) {
  fill();
  map.warmer([](IntMap& self) { self.set("warm", 1); });
  IntMap moved = std::move(map);
  EXPECT_TRUE(moved.warm().ok());
  EXPECT_TRUE(moved.has("warm"));
  EXPECT_EQ(log, Strings{"evict a:1"});
  EXPECT_THROW(map.size(), std::logic_error);
}

TEST_F(LruMapTest, WarmRetriesUntilItSucceeds) {
  EXPECT_TRUE(map.warm().ok());
  int runs = 0;
  map.warmer([&] {
    if (++runs == 1) throw std::runtime_error("first");
    return runs == 2 ? absl::UnavailableError("second") : absl::OkStatus();
  });
  EXPECT_THROW(map.warm().IgnoreError(), std::runtime_error);
  EXPECT_EQ(map.warm(), absl::UnavailableError("second"));
  EXPECT_TRUE(map.warm().ok());
  EXPECT_TRUE(map.warm().ok());
  EXPECT_EQ(runs, 3);
  map.warmer([](auto& self) { return self.warm(); });
  EXPECT_EQ(map.warm().code(), absl::StatusCode::kFailedPrecondition);
}

TEST(LruMapFrom, TakesItsSizeFromTheRangeUnlessGivenOne) {
  const Pairs pairs = {{"b", 1}, {"a", 2}, {"b", 3}};
  const IntMap whole = IntMap::from(pairs);
  EXPECT_EQ(whole.max_size(), 3U);
  EXPECT_EQ(whole.to_string(), "a:2 < b:3");
  EXPECT_EQ(IntMap::from(std::map<std::string, int>{{"a", 1}, {"b", 2}}, 1).to_string(), "b:2");
  EXPECT_EQ(IntMap::from({{"a", 1}}, 5).max_size(), 5U);
  EXPECT_EQ(IntMap::from(Pairs{}).max_size(), 0U);
}

TEST(LruMapText, IsOldestFirst) {
  IntMap map(3);
  EXPECT_EQ(map.to_json().dump(), "[]");
  EXPECT_EQ(map.to_string(), "");
  map.set("adam", 29);
  map.set("john", 26);
  EXPECT_EQ(map.to_json().dump(), R"([{"key":"adam","value":29},{"key":"john","value":26}])");
  EXPECT_EQ(map.to_string(), "adam:29 < john:26");
}

}  // namespace
}  // namespace magazine::test
