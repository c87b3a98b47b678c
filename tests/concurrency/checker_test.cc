// The model must reject what the design rules out, or its approval would mean nothing.

#include <gtest/gtest.h>

#include <utility>
#include <vector>

#include "concurrency/script.h"

namespace magazine::test {
namespace {

using enum Verb;

// A real history of one thread, for the tests to falsify. Its calls begin at 1, 3, 5...
History played_alone(Stage stage, std::vector<Call> calls) {
  stage.exact_recency = true;
  History history = play({stage, {std::move(calls)}}, [](const Tasks& tasks) { tasks.front()(); });
  EXPECT_TRUE(is_linearizable(history)) << history;
  return history;
}

History played_alone(int max_count, int initial, std::vector<Call> calls) {
  return played_alone({.max_count = max_count, .initial = initial}, std::move(calls));
}

// The same history, judged as one of several stripes.
History as_striped(History history) {
  history.stage.exact_recency = false;
  history.stage.stripes = 2;
  history.stage.was_full = true;
  return history;
}

History with_evicted(History history, int value) {
  history.causes.at(static_cast<size_t>(value)) = Cause::kEvicted;
  std::erase(history.remaining, value);
  return history;
}

// Adds a call that overlaps all the others.
History with_meanwhile(History history, Call call) {
  call.began = 1;
  call.ended = 99;
  history.threads.push_back({call});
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
  history.stage.exact_recency = false;
  history.threads.push_back({{.verb = kHold, .value = kNoValue, .began = 1, .ended = 9}});
  EXPECT_FALSE(is_linearizable(history));
}

TEST(LinearizabilityChecker, RejectsTheWrongVictimOnlyWithExactRecency) {
  History history = played_alone(2, 2, {{kPut, 2}});
  std::swap(history.causes[0], history.causes[1]);
  history.remaining = {0, 2};
  EXPECT_FALSE(is_linearizable(history));
  history.stage.exact_recency = false;
  EXPECT_TRUE(is_linearizable(history));
}

TEST(LinearizabilityChecker, RejectsTheEvictionOfAHeldEntry) {
  History history = played_alone(2, 2, {{kPeek, 0}, {kPut, 2}});
  history.stage.exact_recency = false;
  std::swap(history.causes[0], history.causes[1]);
  history.remaining = {1, 2};
  EXPECT_FALSE(is_linearizable(history));
}

TEST(LinearizabilityChecker, RejectsALimitThatAReleaseLeftExceeded) {
  History history = played_alone(1, 1, {{kHold, 0}, {kPut, 1}, {kRelease}});
  history.stage.exact_recency = false;
  history.causes[0] = Cause::kClosed;
  history.remaining = {0, 1};
  EXPECT_FALSE(is_linearizable(history));
}

TEST(LinearizabilityChecker, RejectsACountTakenBetweenAnInsertAndItsEviction) {
  History history = played_alone(1, 1, {{kPut, 1}});
  history.stage.exact_recency = false;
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

TEST(LinearizabilityChecker, RejectsAHeftTakenBetweenSetHeftAndItsEviction) {
  const History history =
      as_striped(played_alone({.max_heft = 3, .initial = 2}, {{kHold, 0}, {kSetHeft, 0, 3}}));
  EXPECT_TRUE(is_linearizable(with_meanwhile(history, {.verb = kHeft, .number = 3})));
  EXPECT_FALSE(is_linearizable(with_meanwhile(history, {.verb = kHeft, .number = 4})));
}

TEST(LinearizabilityChecker, RejectsAnOversizedEntryThatFlushesOthersOrOutlastsItsHolder) {
  History history = played_alone({.max_heft = 2, .initial = 1}, {{kPut, 1, 3}, {kRelease}});
  history.stage.exact_recency = false;
  EXPECT_FALSE(is_linearizable(with_evicted(history, 0)));
  history.causes[1] = Cause::kClosed;
  history.remaining = {0, 1};
  EXPECT_FALSE(is_linearizable(history));
}

TEST(LinearizabilityChecker, RejectsAVictimFromOutsideTheLimitThatIsExceeded) {
  History history = as_striped(
      played_alone({.max_count = 1, .shape = Shape::kSiblings, .initial = 2}, {{kPut, 2}}));
  EXPECT_TRUE(is_linearizable(history));
  EXPECT_FALSE(is_linearizable(with_evicted(history, 1)));
}

TEST(LinearizabilityChecker, RejectsATotalThatShowsAnotherLevelOverItsLimit) {
  const History inner = as_striped(played_alone(1, 1, {{kPut, 1}}));
  EXPECT_TRUE(is_linearizable(with_meanwhile(inner, {.verb = kCount, .number = 1})));
  EXPECT_FALSE(is_linearizable(with_meanwhile(inner, {.verb = kCount, .number = 2})));
  const History outer = as_striped(played_alone({.pool = {.count = 1}, .initial = 1}, {{kPut, 1}}));
  EXPECT_FALSE(is_linearizable(
      with_meanwhile(outer, {.verb = kCount, .argument = kFirstCache, .number = 2})));
}

TEST(LinearizabilityChecker, RejectsAnEvictionBeforeItsInsert) {
  const History history =
      with_meanwhile(played_alone(1, 1, {{kPut, 1}}), {.verb = kCount, .number = 0});
  EXPECT_FALSE(is_linearizable(history));
  EXPECT_FALSE(is_linearizable(as_striped(history)));
}

TEST(LinearizabilityChecker, AcceptsAnEvictionDespiteRoomOnlyOnceTheLimitHasHadToEvict) {
  History history = with_evicted(as_striped(played_alone(3, 1, {{kPut, 1}})), 0);
  EXPECT_TRUE(is_linearizable(history));
  history.stage.was_full = false;
  EXPECT_FALSE(is_linearizable(history));
}

TEST(LinearizabilityChecker, RejectsAStripeThatEvictsAHeldEntryOrMoreThanItNeeds) {
  const History held = as_striped(played_alone(3, 1, {{kPeek, 0}, {kPut, 1}}));
  EXPECT_FALSE(is_linearizable(with_evicted(held, 0)));
  const History roomy = as_striped(played_alone(4, 3, {{kPut, 3}}));
  EXPECT_FALSE(is_linearizable(with_evicted(with_evicted(roomy, 0), 1)));
}

TEST(LinearizabilityChecker, RejectsAnEvictionByAHitOrAnEraseEvenWithStripes) {
  for (const Verb verb : {kCreate, kLoad, kErase}) {
    EXPECT_FALSE(is_linearizable(with_evicted(as_striped(played_alone(2, 2, {{verb, 1}})), 0)));
  }
}

}  // namespace
}  // namespace magazine::test
