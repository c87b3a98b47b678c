// Each way of ending a value, at each step of that value's way to the disk and back.

#include <chrono>
#include <functional>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "disk/rig.h"
#include "support/point_watcher.h"
#include "support/threads.h"

namespace magazine::test::on_disk {
namespace {

struct Ending {
  const char* name;
  void (*apply)(Life&);
  const char* leaves = kNowhere;
};

void replace_and_evict(Life& life) {
  life.cache.put(1, "new");
  life.cache.shrink(0, Held::kSkip);
}

constexpr Ending kEndings[] = {
    {"erase", [](Life& life) { life.cache.erase(1); }},
    {"invalidate", [](Life& life) { life.pool.invalidate("tag"); }},
    {"clear", [](Life& life) { life.pool.clear(); }},
    {"erase_if", [](Life& life) { life.cache.erase_if([](const EntryView&) { return true; }); }},
    {"put", [](Life& life) { life.cache.put(1, "new"); }, "new"},
    {"put and evict", replace_and_evict, "new"},
    {"put and remove", [](Life& life) { life.cache.put(1, "new").remove(); }},
    {"put uncached",
     [](Life& life) {
       life.cache.put(1, Item<std::string>{.value = "new", .max_age = std::chrono::seconds(0)});
     }},
};

void put_old(Life& life) {
  life.cache.put(1, Item<std::string>{.value = "old", .tags = {Key("tag")}});
}

void put_old_on_disk(Life& life) {
  put_old(life);
  life.spill();
}

// Runs `scenario` for each ending. The old value must then be gone: at once, from the files, and
// after a restart. A record that has the same tag must not revive it.
void with_each_ending(
    const std::function<void(Life&, const std::function<void()>& end)>& scenario) {
  for (const Ending& ending : kEndings) {
    SCOPED_TRACE(ending.name);
    const ScratchFolder folder;
    for (const bool restarts_first : {false, true}) {
      std::optional<Life> life(std::in_place, folder);
      int endings = 0;
      scenario(*life, [&] { ++endings, ending.apply(*life); });
      ASSERT_EQ(endings, 1);
      life->cache.put(2, Item<std::string>{.value = "other", .tags = {Key("tag")}});
      if (restarts_first) life.emplace(folder);
      EXPECT_EQ(life->find(1), ending.leaves);
      life->spill();
      EXPECT_EQ(life->find(1), ending.leaves);
      life->cache.clear();
    }
  }
}

// Another thread runs `act` when `body` first reaches the point, at which it must hold no lock.
void act_at(std::string_view point, const std::function<void()>& act,
            const std::function<void()>& body) {
  bool has_acted = false;
  const PointWatcher watcher([&](std::string_view seen) {
    if (seen == point && !std::exchange(has_acted, true)) on_another_thread(act);
  });
  body();
}

constexpr const char* kStepsOfSaving[] = {"disk.encoded", "disk.admitted", "disk.stamped",
                                          "disk.queued"};

TEST(DiskRace, AnEndingReachesWhatIsOnlyThere) {
  with_each_ending([](Life& life, const auto& end) { put_old_on_disk(life), end(); });
}

TEST(DiskRace, AnEndingReachesTheCopyOfWhatIsBackInMemory) {
  with_each_ending([](Life& life, const auto& end) {
    put_old_on_disk(life);
    EXPECT_EQ(life.find(1), "old");
    end();
  });
}

TEST(DiskRace, AnEndingOvertakesAnEviction) {
  std::vector<const char*> points = {"dispose"};
  points.insert(points.end(), std::begin(kStepsOfSaving), std::end(kStepsOfSaving));
  for (const char* point : points) {
    SCOPED_TRACE(point);
    with_each_ending([point](Life& life, const auto& end) {
      put_old(life);
      act_at(point, end, [&] { life.cache.shrink(0); });
    });
  }
}

TEST(DiskRace, AnEndingOvertakesAWrite) {
  with_each_ending([](Life& life, const auto& end) {
    Pause writing;
    const Interception slow([&](SystemCall /*call*/) { return writing.here(), 0; });
    put_old(life);
    life.cache.shrink(0);
    writing.await_arrival();
    end();
    writing.resume();
    EXPECT_TRUE(life.disk.flush().ok());
  });
}

TEST(DiskRace, AnEndingOvertakesARead) {
  for (const char* point : {"disk.found", "load.restored"}) {
    SCOPED_TRACE(point);
    with_each_ending([point](Life& life, const auto& end) {
      put_old_on_disk(life);
      act_at(point, end, [&] { life.find(1); });
    });
  }
}

TEST(DiskRace, AnEndingOvertakesAPreload) {
  for (const Ending& ending : kEndings) {
    SCOPED_TRACE(ending.name);
    const ScratchFolder folder;
    Life life(folder);
    put_old(life);
    ASSERT_TRUE(life.disk.close().ok());
    life.cache.close();
    life.cache = life.pool.cache<std::string>("pages");
    life.disk = open_disk(folder);
    bool has_ended = false;
    act_at(
        "preload.restored", [&] { has_ended = true, ending.apply(life); },
        [&] { EXPECT_TRUE(life.disk.attach(life.cache).ok()); });
    EXPECT_TRUE(has_ended);
    EXPECT_EQ(life.find(1), ending.leaves);
  }
}

// What is put that late may or may not be saved.
TEST(DiskRace, AnEndingOvertakesAClose) {
  for (const char* point : kStepsOfSaving) {
    for (const Ending& ending : kEndings) {
      SCOPED_TRACE(absl::StrCat(ending.name, " at ", point));
      const ScratchFolder folder;
      std::optional<Life> life(std::in_place, folder);
      put_old(*life);
      bool has_ended = false;
      act_at(
          point, [&] { has_ended = true, ending.apply(*life); },
          [&] { EXPECT_TRUE(life->disk.close().ok()); });
      EXPECT_TRUE(has_ended);
      EXPECT_THAT(life.emplace(folder).find(1), testing::AnyOf(kNowhere, ending.leaves));
    }
  }
}

TEST(DiskRace, ALoadSeesNoOlderCopyOfAValueThatIsLeaving) {
  const ScratchFolder folder;
  Life life(folder);
  put_old_on_disk(life);
  life.cache.load(1, [] { return ""; })->value() = "changed";
  std::string seen;
  act_at("dispose", [&] { seen = life.find(1); }, [&] { life.cache.shrink(0); });
  EXPECT_EQ(seen, kNowhere);
  EXPECT_EQ(life.find(1), "changed");
}

TEST(DiskRace, AValueMayComeBackAndLeaveAgainWhileItsWriteIsQueued) {
  const ScratchFolder folder;
  Life life(folder);
  Pause writing;
  const Interception slow([&](SystemCall /*call*/) { return writing.here(), 0; });
  put_old(life);
  life.cache.shrink(0);
  writing.await_arrival();
  EXPECT_EQ(life.find(1), "old");
  life.cache.shrink(0);
  life.cache.load(1, [] { return ""; })->value() += " and changed";
  life.cache.shrink(0);
  writing.resume();
  EXPECT_TRUE(life.disk.flush().ok());
  EXPECT_EQ(life.find(1), "old and changed");
  EXPECT_EQ(life.disk.stats().writes, 2);
}

TEST(DiskRace, ACacheMayBeDestroyedWhileItsWritesAreQueued) {
  const ScratchFolder folder;
  {
    Disk disk = open_disk(folder);
    Pause writing;
    const Interception slow([&](SystemCall /*call*/) { return writing.here(), 0; });
    {
      Pool pool({.max_bytes = 1 << 20});
      auto cache = pool.cache<std::string>("pages");
      ASSERT_TRUE(disk.attach(cache).ok());
      cache.put(1, "old");
      cache.shrink(0);
      writing.await_arrival();
    }
    writing.resume();
    EXPECT_TRUE(disk.flush().ok());
    EXPECT_EQ(disk.stats().count, 0);
  }
  EXPECT_EQ(Life(folder).find(1), kNowhere);
}

}  // namespace
}  // namespace magazine::test::on_disk
