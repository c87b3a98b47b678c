// Disk::open(), attach() and close().

#include <sys/stat.h>

#include <filesystem>
#include <stdexcept>
#include <string>
#include <vector>

#include "disk/rig.h"
#include "support/threads.h"

namespace magazine::test::on_disk {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

std::vector<std::string> keys_oldest_first(const Scope& scope) {
  std::vector<std::string> keys;
  scope.every([&](const EntryView& view) { keys.push_back(view.key().str()); });
  return keys;
}

TEST(DiskOpening, MakesAFolderAndFilesThatOnlyTheirOwnerMayUse) {
  const ScratchFolder above;
  const std::filesystem::path path = above.path() / "a" / "b";
  const mode_t mask = ::umask(0);
  Pool pool;
  auto cache = pool.cache<std::string>("pages");
  Disk disk = Disk::open(path).value();
  EXPECT_THAT(disk.stats().start, HasSubstr("nothing saved"));
  EXPECT_TRUE(disk.attach(cache).ok());
  cache.put(1, "one");
  EXPECT_TRUE(disk.close().ok());
  ::umask(mask);

  using std::filesystem::perms;
  EXPECT_EQ(status(path).permissions(), perms::owner_all);
  ASSERT_EQ(read_files(path).size(), 2);
  for (const auto& file : std::filesystem::directory_iterator(path)) {
    EXPECT_EQ(file.status().permissions(), perms::owner_read | perms::owner_write);
  }
}

TEST(DiskOpening, RefusesAFolderThatAnotherDiskHasOpen) {
  const ScratchFolder folder;
  Disk first = open_disk(folder);
  EXPECT_THAT(Disk::open(folder.path()).status(), is_refused("another Disk has"));
  EXPECT_TRUE(first.close().ok());
  EXPECT_TRUE(Disk::open(folder.path()).ok());
}

TEST(DiskOpening, RefusesAStrangersFileAndTouchesNothing) {
  const ScratchFolder folder;
  Life(folder).fill(3);
  const Files saved = folder.files();
  for (const char* name : {"notes.txt", "magazine-v1-12.log", "magazine-v0.manifest", ".hidden"}) {
    Files files = saved;
    files[name] = "mine";
    folder.set_files(files);
    EXPECT_THAT(Disk::open(folder.path()).status(), is_refused(name));
    EXPECT_EQ(folder.files(), files);
  }
}

TEST(DiskOpening, FollowsNoLinkThatHasTheNameOfAFile) {
  const ScratchFolder elsewhere;
  elsewhere.set_files({{"precious", "mine"}});
  const ScratchFolder folder;
  create_symlink(elsewhere.path() / "precious", folder.path() / "magazine-v1.manifest");
  EXPECT_THAT(Disk::open(folder.path()).status(), is_refused("not a Disk's file"));
  EXPECT_EQ(elsewhere.files(), (Files{{"precious", "mine"}}));
}

TEST(DiskOpening, NamesWhatIsWrongWithItsArguments) {
  const ScratchFolder folder;
  constexpr auto kInvalid = absl::StatusCode::kInvalidArgument;
  EXPECT_THAT(Disk::open("").status(), fails_with(kInvalid, "empty"));
  EXPECT_THAT(Disk::open(folder.path(), {.max_bytes = 10}).status(),
              fails_with(kInvalid, "max_bytes must be at least 4096, not 10"));
  folder.set_files({{"file", ""}});
  EXPECT_THAT(Disk::open(folder.path() / "file").status(), is_refused("Not a directory"));
}

TEST(DiskAttaching, BringsBackWhatWasInMemoryInItsOrder) {
  const ScratchFolder folder;
  {
    Life life(folder, {.cache = {.max_count = 3}});
    life.fill(5);
    life.cache.hold(2);
  }
  Life life(folder);
  EXPECT_THAT(keys_oldest_first(life.cache), ElementsAre("3", "4", "2"));
  EXPECT_THAT(life.disk.stats().start, HasSubstr("closed cleanly"));
  EXPECT_EQ(life.disk.stats().count, 5);
  EXPECT_EQ(life.count_found(5), 5);
}

TEST(DiskAttaching, KeepsTheMostRecentInACacheThatHasShrunk) {
  const ScratchFolder folder;
  Life(folder).fill(100);
  Life life(folder, {.cache = {.max_count = 2}});
  EXPECT_THAT(keys_oldest_first(life.cache), ElementsAre("98", "99"));
  EXPECT_EQ(life.count_found(100), 100);
}

TEST(DiskAttaching, LeavesItAllToLoadsWithoutPreload) {
  const ScratchFolder folder;
  Life(folder).fill(5);
  Life life(folder, {.attach = {.preload = false}});
  EXPECT_EQ(life.cache.count(), 0);
  EXPECT_EQ(life.count_found(5), 5);
}

TEST(DiskAttaching, DropsWhatWasSavedUnderAnotherVersionForGood) {
  const ScratchFolder folder;
  Life(folder, {.attach = {.version = "1"}}).fill(5);
  EXPECT_EQ(Life(folder, {.attach = {.version = "1"}}).count_found(5), 5);
  EXPECT_EQ(Life(folder, {.attach = {.version = "2"}}).count_found(5), 0);
  EXPECT_EQ(Life(folder, {.attach = {.version = "1"}}).count_found(5), 0);
}

TEST(DiskAttaching, KnowsCachesByTheirPathsAndCoversOnlyTheirOwnEntries) {
  const ScratchFolder folder;
  for (const bool is_first : {true, false}) {
    Life life(folder);
    auto inner = life.cache.cache("pages");
    auto unattached = life.cache.cache("unattached");
    ASSERT_TRUE(life.disk.attach(inner).ok());
    if (is_first) {
      life.cache.put(1, "outer");
      inner.put(1, "inner");
      unattached.put(1, "lost");
    }
    EXPECT_EQ(life.find(1), "outer");
    EXPECT_EQ(found_in(inner, 1), "inner");
    EXPECT_EQ(found_in(unattached, 1), is_first ? "lost" : kNowhere);
    EXPECT_TRUE(life.disk.close().ok());  // Before `inner` goes.
  }
}

TEST(DiskAttaching, TellsASlashInANameFromASubCache) {
  const ScratchFolder folder;
  for (const bool is_restart : {false, true}) {
    Life life(folder);
    auto backslash = life.pool.cache<std::string>("pages\\");
    std::array caches = {life.cache.cache("old"), life.pool.cache<std::string>("pages/old"),
                         backslash.cache("old")};
    for (size_t index = 0; index < caches.size(); ++index) {
      ASSERT_EQ(life.disk.attach(caches[index]), absl::OkStatus());
      EXPECT_EQ(found_in(caches[index], 1), is_restart ? absl::StrCat(index) : kNowhere);
      caches[index].put(1, absl::StrCat(index));
    }
    EXPECT_TRUE(life.disk.close().ok());
  }
}

TEST(DiskAttaching, HeedsWhatEndedAnEarlierParentOfTheSameName) {
  for (const auto& [is_attached, clears] : {std::pair{true, false}, {true, true}, {false, true}}) {
    const ScratchFolder folder;
    for (const bool is_restart : {false, true}) {
      Life life(folder);
      if (is_restart) {
        auto earlier = life.pool.cache<std::string>("tenant");
        EXPECT_TRUE(!is_attached || life.disk.attach(earlier).ok());
        if (clears) earlier.clear();
      }
      auto tenant = life.pool.cache<std::string>("tenant");
      auto other = life.pool.cache<std::string>("tenant2");
      auto rows = tenant.cache("rows");
      auto other_rows = other.cache("rows");
      ASSERT_TRUE(life.disk.attach(rows).ok() && life.disk.attach(other_rows).ok());
      EXPECT_EQ(found_in(rows, 1), kNowhere) << is_attached << clears;
      EXPECT_EQ(found_in(other_rows, 1), is_restart ? "kept" : kNowhere);
      rows.put(1, "stale");
      other_rows.put(1, "kept");
      EXPECT_TRUE(life.disk.close().ok());
    }
  }
}

TEST(DiskAttaching, RefusesACacheThatHasBeenUsed) {
  const std::vector<std::function<void(Cache<std::string>&)>> uses = {
      [](auto& cache) { cache.put(1, "new"); }, [](auto& cache) { cache.erase(1); },
      [](auto& cache) { cache.hold(1); }, [](auto& cache) { found_in(cache, 1); },
      [](auto& cache) {
        cache.put(1, Item<std::string>{.value = "gone", .max_age = std::chrono::seconds(0)});
      }};
  const ScratchFolder folder;
  Pool pool;
  Disk disk = open_disk(folder);
  for (const auto& use : uses) {
    auto cache = pool.cache<std::string>("pages");
    use(cache);
    EXPECT_THAT(disk.attach(cache), is_refused("it has been used"));
  }
}

TEST(DiskAttaching, RefusesWhatItCouldNotKnowAgainOrAlreadyHas) {
  const ScratchFolder folder;
  Life life(folder);
  auto unnamed = life.pool.cache<std::string>();
  auto below = unnamed.cache("named");
  EXPECT_THAT(life.disk.attach(unnamed), is_refused("not given a name"));
  EXPECT_THAT(life.disk.attach(below), is_refused("not given a name"));
  EXPECT_THAT(life.disk.attach(life.cache), is_refused("attached before"));

  Pool other;
  auto namesake = other.cache<std::string>("pages");
  EXPECT_THAT(life.disk.attach(namesake), is_refused("another cache with the path"));
  life.cache.close();
  EXPECT_TRUE(life.disk.attach(namesake).ok());
  EXPECT_THAT(life.disk.attach(life.cache), is_refused("it is closed"));
}

TEST(DiskAttaching, CatchesUpWithAClearOrAnInvalidateThatCameFirst) {
  for (const bool clears : {false, true}) {
    const ScratchFolder folder;
    {
      Life life(folder);
      life.cache.put(1, Item<std::string>{.value = "tagged", .tags = {Key("tag")}});
      life.cache.put(2, "plain");
    }
    Pool pool;
    clears ? pool.clear() : pool.invalidate("tag");
    auto cache = pool.cache<std::string>("pages");
    Disk disk = open_disk(folder);
    ASSERT_TRUE(disk.attach(cache).ok());
    EXPECT_EQ(found_in(cache, 1), kNowhere);
    EXPECT_EQ(found_in(cache, 2), clears ? kNowhere : "plain");
  }
}

TEST(DiskClosing, DetachesTheCachesWhichGoOnWorking) {
  const ScratchFolder folder;
  Life life(folder, {.cache = {.max_count = 2}});
  life.fill(5);
  EXPECT_TRUE(life.disk.close().ok());
  const Files saved = folder.files();
  EXPECT_EQ(life.disk.stats().count, 5);
  EXPECT_EQ(life.disk.stats().bytes, folder.bytes());
  EXPECT_EQ(life.count_found(5), 2);
  life.fill(50);
  EXPECT_EQ(life.count_found(50), 2);

  EXPECT_TRUE(life.disk.close().ok());
  EXPECT_THAT(life.disk.flush(), is_refused("the Disk is closed"));
  auto late = life.pool.cache<std::string>("late");
  EXPECT_THAT(life.disk.attach(late), is_refused("the Disk is closed"));
  EXPECT_EQ(folder.files(), saved);
}

TEST(DiskClosing, MakesASecondCallWaitUnlessTheFirstIsRunningIt) {
  const ScratchFolder folder;
  std::optional<Life> life;
  std::optional<WatchedThread> second;
  const auto encode = [&](const std::string& value) {
    EXPECT_TRUE(life.value().disk.close().ok());
    second.emplace([&] {
      EXPECT_TRUE(life.value().disk.close().ok());
      EXPECT_EQ(Life(folder).find(1), "one");
    });
    EXPECT_TRUE(second->falls_asleep());
    return value;
  };
  life.emplace(folder, LifeOptions{.attach = {.encode = encode}}).cache.put(1, "one");
  EXPECT_TRUE(life->disk.close().ok());
  second.value().join();
}

TEST(DiskClosing, SavesAHeldEntry) {
  const ScratchFolder folder;
  {
    Life life(folder);
    const Entry<std::string> held = life.cache.put(1, "held");
    EXPECT_TRUE(life.disk.close().ok());
  }
  EXPECT_EQ(Life(folder).find(1), "held");
}

TEST(DiskClosing, DropsWhatThisRunDidNotAttach) {
  const ScratchFolder folder;
  Life(folder).fill(5);
  EXPECT_EQ(open_disk(folder).stats().count, 5);
  EXPECT_EQ(Life(folder).count_found(5), 0);
}

TEST(DiskClosing, DropsWhatACacheHadIfThatWentFirst) {
  for (const bool is_destroyed : {false, true}) {
    const ScratchFolder folder;
    {
      Life life(folder, {.cache = {.max_count = 2}});
      life.fill(5);
      is_destroyed ? void(life.cache = Cache<std::string>()) : void(life.pool.close());
      EXPECT_EQ(life.disk.stats().count, 0);
    }
    EXPECT_EQ(Life(folder).count_found(5), 0);
  }
}

TEST(DiskClosing, HappensWhenAnotherIsAssignedButNotWhenItMoves) {
  const ScratchFolder folder;
  const ScratchFolder other;
  Life life(folder);
  life.fill(5);
  Disk moved = std::move(life.disk);
  EXPECT_THROW(life.disk.stats(), std::logic_error);  // NOLINT(bugprone-use-after-move)
  EXPECT_TRUE(moved.flush().ok());
  moved = open_disk(other);
  EXPECT_EQ(Life(folder).count_found(5), 5);
}

}  // namespace
}  // namespace magazine::test::on_disk
