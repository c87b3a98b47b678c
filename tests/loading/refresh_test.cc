#include <functional>
#include <stdexcept>
#include <thread>

#include "loading/loading_fixture.h"
#include "magazine/resource_cache.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

// Key 1 has the value 1, which is just due.
class Refresh : public Loading {
 public:
  Refresh() {
    cache.put(1, 1);
    clock.advance(8s);
  }

  Cache<int> cache = pool.cache<int>("c", {.max_age = 1min, .refresh_after = 8s});
};

TEST_F(Refresh, TheFirstLoadRunsItsLoaderWhileOthersGetThePresentValue) {
  const Loaded fresh = cache.load(1, [&] {
    std::thread([&] {
      EXPECT_EQ(outcome_of(cache.load(1, must_not_load)), "1");
      EXPECT_EQ(outcomes_of(cache.load_many(keys({1}), TimesTen())), "1");
      const AsyncCall call(cache, 1);
      EXPECT_EQ(call.seen(), "1");
      EXPECT_FALSE(call.promise);
    }).join();
    return 2;
  });
  EXPECT_EQ(outcome_of(fresh), "2");
  EXPECT_EQ(fresh->expires_in(), 1min);
  clock.advance(8s - 1ns);
  EXPECT_EQ(outcome_of(cache.load(1, must_not_load)), "2");
  clock.advance(1ns);
  EXPECT_EQ(outcome_of(cache.load(1, gives(3))), "3");

  const Stats stats = cache.stats();
  EXPECT_EQ(stats.refreshes, 2U);
  EXPECT_EQ(stats.loads, 2U);
  EXPECT_EQ(stats.replacements, 2U);
  EXPECT_EQ(stats.misses, 0U);
  EXPECT_EQ(stats.to_json().at("refreshes"), 2);
}

TEST_F(Refresh, HitsThatCannotLoadLeaveItDue) {
  EXPECT_EQ(*cache.hold(1), 1);
  EXPECT_EQ(*cache.hold(1, 5), 1);
  EXPECT_EQ(outcome_of(cache.load(1, gives(2))), "2");
}

TEST_F(Refresh, AFailureKeepsThePresentValueUntilMaxAgeAndSpacesRetriesOut) {
  std::vector<int> tried_at;
  for (int second = 8; second < 60; ++second, clock.advance(1s)) {
    for (int caller = 0; caller < 3; ++caller) {
      const auto loader = [&]() -> absl::StatusOr<int> {
        tried_at.push_back(second);
        if (second % 2 == 0) return backend_is_down();
        throw std::runtime_error("down");
      };
      ASSERT_EQ(outcome_of(cache.load(1, loader)), "1");
    }
  }
  EXPECT_EQ(tried_at, (std::vector{8, 9, 11, 15, 23, 31, 39, 47, 55}));
  EXPECT_EQ(cache.stats().load_failures, tried_at.size());
  EXPECT_EQ(outcome_of(cache.load(1, backend_is_down)), "UNAVAILABLE");
}

TEST_F(Refresh, AFailureGivesWhatIsCachedByThenOrElseTheError) {
  const std::pair<std::function<void()>, std::string> cases[] = {
      {[&] { clock.advance(52s - 1ns); }, "1"}, {[&] { clock.advance(52s); }, "UNAVAILABLE"},
      {[&] { cache.erase(1); }, "UNAVAILABLE"}, {[&] { pool.clear(); }, "UNAVAILABLE"},
      {[&] { cache.put(1, 9); }, "9"},          {[&] { cache.put(1, 9).remove(); }, "UNAVAILABLE"}};
  for (const auto& each : cases) {
    SCOPED_TRACE(&each - cases);
    const auto fail = [&] { return each.first(), backend_is_down(); };
    const auto make_due = [&] { cache.put(1, 1), clock.advance(8s); };
    make_due();
    EXPECT_EQ(outcome_of(cache.load(1, fail)), each.second);
    make_due();
    EXPECT_EQ(outcomes_of(cache.load_many(keys({1, 1}), [&](auto) { return Rows{fail()}; })),
              each.second + " " + each.second);
    make_due();
    const auto fail_all = [&](auto /*keys*/) { return absl::StatusOr<Rows>(fail().status()); };
    EXPECT_EQ(outcomes_of(cache.load_many(keys({1}), fail_all)), each.second);
  }
}

TEST_F(Refresh, AnExceptionPassesThroughOnceTheEntryHasExpired) {
  const auto loader = [&]() -> int {
    clock.advance(1min);
    throw std::runtime_error("down");
  };
  EXPECT_THROW(cache.load(1, loader).IgnoreError(), std::runtime_error);
}

TEST_F(Refresh, AnyWriteMeanwhileWins) {
  const std::function<void()> writes[] = {
      [&] { cache.put(1, 9); },
      [&] { cache.replace(cache.peek(1), 9); },
      [&] { cache.update(1, [](const int* /*old*/) { return 9; }); },
      [&] { cache.erase(1); },
      [&] { cache.peek(1).remove(); },
      [&] { cache.erase_if([](const EntryView& /*view*/) { return true; }); },
      [&] { pool.clear(); },
      [&] { cache.close(); }};
  for (const auto& write : writes) {
    SCOPED_TRACE(&write - writes);
    cache.put(1, 1);
    clock.advance(8s);
    std::optional<int> written;
    const auto loader = [&] {
      write();
      written = cached(cache, 1);
      return 2;
    };
    EXPECT_EQ(outcome_of(cache.load(1, loader)), "2");
    EXPECT_NE(written, 1);
    EXPECT_EQ(cached(cache, 1), written);
  }
}

TEST_F(Refresh, IsDueAgainIfAnEraseIfSupersededItAndSparedTheEntry) {
  AsyncCall call(cache, 1);
  cache.erase_if([](const EntryView& /*view*/) { return false; });
  call.promise.set_value(2);
  EXPECT_EQ(cached(cache, 1), 1);
  EXPECT_EQ(outcome_of(cache.load(1, gives(3))), "3");
}

TEST_F(Refresh, AnAsynchronousOneAnswersAtOnceAndStartsToo) {
  AsyncCall call(cache, 1);
  EXPECT_EQ(call.seen(), "1");
  EXPECT_FALSE(call.outcomes[0]->created());
  call.promise.set_value(2);
  EXPECT_EQ(call.seen(), "1");
  EXPECT_EQ(cached(cache, 1), 2);
}

TEST_F(Refresh, ADroppedPromiseIsAFailureLikeAnyOther) {
  EXPECT_TRUE(AsyncCall(cache, 1).promise);
  EXPECT_FALSE(AsyncCall(cache, 1).promise);
  clock.advance(1s);
  EXPECT_EQ(outcome_of(cache.load(1, gives(2))), "2");
}

TEST_F(Refresh, CallersJoinItOnceTheEntryHasExpired) {
  AsyncCall refresh(cache, 1);
  clock.advance(1min);
  const AsyncCall late(cache, 1);
  EXPECT_FALSE(late.promise);
  EXPECT_EQ(late.seen(), "");
  refresh.promise.set_value(2);
  EXPECT_EQ(late.seen(), "2");
  EXPECT_EQ(cached(cache, 1), 2);
}

TEST_F(Refresh, ABatchFetchesWhatIsDueWithWhatIsMissing) {
  cache.put(2, 2);
  TimesTen loader;
  EXPECT_EQ(outcomes_of(cache.load_many(keys({1, 2, 3, 1}), loader)), "10 2 30 10");
  EXPECT_EQ(loader.asked, "1 3;");

  clock.advance(8s);
  const auto down = [](auto /*keys*/) -> Rows { throw std::runtime_error("down"); };
  EXPECT_EQ(outcomes_of(cache.load_many(keys({1, 4}), down)), "10 UNKNOWN");
}

TEST_F(Refresh, IsRefusedForResourcesWhichAreNeverOpenTwice) {
  const auto open = [](const Key& /*key*/) { return 1; };
  const auto close = [](const Key& /*key*/, int& /*value*/) { return absl::OkStatus(); };
  EXPECT_TRUE(mentions(thrown_by<std::invalid_argument>([&] {
                         ResourceCache<int>(pool, "files", {.refresh_after = 1s}, open, close);
                       }),
                       "refresh_after"));
  EXPECT_THROW(ResourceCache<int>({.refresh_after = 1s}, open, close), std::invalid_argument);
}

}  // namespace
}  // namespace magazine::test
