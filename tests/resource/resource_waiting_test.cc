// Who waits for whom in a ResourceCache, and that nobody waits for ever.

#include <atomic>
#include <chrono>
#include <future>
#include <latch>
#include <thread>

#include "resource/desk.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;
using ResourceWaiting = Desk;

// A wait that should end by itself gets no timeout to end it.
constexpr Duration kForEver = Duration::infinite();

void await_loads(const Scope& scope, uint64_t loads) {
  while (scope.stats().loads < loads) std::this_thread::yield();
}

std::future<std::string> read_later(ResourceCache<Note>& notes, const char* name) {
  return std::async(std::launch::async, [&notes, name] {
    const auto note = notes.get(name, kForEver);
    return note.ok() ? *note->value() : note.status().ToString();
  });
}

TEST_F(ResourceWaiting, ConcurrentCallersShareOneOpen) {
  auto notes = make_notes();
  store["a"] = "text";
  before_open = [&](const std::string&) {
    while (notes.stats().misses < 3) std::this_thread::yield();
    return absl::OkStatus();
  };
  std::future<std::string> readers[] = {read_later(notes, "a"), read_later(notes, "a"),
                                        read_later(notes, "a")};
  for (auto& reader : readers) EXPECT_EQ(reader.get(), "text");
  EXPECT_EQ(log, Log{"open a"});
}

TEST_F(ResourceWaiting, ACallbackOfAPoolsCloseGetsAKeyThatTheCloseHasNotReached) {
  auto notes = make_notes();
  auto pages = pool.cache<int>();
  for (int page = 0; page < 1000; ++page) pages.put(page, page);
  ASSERT_TRUE(notes.get("a").ok());
  pages.on_remove([&](const Key&, int page, Cause) {
    if (page != 0) return;
    EXPECT_TRUE(notes.get("a", kForEver).ok());
  });
  EXPECT_TRUE(pool.close().clean());
  EXPECT_EQ(log, (Log{"open a", "close a", "open a", "close a"}));
}

TEST_F(ResourceWaiting, AFailedCloseEvictsNothingWhileItHasTheTable) {
  pool.set_max_count(2);
  auto notes = make_notes({.reserved_heft = 100});
  auto other = pool.cache<int>();
  ASSERT_TRUE(notes.get("a").ok() && notes.get("b").ok());
  const Entry<int> held[] = {other.put(1, 1), other.put(2, 2)};
  before_close = [](const std::string&) { return absl::DataLossError("disk full"); };
  EXPECT_TRUE(notes.erase("a"));
  EXPECT_EQ(notes.failed_closes().size(), 1U);
  before_close = [](const std::string&) { return absl::OkStatus(); };
}

TEST_F(ResourceWaiting, GetWaitsForACloseInProgress) {
  auto notes = make_notes();
  write(notes, "a", "saved");
  std::future<std::string> reader;
  before_close = [&](const std::string&) {
    reader = read_later(notes, "a");
    await_loads(notes, 2);
    return absl::OkStatus();
  };
  notes.erase("a");
  EXPECT_EQ(reader.get(), "saved");
  before_close = nullptr;
}

TEST_F(ResourceWaiting, GetsWaitForTheHolderOfAnErasedEntry) {
  auto notes = make_notes();
  auto held = notes.get("a");
  std::vector<std::future<std::string>> readers;
  // Each erase supersedes the waiting load, so the next reader leads one of its own.
  for (uint64_t loads = 2; loads <= 4; ++loads) {
    notes.erase("a");
    readers.push_back(read_later(notes, "a"));
    await_loads(notes, loads);
  }
  *held->value() = "last word";
  held->release();
  for (auto& reader : readers) EXPECT_EQ(reader.get(), "last word");
}

TEST_F(ResourceWaiting, WaitingForOnesOwnEntryTimesOutAndNamesTheLine) {
  auto notes = make_notes({.max_age = 1min});
  const auto held = notes.get("a");
  const std::string line = "resource_waiting_test.cc:" + std::to_string(__LINE__ - 1);
  clock.advance(1min);
  const absl::Status status = notes.get("a", 1ms).status();
  EXPECT_TRUE(absl::IsDeadlineExceeded(status));
  EXPECT_TRUE(says(status, line.c_str())) << status;
  EXPECT_EQ(log, Log{"open a"});
}

TEST_F(ResourceWaiting, OneCallersTimeoutIsNotAnothers) {
  auto notes = make_notes();
  auto held = notes.get("a");
  notes.erase("a");
  auto hasty = std::async(std::launch::async, [&] { return notes.get("a", 50ms).status().code(); });
  await_loads(notes, 2);
  auto patient = read_later(notes, "a");
  EXPECT_EQ(hasty.get(), absl::StatusCode::kDeadlineExceeded);
  *held->value() = "worth the wait";
  held->release();
  EXPECT_EQ(patient.get(), "worth the wait");
}

TEST_F(ResourceWaiting, CallbackThatGetsItsOwnKeyFailsAtOnce) {
  auto notes = make_notes();
  int refusals = 0;
  before_open = before_close = [&](const std::string& name) {
    refusals += absl::IsFailedPrecondition(notes.get(name, kForEver).status()) ? 1 : 0;
    notes.erase(name);  // Hides the open from the engine's own search for cycles.
    refusals += absl::IsFailedPrecondition(notes.get(name, kForEver).status()) ? 1 : 0;
    return absl::OkStatus();
  };
  write(notes, "a", "1");
  EXPECT_EQ(refusals, 4);
  EXPECT_EQ(store["a"], "1");
}

TEST_F(ResourceWaiting, CloseMayGetAKeyThatIsQueuedBehindIt) {
  auto notes = make_notes();
  write(notes, "child", "");
  write(notes, "parent", "1");
  before_close = [&](const std::string& name) {
    if (name == "child") write(notes, "parent", "2");
    return absl::OkStatus();
  };
  notes.shrink(0);
  EXPECT_EQ(*notes.get("parent")->value(), "12");
  EXPECT_EQ(log, (Log{"open child", "open parent", "close parent", "open parent", "close child"}));
}

TEST_F(ResourceWaiting, CloseMayGetAnotherKeyWhileTheCacheIsDestroyed) {
  {
    auto notes = make_notes();
    write(notes, "child", "");
    write(notes, "parent", "1");
    before_close = [&](const std::string& name) {
      if (name == "child") write(notes, "parent", "2");
      return absl::OkStatus();
    };
  }
  EXPECT_EQ(store["parent"], "12");
}

TEST_F(ResourceWaiting, SlowCloseDoesNotHoldUpTheRestOfItsBatch) {
  auto notes = make_notes();
  write(notes, "slow", "");
  write(notes, "next", "saved");
  std::string seen;
  before_close = [&](const std::string& name) {
    if (name == "slow") seen = read_later(notes, "next").get();
    return absl::OkStatus();
  };
  notes.shrink(0);
  EXPECT_EQ(seen, "saved");
}

TEST_F(ResourceWaiting, CycleOfClosesAcrossThreadsFailsAtOnce) {
  auto notes = make_notes();
  write(notes, "a", "");
  write(notes, "b", "");
  std::latch both_closing(2);
  std::atomic<int> closes = 0;
  std::atomic<int> refusals = 0;
  before_close = [&](const std::string& name) {
    if (++closes > 2) return absl::OkStatus();
    both_closing.arrive_and_wait();
    const auto other = notes.get(name == "a" ? "b" : "a", kForEver);
    refusals += absl::IsFailedPrecondition(other.status()) ? 1 : 0;
    return absl::OkStatus();
  };
  std::thread other([&] { notes.erase("a"); });
  notes.erase("b");
  other.join();
  EXPECT_EQ(refusals, 1);
  before_close = nullptr;
}

}  // namespace
}  // namespace magazine::test
