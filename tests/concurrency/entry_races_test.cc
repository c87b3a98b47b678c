// Races over one or two entries. The model judges every answer, and the ledger every value.

#include <gtest/gtest.h>

#include "concurrency/script.h"

namespace magazine::test {
namespace {

using enum Verb;

TEST(LookupRace, AgainstEviction) {
  explore({"lookup.found", "pin", "remove.claiming", "insert.published"},
          {.stage = {.max_count = 1, .initial = 1},
           .threads = {{{kHold, 0}, {kCount}, {kRelease}}, {{kPut, 1}, {kRelease}}}});
}

TEST(LookupRace, AgainstReplacement) {
  explore({"table.slot_read", "lookup.found", "pin", "remove.marking", "remove.marked"},
          {.stage = {.initial = 1},
           .threads = {{{kHold, 0}, {kContains, 0}, {kHold, 0}, {kRelease}},
                       {{kPut, 0}, {kRelease}, {kPut, 0}}}});
}

TEST(LookupRace, AgainstErase) {
  explore({"lookup.found", "pin", "remove.marking", "remove.marked"},
          {.stage = {.initial = 1},
           .threads = {{{kHold, 0}, {kRelease}, {kContains, 0}}, {{kErase, 0}, {kCreate, 0}}}});
}

TEST(LookupRace, AgainstReuseOfItsSlot) {
  explore({"table.tag_matched", "table.half_inserted"},
          {.stage = {.initial = 1},
           .threads = {{{kHold, 0}, {kContains, 0}}, {{kErase, 0}, {kPut, 0}}}});
}

TEST(LookupRace, AgainstFreeingAndReuseOfItsNode) {
  explore({"hold.announced", "table.slot_read", "lookup.found", "reclaimer.scanned"},
          {.stage = {.initial = 2},
           .threads = {{{kHold, 0}, {kRelease}, {kHold, 1}, {kRelease}},
                       {{kErase, 0}, {kCollect}, {kPut, 2}, {kErase, 1}, {kCollect}, {kPut, 3}}}});
}

TEST(LookupRace, AgainstClose) {
  explore({"index.table_read", "lookup.found", "lookup.pinned", "remove.marking", "close.wait"},
          {.stage = {.initial = 2},
           .threads = {{{kHold, 0}, {kRelease}, {kCreate, 1}}, {{kClose}, {kContains, 0}}}});
}

TEST(CreateRace, HasOneWinner) {
  explore({"lock", "insert.published"},
          {.threads = {{{kCreate, 0}, {kRelease}}, {{kCreate, 0}, {kRelease}}, {{kCreate, 0}}}});
}

TEST(HitRace, AgainstFreeingOfItsNode) {
  explore({"lookup.pinned", "hit.stamping", "reclaimer.scanning"},
          {.stage = {.initial = 1},
           .threads = {{{kHold, 0}, {kRelease}}, {{kErase, 0}, {kCollect}, {kCollect}}}});
}

TEST(LastReleaseRace, AgainstRemove) {
  explore(
      {"release", "remove.marking", "remove.marked", "dispose"},
      {.stage = {.initial = 1},
       .threads = {{{kHold, 0}, {kRelease}}, {{kHold, 0}, {kRemove}}, {{kHold, 0}, {kRelease}}}});
}

TEST(LastReleaseRace, AgainstTryRemove) {
  explore({"release", "pin", "remove.claiming"},
          {.stage = {.initial = 1},
           .threads = {{{kHold, 0}, {kRelease}, {kPeek, 0}}, {{kHold, 0}, {kTryRemove}}}});
}

TEST(LastReleaseRace, AgainstTheEvictorWatchingIt) {
  explore(
      {"release", "watch", "release.watched", "pin"},
      {.stage = {.max_count = 1, .initial = 1},
       .threads = {
           {{kHold, 0}, {kRelease}, {kCount}}, {{kPut, 1}, {kCount}}, {{kHold, 0}, {kRelease}}}});
}

TEST(LastReleaseRace, AgainstShrink) {
  explore({"release", "watch", "remove.claiming"},
          {.stage = {.initial = 3},
           .threads = {{{kPeek, 0}, {kPeek, 1}, {kRelease}, {kRelease}},
                       {{kShrinkSkipping, 1}, {kShrink, 0}}}});
}

TEST(LastReleaseRace, AgainstAnotherAndACollection) {
  explore(
      {"dispose", "reclaimer.scanning", "reclaimer.scanned"},
      {.stage = {.initial = 2},
       .threads = {{{kHold, 0}, {kRemove}}, {{kHold, 1}, {kRemove}}, {{kCollect}, {kCollect}}}});
}

TEST(UncountedHoldRace, AgainstEviction) {
  explore({"hold.described", "hold.announced", "uncounted.stopped", "uncounted.counting",
           "uncounted.releasing"},
          {.stage = {.max_count = 1, .initial = 1, .popular = true},
           .threads = {{{kHold, 0}, {kRelease}, {kHold, 0}, {kCount}, {kRelease}}, {{kPut, 1}}}});
}

TEST(UncountedHoldRace, AgainstReplacement) {
  explore({"lookup.found", "hold.announced", "uncounted.counting", "uncounted.releasing"},
          {.stage = {.initial = 1, .popular = true},
           .threads = {{{kHold, 0}, {kRelease}, {kHold, 0}}, {{kPut, 0}, {kCollect}}}});
}

TEST(UncountedHoldRace, AgainstTryRemove) {
  explore({"hold.announced", "uncounted.stopped", "uncounted.counting", "remove.claiming"},
          {.stage = {.initial = 1, .popular = true},
           .threads = {{{kHold, 0}, {kRelease}}, {{kHold, 0}, {kTryRemove}, {kTryRemove}}}});
}

TEST(UncountedHoldRace, SharedAndReleasedDuringEviction) {
  explore({"hold.described", "uncounted.stopped", "uncounted.counting", "uncounted.releasing"},
          {.stage = {.initial = 1, .popular = true},
           .threads = {{{kHold, 0}, {kShare}, {kRelease}, {kCount}, {kRelease}},
                       {{kShrinkSkipping, 0}, {kShrink, 0}}}});
}

TEST(UncountedHoldRace, ReleasedWhileItIsBeingCounted) {
  explore({"test", "uncounted.counting"},
          {.stage = {.initial = 1, .popular = true},
           .threads = {{{kHold, 0}, {kHold, 0}, {kRelease}, {kContains, 0}}, {{kShrink, 0}}}});
}

TEST(UncountedHoldRace, MoreThanAThreadHasRecordsFor) {
  std::vector<Call> calls(6, {kHold, 0});
  calls.resize(12, {kRelease});
  explore({"hold.announced", "uncounted.counting", "pin", "release"},
          {.stage = {.initial = 1, .popular = true},
           .threads = {calls, {{kShrinkSkipping, 0}, {kErase, 0}}}});
}

TEST(AnnouncedHoldRace, CountedBeforeItsLookupHasTakenIt) {
  explore({"hold.announced", "lookup.found", "uncounted.counting", "remove.marked"},
          {.stage = {.initial = 1, .popular = true},
           .threads = {{{kHold, 0}, {kRelease}}, {{kShrink, 0}, {kErase, 0}, {kCollect}}}});
}

TEST(AnnouncedHoldRace, ForAnotherKeyDoesNotHoldTheEntry) {
  explore({"hold.announced", "uncounted.stopped"},
          {.stage = {.initial = 1, .popular = true}, .threads = {{{kHold, 1}}, {{kShrink, 0}}}});
}

TEST(AnnouncedHoldRace, ForAnAddressThatANewEntryHasTaken) {
  std::vector<Call> calls = {{kErase, 0}, {kCollect}, {kPut, 0}, {kRelease}};
  for (int hit = 0; hit < 3; ++hit) calls.insert(calls.end(), {{kHold, 0}, {kRelease}});
  calls.insert(calls.end(), {{kShrink, 0}, {kErase, 0}});
  explore({"table.slot_read", "hold.announced", "uncounted.stopped"},
          {.stage = {.initial = 1}, .threads = {{{kHold, 0}, {kRelease}}, calls}});
}

TEST(RollRace, StrikingOffAgainstAnUncountedHold) {
  explore({"registry.leaving", "registry.found_idle", "registry.reading_lane", "hold.announced",
           "test"},
          {.stage = {.initial = 3, .popular = true, .stripes = 2},
           .threads = {{{kHold, 2}, {kRelease}, {kHold, 2}, {kContains, 2}},
                       {{kErase, 0}, {kCollect}, {kErase, 1}, {kCollect}, {kShrink, 0}}}});
}

TEST(CloseRace, NoLookupHitsAfterAnotherHasMissed) {
  explore({"close.marking", "unlock"},
          {.stage = {.initial = 1, .popular = true},
           .threads = {{{kContains, 0}, {kHold, 0}, {kContains, 0}, {kHold, 0}}, {{kClose}}}});
}

TEST(LoadRace, AgainstLoad) {
  explore({"lock", "loader", "load.wait", "insert.published"},
          {.threads = {{{kLoad, 0}, {kRelease}}, {{kLoad, 0}, {kRelease}}, {{kLoad, 0}}}});
}

TEST(LoadRace, AgainstALoadThatFails) {
  explore({"lock", "loader", "load.wait"},
          {.threads = {{{kLoadFailing, 0}}, {{kLoad, 0}, {kRemove}}, {{kLoad, 0}, {kLoad, 0}}}});
}

TEST(LoadRace, AgainstErase) {
  explore({"load.starting", "loader"}, {.threads = {{{kLoad, 0}}, {{kErase, 0}}}});
}

TEST(LoadRace, AgainstEraseAndPut) {
  explore({"load.starting", "loader", "load.wait", "unlock"},
          {.threads = {
               {{kLoad, 0}, {kRelease}}, {{kLoad, 0}}, {{kErase, 0}, {kLoad, 0}}, {{kPut, 0}}}});
}

TEST(LoadRace, AgainstClose) {
  explore({"load.starting", "loader", "load.wait", "unlock"},
          {.threads = {{{kLoad, 0}, {kRelease}}, {{kLoad, 0}, {kRelease}}, {{kClose}, {kCount}}}});
}

}  // namespace
}  // namespace magazine::test
