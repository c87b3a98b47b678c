#include "magazine/resource_cache.h"

#include <chrono>
#include <optional>
#include <stdexcept>

#include "resource/desk.h"
#include "support/allocations.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;
using Resource = Desk;
using FailedResourceClose = Desk;

TEST_F(Resource, OpensOnceAndReopensWhatWasWrittenBack) {
  auto notes = make_notes({.max_count = 1});
  write(notes, "a", "1");
  write(notes, "a", "2");
  write(notes, "b", "x");
  EXPECT_EQ(*notes.get("a")->value(), "12");
  EXPECT_EQ(log, (Log{"open a", "open b", "close a", "open a", "close b"}));
  EXPECT_EQ(notes.stats().hits, 1U);
  EXPECT_EQ(notes.stats().loads, 3U);
}

TEST_F(Resource, AuditNamesTheCallersLine) {
  auto notes = make_notes();
  const auto opened = notes.get("a");
  const auto found = notes.get("a");
  const Audit audit = pool.audit();
  ASSERT_EQ(audit.leaks.size(), 1U);
  std::set<uint32_t> lines;
  for (const Holder& holder : audit.leaks[0].holders) lines.insert(holder.line);
  EXPECT_EQ(lines, (std::set<uint32_t>{__LINE__ - 6, __LINE__ - 5}));
}

TEST_F(Resource, FailedOpenLeavesNothingBehind) {
  auto notes = make_notes();
  before_open = disk_full;
  EXPECT_EQ(notes.get("a").status(), disk_full("a"));
  before_open = [](const std::string&) -> absl::Status { throw std::runtime_error("no"); };
  EXPECT_THROW((void)notes.get("a"), std::runtime_error);
  EXPECT_EQ(notes.count(), 0U);
  before_open = nullptr;
  EXPECT_TRUE(notes.get("a", 0s).ok());
  EXPECT_EQ(log, Log{"open a"});
}

TEST_F(Resource, ClosesOnEveryWayOut) {
  auto notes = make_notes({.max_age = 1min});
  auto sibling = pool.cache<int>("sibling");
  const std::function<void()> ways[] = {
      [&] { notes.erase("a"); },
      [&] { notes.get("a")->remove(); },
      [&] { notes.shrink(0); },
      [&] { pool.clear(); },
      [&] {
        for (auto&& entry : pool.evictable()) {
          EXPECT_NE(entry.value<Note>(), nullptr);
          entry.remove();
        }
      },
      [&] {
        clock.advance(1min);
        pool.reap_stale();
      },
      [&] {
        pool.set_max_count(1);
        sibling.put(1, 1);
      },
      [&] { notes = ResourceCache<Note>(std::move(notes)), notes.erase("a"); },
      [&] { const ResourceCache<Note> destroyed = std::move(notes); },
  };
  std::string written;
  for (const auto& leave : ways) {
    write(notes, "a", "x");
    leave();
    EXPECT_EQ(store["a"], written += "x");
  }
  EXPECT_THROW((void)notes.get("a"), std::logic_error);
}

TEST_F(Resource, ClosesValuesThatWereNeverCached) {
  auto notes = make_notes();
  before_open = [&](const std::string& name) { return notes.erase(name), absl::OkStatus(); };
  write(notes, "superseded", "1");
  before_open = nullptr;

  notes.weigh_with([](const Note&) -> uint64_t { throw std::runtime_error("no scales"); });
  EXPECT_THROW((void)notes.get("unweighed"), std::runtime_error);
  notes.weigh_with(nullptr);

  EXPECT_TRUE(notes.close().clean());
  write(notes, "late", "2");
  EXPECT_EQ(log, (Log{"open superseded", "close superseded", "open unweighed", "close unweighed",
                      "open late", "close late"}));
}

TEST_F(Resource, EntryMayOutliveItsCache) {
  absl::StatusOr<Entry<Note>> note = make_notes().get("a");
  *note->value() = "late";
  note->release();
  EXPECT_EQ(store["a"], "late");
}

TEST_F(Resource, AssignmentClosesTheOldCache) {
  auto notes = make_notes();
  write(notes, "a", "1");
  notes = ResourceCache<Note>(
      {}, [](const Key&) { return std::make_unique<std::string>("alone"); },
      [](const Key&, Note&) { return absl::OkStatus(); });
  EXPECT_EQ(store["a"], "1");
  EXPECT_EQ(*notes.get("a")->value(), "alone");
  EXPECT_EQ(pool.count(), 0U);
  EXPECT_THROW(ResourceCache<int>({}, nullptr, nullptr), std::logic_error);
}

TEST_F(FailedResourceClose, KeepsTheValueForTheNextGet) {
  auto notes = make_notes();
  write(notes, "a", "unsaved");
  before_close = disk_full;
  notes.erase("a");
  EXPECT_EQ(errors, Log{"the close of \"a\" in notes failed, and the value is kept: "
                        "RESOURCE_EXHAUSTED: disk full"});
  ASSERT_EQ(notes.failed_closes().size(), 1U);
  EXPECT_EQ(notes.failed_closes()[0].key, Key("a"));
  EXPECT_EQ(notes.failed_closes()[0].status, disk_full("a"));

  before_close = nullptr;
  EXPECT_EQ(*notes.get("a")->value(), "unsaved");
  EXPECT_EQ(log, Log{"open a"});
  EXPECT_TRUE(notes.failed_closes().empty());
  EXPECT_TRUE(pool.close().clean());
  EXPECT_EQ(store["a"], "unsaved");
}

TEST_F(FailedResourceClose, ShowsInThePoolsAuditAndStatsButNotItsBudget) {
  auto notes = make_notes();
  notes.weigh_with([](const Note&) { return 7; });
  write(notes, "a", "unsaved");
  before_close = disk_full;
  const Audit audit = pool.close();
  ASSERT_EQ(audit.leaks.size(), 1U);
  EXPECT_EQ(audit.leaks[0].cache, "notes/unclosed");
  EXPECT_EQ(audit.leaks[0].key, "\"a\"");
  EXPECT_EQ(pool.heft(), 0U);
  EXPECT_EQ(pool.stats().detached_heft, 7U);
  EXPECT_EQ(pool.stats().callback_errors, 1U);

  before_close = nullptr;
  EXPECT_EQ(notes.retry_closes(), absl::OkStatus());
  EXPECT_EQ(store["a"], "unsaved");
  EXPECT_TRUE(pool.audit().clean());
}

TEST_F(FailedResourceClose, CanBeRetriedOrDiscarded) {
  auto notes = make_notes();
  for (const char* name : {"a", "b", "c"}) write(notes, name, name);
  EXPECT_FALSE(notes.discard("a"));
  before_close = [](const std::string&) -> absl::Status { throw std::runtime_error("jammed"); };
  notes.shrink(0);
  ASSERT_EQ(notes.failed_closes().size(), 3U);
  EXPECT_TRUE(says(notes.failed_closes()[2].status, "jammed"));

  before_close = disk_full;
  EXPECT_EQ(notes.retry_closes(), disk_full(""));
  EXPECT_EQ(notes.failed_closes()[0].key, Key("a"));
  EXPECT_EQ(notes.failed_closes()[0].status, disk_full("a"));

  before_close = nullptr;
  EXPECT_EQ(notes.retry_close("a"), absl::OkStatus());
  EXPECT_TRUE(absl::IsNotFound(notes.retry_close("a")));
  EXPECT_TRUE(notes.discard("b"));
  EXPECT_FALSE(notes.discard("b"));
  EXPECT_EQ(notes.retry_closes(), absl::OkStatus());
  EXPECT_EQ(store, (std::map<std::string, std::string>{{"a", "a"}, {"b", ""}, {"c", "c"}}));
  EXPECT_TRUE(pool.audit().clean());
  expected_lost = 1;
}

TEST_F(FailedResourceClose, GetsALastTryAtDestruction) {
  std::optional notes = make_notes();
  for (const char* name : {"saved", "lost"}) write(*notes, name, name);
  before_close = disk_full;
  notes->clear();
  auto late = notes->get("late");
  errors.clear();
  before_close = [](const std::string& name) {
    return name == "saved" ? absl::OkStatus() : disk_full(name);
  };
  notes.reset();
  late->release();
  EXPECT_EQ(store["saved"], "saved");
  ASSERT_EQ(errors.size(), 2U);
  EXPECT_TRUE(absl::StrContains(errors[0], "\"lost\" in notes failed, and the value is lost"));
  EXPECT_TRUE(absl::StrContains(errors[1], "\"late\" in notes failed, and the value is lost"));
  EXPECT_TRUE(pool.stats().children.empty());
  expected_lost = 2;
}

TEST(ResourceMemory, NoFailedAllocationLosesAValue) {
  for (uint64_t nth = 0;; ++nth) {
    int open = 0;
    bool jammed = true;
    Pool pool({.on_callback_error = [](const std::exception_ptr&) {}});
    ResourceCache<int> cache(
        pool, "cache", {}, [&](const Key&) { return ++open; },
        [&](const Key&, int&) {
          if (jammed) return absl::CancelledError();
          --open;
          return absl::OkStatus();
        });
    const Key key(std::string(200, 'k'));
    bool fired = false;
    {
      const FailAllocation failure(nth, FailAllocation::Mode::kFromThenOn);
      for (int round = 0; round < 2; ++round) {
        try {
          EXPECT_EQ(cache.get(key)->value(), 1);
        } catch (const std::bad_alloc&) {
          // What matters is what is left afterwards.
        }
        cache.erase(key);
      }
      fired = failure.fired();
    }
    ASSERT_EQ(cache.failed_closes().size(), static_cast<size_t>(open)) << nth;
    jammed = false;
    EXPECT_EQ(cache.retry_closes(), absl::OkStatus());
    EXPECT_EQ(open, 0);
    if (!fired) break;
  }
}

}  // namespace
}  // namespace magazine::test
