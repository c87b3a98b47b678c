// A fault costs entries and has a stated cause. It gives no wrong value, and stalls nothing.

#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <new>
#include <stdexcept>
#include <string>

#include "disk/rig.h"
#include "support/allocations.h"
#include "support/threads.h"

namespace magazine::test::on_disk {
namespace {

using testing::HasSubstr;

TEST(DiskFaults, AFailedWriteIsDroppedAndLaterOnesGoOn) {
  struct Fault {
    SystemCall call;
    int error;
    const char* cause;
  };
  for (const auto [call, error, cause] : {Fault{SystemCall::kWrite, ENOSPC, "No space left"},
                                          Fault{SystemCall::kWrite, EIO, "Input/output error"},
                                          Fault{SystemCall::kOpen, EROFS, "Read-only"}}) {
    const ScratchFolder folder;
    Life life(folder);
    {
      const Interception failing(call, error);
      life.fill(10);
      life.cache.shrink(0);
      EXPECT_THAT(std::string(life.disk.flush().message()), HasSubstr(cause));
      EXPECT_TRUE(life.disk.flush().ok());
    }
    EXPECT_EQ(life.count_found(10), 0);
    const DiskStats stats = life.disk.stats();
    EXPECT_EQ(stats.dropped, 10);
    EXPECT_GT(stats.errors, 0);
    EXPECT_THAT(stats.last_error, testing::AllOf(HasSubstr(cause), HasSubstr(folder.path())));
    life.fill(10);
    life.spill();
    EXPECT_EQ(life.count_found(10), 10);
  }
}

TEST(DiskFaults, AFullDeviceIsUsedAsFarAsItGoes) {
  const ScratchFolder folder;
  const Interception full([&](SystemCall call) {
    return call == SystemCall::kWrite && folder.bytes() > 100'000 ? ENOSPC : 0;
  });
  Life life(folder, {.cache = {.max_count = 1}, .disk = {.max_bytes = 1 << 20}});
  life.fill(5000);
  life.disk.flush().IgnoreError();
  EXPECT_THAT(life.disk.stats().last_error, HasSubstr("No space left"));
  EXPECT_EQ(life.count_found(2500), 0);
  EXPECT_GT(life.disk.stats().count, 300);
}

TEST(DiskFaults, ALimitOnTheSizeOfFilesRaisesNoSignal) {
  const ScratchFolder folder;
  Life life(folder);
  life.fill(1, 100'000);
  rlimit before{};
  ::getrlimit(RLIMIT_FSIZE, &before);
  const rlimit low{1000, before.rlim_max};
  ::setrlimit(RLIMIT_FSIZE, &low);
  const absl::Status status = life.disk.close();
  ::setrlimit(RLIMIT_FSIZE, &before);
  EXPECT_THAT(std::string(status.message()), HasSubstr("File too large"));
}

TEST(DiskFaults, AFailedReadIsAMiss) {
  const ScratchFolder folder;
  Life life(folder);
  life.fill(1);
  life.spill();
  const Interception failing(SystemCall::kRead, EIO);
  EXPECT_EQ(life.cache.load(0, [] { return "loaded"; })->value(), "loaded");
  EXPECT_EQ(life.disk.stats().misses, 1);
  EXPECT_THAT(life.disk.stats().last_error, testing::ContainsRegex("cannot read .*Input/output"));
}

TEST(DiskFaults, FilesThatCannotBeDeletedStillCount) {
  const ScratchFolder folder;
  const Interception failing(SystemCall::kRemove, EROFS);
  Life life(folder, {.cache = {.max_count = 1}, .disk = {.max_bytes = 16'384}});
  life.fill(500);
  EXPECT_THAT(std::string(life.disk.close().message()), HasSubstr("cannot delete"));
  EXPECT_LE(folder.bytes(), 16'384);
}

// Otherwise the manifest would outlast the changes of this run.
TEST(DiskFaults, AFolderWhoseManifestCannotBeDeletedForGoodIsNotOpened) {
  for (const SystemCall call : {SystemCall::kRemove, SystemCall::kSync}) {
    const ScratchFolder folder;
    Life(folder).fill(1);
    const Interception failing(call, EROFS);
    EXPECT_THAT(std::string(Disk::open(folder.path()).status().message()), HasSubstr("Read-only"));
  }
}

TEST(DiskFaults, ACloseThatFailsLeavesNothingStale) {
  const ScratchFolder folder;
  Life(folder).fill(3);
  {
    Life life(folder);
    life.cache.erase(1);
    const Interception failing(SystemCall::kWrite, ENOSPC);
    EXPECT_THAT(life.disk.close(), fails_with(absl::StatusCode::kResourceExhausted, "manifest"));
  }
  Life life(folder);
  EXPECT_EQ(life.count_found(3), 0);
  EXPECT_THAT(life.disk.stats().start, HasSubstr("did not close cleanly"));
}

TEST(DiskFaults, AStuckDeviceHoldsUpNoEvictionAndOverfillsNoQueue) {
  constexpr uint64_t kPoolBytes = 256 << 10;
  constexpr int kCount = 2000;
  const ScratchFolder folder;
  Life life(folder, {.pool = {.max_bytes = kPoolBytes}});
  Pause writing;
  const Interception stuck([&](SystemCall /*call*/) { return writing.here(), 0; });
  const int64_t bytes_before = live_bytes();
  for (int key = 0; key < kCount; ++key) life.cache.put(key, text_for(key, 1000));
  writing.await_arrival();
  EXPECT_LE(live_bytes() - bytes_before, kPoolBytes * 11 / 10);
  const int found = life.count_found(kCount, 1000);
  EXPECT_GT(life.disk.stats().hits, 0);
  EXPECT_LT(found, kCount / 4);
  writing.resume();
  EXPECT_TRUE(life.disk.flush().ok());
  EXPECT_GT(life.disk.stats().dropped, kCount * 3 / 4);
  EXPECT_EQ(life.disk.stats().errors, 0);
}

TEST(DiskFaults, AnEncodeOrDecodeThatFailsCostsThatEntry) {
  const ScratchFolder folder;
  LifeOptions options;
  options.attach.encode = [](const std::string& text) {
    if (text == "unwritable") throw std::runtime_error("no ink");
    return text;
  };
  options.attach.decode = [](std::string_view text) -> absl::StatusOr<std::string> {
    if (text == "throws") throw std::runtime_error("a blot");
    if (text == "fails") return absl::DataLossError("a smudge");
    return std::string(text);
  };
  for (const auto& [text, cause] : {std::pair{"unwritable", "cannot encode 1 in .*pages.*no ink"},
                                    std::pair{"throws", "cannot decode 1 in .*pages.*a blot"},
                                    std::pair{"fails", "cannot decode 1 in .*pages.*a smudge"}}) {
    Life life(folder, options);
    life.cache.put(1, "good");
    life.spill();
    life.cache.load(1, [] { return ""; })->value() = text;
    life.cache.put(2, "good");
    life.spill();
    EXPECT_EQ(life.find(1), kNowhere);
    EXPECT_EQ(life.find(2), "good");
    EXPECT_EQ(life.disk.stats().errors, 1);
    EXPECT_THAT(life.disk.stats().last_error, testing::ContainsRegex(cause));
  }
}

// Each byte of each file is changed in turn, and each file is cut there.
TEST(DiskFaults, DamageAnywhereIsFoundAndStated) {
  constexpr int kCount = 3;
  const ScratchFolder folder;
  Life(folder, {.cache = {.max_count = 2}}).fill(kCount, 4);
  const Files saved = folder.files();
  const Interception quick(SystemCall::kSync, EINVAL);  // As where folders cannot be synced.
  for (const auto& [name, contents] : saved) {
    for (size_t damage = 0; damage < 2 * contents.size(); ++damage) {
      SCOPED_TRACE(absl::StrCat(name, ", damage ", damage));
      Files files = saved;
      const size_t at = damage / 2;
      damage % 2 == 0
          ? files[name].resize(at)
          : void(files[name][at] = static_cast<char>(files[name][at] ^ (1 << (at % 7))));
      folder.set_files(files);
      Life life(folder);
      ASSERT_LT(life.count_found(kCount, 4), kCount);
      const DiskStats stats = life.disk.stats();
      ASSERT_THAT(stats.last_error + stats.start,
                  testing::ContainsRegex("damaged|truncated|missing"));
    }
  }
}

TEST(DiskFaults, AFileThatIsCutWhileItIsOpenGivesMisses) {
  const ScratchFolder folder;
  Life life(folder);
  life.fill(10);
  life.spill();
  resize_file(folder.path() / folder.files().begin()->first, folder.bytes() / 2);
  EXPECT_EQ(life.count_found(10), 5);
  EXPECT_THAT(life.disk.stats().last_error, HasSubstr("is truncated"));
}

TEST(DiskFaults, AnOlderRecordInANewerOnesPlaceIsNotTakenForIt) {
  const ScratchFolder folder;
  {
    Life life(folder, {.pool = {.clock = [] { return std::chrono::steady_clock::time_point(); }}});
    life.cache.put(1, "old");
    life.spill();
    life.cache.put(1, "new");
  }
  Files files = folder.files();
  std::string& log = files.begin()->second;
  ASSERT_EQ(log.find("new") - log.find("old"), log.size() / 2);
  log.replace(log.size() / 2, log.size(), log.substr(0, log.size() / 2));
  folder.set_files(files);
  EXPECT_EQ(Life(folder).find(1), kNowhere);
}

// Returns whether it was killed. The database has changed by the time that `changed` is written.
bool run_and_kill_at(const ScratchFolder& folder, int fatal_call, int changed) {
  const pid_t child = ::fork();
  if (child == 0) {
    std::atomic<int> calls{0};
    const Interception kill([&](SystemCall /*call*/) {
      if (calls++ == fatal_call) ::kill(::getpid(), SIGKILL);
      return 0;
    });
    Life life(folder, {.cache = {.max_count = 2}, .disk = {.max_bytes = 4096}});
    if (::write(changed, "!", 1) != 1) ::_exit(1);
    for (int key = 0; key < 8; ++key) life.cache.put(key, text_for(key, 400));
    ::_exit(life.disk.close().ok() ? 0 : 1);
  }
  int status = 0;
  EXPECT_EQ(::waitpid(child, &status, 0), child);
  EXPECT_TRUE(WIFSIGNALED(status) ? WTERMSIG(status) == SIGKILL : status == 0);
  return WIFSIGNALED(status);
}

TEST(DiskFaults, AKillBeforeAnySystemCallLeavesNothingStale) {
  const ScratchFolder folder;
  int call = 0;
  for (bool was_killed = true; was_killed; ++call) {
    SCOPED_TRACE(call);
    folder.set_files({});
    Life(folder, {.cache = {.max_count = 2}, .disk = {.max_bytes = 4096}}).fill(8, 200);
    std::array<int, 2> pipe{};
    ASSERT_EQ(::pipe(pipe.data()), 0);
    was_killed = run_and_kill_at(folder, call, pipe[1]);
    ::close(pipe[1]);
    char byte = 0;
    const bool has_changed = ::read(pipe[0], &byte, 1) == 1;
    ::close(pipe[0]);

    Life life(folder);
    const int found = life.count_found(8, has_changed ? 400 : 200);
    if (!has_changed) continue;
    EXPECT_EQ(found, was_killed ? 0 : 8);
    EXPECT_THAT(life.disk.stats().start, HasSubstr(was_killed ? "starts empty" : "closed cleanly"));
  }
  EXPECT_GT(call, 20);
}

TEST(DiskFaults, AForkedChildLeavesItsParentsFilesAlone) {
  const ScratchFolder folder;
  Life life(folder);
  life.fill(3);
  const pid_t child = ::fork();
  if (child == 0) {
    try {
      Disk inherited = std::move(life.disk);
      inherited.close().IgnoreError();
    } catch (const std::logic_error&) {
      ::_exit(0);
    }
    ::_exit(1);
  }
  int status = 1;
  ::waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
  EXPECT_EQ(folder.files(), Files());
  EXPECT_THAT(Disk::open(folder.path()).status(), is_refused("another Disk has"));
}

TEST(DiskFaults, EachAllocationMayFail) {
  const ScratchFolder folder;
  const Interception quick(SystemCall::kSync, EINVAL);
  const auto tagged = [](const char* text) {
    return Item<std::string>{.value = text, .tags = {Key("tag")}};
  };
  uint64_t nth = 0;
  for (bool has_fired = true; has_fired; ++nth) {
    SCOPED_TRACE(nth);
    {
      Life life(folder);
      life.cache.put(1, tagged("old"));
      life.cache.put(2, "kept");
    }
    std::string last = "old";
    {
      Pool pool({.max_bytes = 1 << 20});
      auto cache = pool.cache<std::string>("pages", {.max_count = 1});
      const FailAllocation failure(nth);
      try {
        absl::StatusOr<Disk> disk = Disk::open(folder.path());
        if (disk.ok() && disk->attach(cache).ok()) {
          cache.load(1, [&] { return tagged("old"); }).value().value() = "new";
          last = "new";
          cache.load(2, [] { return "kept"; }).IgnoreError();
        }
      } catch (const std::bad_alloc&) {
        // The call has changed nothing.
      }
      has_fired = failure.fired();
    }
    Life life(folder);
    ASSERT_THAT(life.find(1), testing::AnyOf(last, has_fired ? kNowhere : "new"));
    ASSERT_THAT(life.find(2), testing::AnyOf("kept", has_fired ? kNowhere : "kept"));
  }
  EXPECT_GT(nth, 50);
}

}  // namespace
}  // namespace magazine::test::on_disk
