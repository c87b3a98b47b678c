// What goes to the disk, and which calls bring it back.

#include <chrono>
#include <future>
#include <map>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "disk/rig.h"
#include "magazine/bytes.h"
#include "support/threads.h"

namespace magazine::test::on_disk {
namespace {

using testing::ElementsAre;
using testing::UnorderedElementsAre;

// The value is "loaded" unless the disk has one.
std::future<std::string> load_later(Cache<std::string>& cache, int key) {
  const auto result = std::make_shared<std::promise<std::string>>();
  cache.load_async(
      key, [](Promise<std::string> promise) { promise.set_value("loaded"); },
      [result](absl::StatusOr<Entry<std::string>> entry) {
        std::string text = entry.ok() ? entry->value() : "failed";
        entry = absl::CancelledError();  // The test may end as soon as it has the result.
        result->set_value(std::move(text));
      });
  return result->get_future();
}

TEST(DiskLoads, LookThereBeforeTheyCallALoader) {
  const ScratchFolder folder;
  Life life(folder, {.cache = {.max_count = 2}});
  life.fill(10);
  ASSERT_TRUE(life.disk.flush().ok());
  const DiskStats before = life.disk.stats();
  EXPECT_EQ(before.count, 8);
  EXPECT_EQ(before.writes, 8);
  EXPECT_EQ(before.bytes, folder.bytes());

  EXPECT_EQ(life.cache.load(0, [] { return "loaded"; })->value(), text_for(0));
  EXPECT_TRUE(life.cache.contains(0));
  EXPECT_EQ(life.cache.stats().loads, 0);
  EXPECT_EQ(life.cache.load(10, [] { return "loaded"; })->value(), "loaded");
  EXPECT_EQ(life.cache.stats().loads, 1);
  const DiskStats after = life.disk.stats();
  EXPECT_EQ(after.hits, 1);
  EXPECT_EQ(after.misses, 1);
  EXPECT_EQ(after.dropped + after.errors, 0);
  EXPECT_EQ(after.last_error, "");
}

TEST(DiskLoads, GiveABatchsLoaderOnlyWhatIsNotThere) {
  const ScratchFolder folder;
  Life life(folder);
  life.fill(2);
  life.spill();
  const std::vector<Key> keys = {Key(0), Key(7), Key(1), Key(0)};
  std::vector<Key> asked;
  const auto loader = [&](std::span<const Key> missing) {
    asked.insert(asked.end(), missing.begin(), missing.end());
    return std::vector<std::string>(missing.size(), "loaded");
  };
  std::vector<std::string> texts;
  for (const auto& entry : life.cache.load_many(keys, loader)) texts.push_back(entry->value());
  EXPECT_THAT(texts, ElementsAre(text_for(0), "loaded", text_for(1), text_for(0)));
  EXPECT_THAT(asked, ElementsAre(Key(7)));

  life.spill();
  EXPECT_EQ(life.cache.load_many(keys, loader)[1]->value(), "loaded");
  EXPECT_EQ(asked.size(), 1);
}

TEST(DiskLoads, NeverBlockOnAReadIfAsync) {
  const ScratchFolder folder;
  Life life(folder);
  life.fill(1);
  life.spill();
  Pause reading;
  const Interception slow([&](SystemCall /*call*/) { return reading.here(), 0; });
  std::future<std::string> first = load_later(life.cache, 0);
  reading.await_arrival();
  std::future<std::string> joined = load_later(life.cache, 0);
  std::future<std::string> absent = load_later(life.cache, 1);
  EXPECT_EQ(absent.wait_for(std::chrono::seconds(0)), std::future_status::ready);
  EXPECT_EQ(first.wait_for(std::chrono::seconds(0)), std::future_status::timeout);
  reading.resume();
  EXPECT_EQ(first.get(), text_for(0));
  EXPECT_EQ(joined.get(), text_for(0));
  EXPECT_EQ(absent.get(), "loaded");
  EXPECT_EQ(life.disk.stats().hits, 1);
}

TEST(DiskLoads, StartAnAsyncLoaderAfterAReadThatFails) {
  const ScratchFolder folder;
  Life life(folder);
  life.fill(1);
  life.spill();
  const Interception failing(SystemCall::kRead, EIO);
  EXPECT_EQ(load_later(life.cache, 0).get(), "loaded");
  EXPECT_EQ(life.cache.stats().loads, 1);
}

TEST(DiskLoads, MayCloseTheDiskFromTheirOwnCallback) {
  const ScratchFolder folder;
  {
    Life life(folder);
    life.fill(3);
    life.spill();
    std::promise<absl::Status> closed;
    std::future<absl::Status> once_exited = closed.get_future();
    std::optional<std::thread::id> reader;
    life.cache.load_async(
        0, [](Promise<std::string> /*promise*/) {},
        [&](absl::StatusOr<Entry<std::string>> entry) {
          entry = absl::CancelledError();
          reader = std::this_thread::get_id();
          // set_value_at_thread_exit() stores where ThreadSanitizer cannot see it.
          thread_local const absl::Cleanup at_exit = [promise = std::move(closed),
                                                      status = life.disk.close()]() mutable {
            promise.set_value(status);
          };
        });
    EXPECT_EQ(once_exited.get(), absl::OkStatus());
    EXPECT_NE(reader, std::this_thread::get_id());
  }
  EXPECT_EQ(Life(folder).count_found(3), 3);
}

TEST(DiskLoads, AreTheOnlyCallsThatSeeIt) {
  const ScratchFolder folder;
  Life life(folder);
  life.cache.put(1, "saved", 7);
  life.cache.put(2, "saved", 7);
  life.spill();
  EXPECT_FALSE(life.cache.hold(1));
  EXPECT_FALSE(life.cache.peek(1));
  EXPECT_FALSE(life.cache.contains(1));
  EXPECT_EQ(life.cache.count() + life.cache.heft(), 0);
  EXPECT_EQ(life.find(1), "saved");
  life.cache.update(2, [](const std::string* old) { return old != nullptr ? *old : "unseen"; });
  life.spill();
  EXPECT_EQ(life.find(2), "unseen");
}

TEST(DiskLoads, TakeOneReadForAHitAndNoneForAMiss) {
  const ScratchFolder folder;
  Life life(folder);
  life.fill(50, 10'000);
  life.spill();
  int calls = 0;
  const Interception counting([&](SystemCall /*call*/) { return ++calls, 0; });
  EXPECT_EQ(life.count_found(100, 10'000), 50);
  EXPECT_EQ(life.count_found(100, 10'000), 50);
  EXPECT_EQ(calls, 50);
}

TEST(DiskWrites, LeaveOutWhatIsThereUnchangedEvenAfterARestart) {
  const ScratchFolder folder;
  for (const int writes : {20, 0}) {
    Life life(folder, {.cache = {.max_count = 2, .max_age = std::chrono::hours(1)}});
    if (writes != 0) life.fill(20);
    for (int round = 0; round < 3; ++round) EXPECT_EQ(life.count_found(20), 20);
    EXPECT_TRUE(life.disk.close().ok());
    EXPECT_EQ(life.disk.stats().writes, writes);
  }
}

TEST(DiskWrites, IncludeAValueThatWasChangedInPlace) {
  const ScratchFolder folder;
  {
    Life life(folder);
    life.cache.put(1, "first");
    life.spill();
    life.cache.load(1, [] { return ""; })->value() = "second";
    life.spill();
    EXPECT_EQ(life.find(1), "second");
    *life.cache.hold(1) = "third";
  }
  EXPECT_EQ(Life(folder).find(1), "third");
}

TEST(DiskWrites, ChangeNothingForOnRemoveOrAudits) {
  const auto story = [](Cache<std::string>& cache) {
    std::vector<std::string> told;
    cache.on_remove([&told](const Key& key, std::string& value, Cause cause) {
      told.push_back(absl::StrCat(key.str(), value, static_cast<int>(cause)));
      value.clear();
    });
    for (int key = 0; key < 4; ++key) cache.put(key, "a");
    cache.put(3, "b");
    cache.erase(0);
    cache.erase(2);
    told.push_back(cache.audit().to_string());
    cache.on_remove(nullptr);
    return told;
  };
  const ScratchFolder folder;
  Life life(folder, {.cache = {.max_count = 2}});
  Cache<std::string> plain({.max_count = 2});
  EXPECT_EQ(story(life.cache), story(plain));
  EXPECT_EQ(life.find(1), "a");
}

TEST(DiskValues, KeepTheirKeysTagsAndGivenHefts) {
  const ScratchFolder folder;
  const Key compound = Key::of("user", 42, nlohmann::json{{"a", -1.5}});
  {
    Life life(folder);
    life.cache.put(compound,
                   Item<std::string>{.value = "", .heft = 77, .tags = {Key("t"), Key::of("t", 1)}});
    life.cache.put("1", "string");
    life.cache.put(1, "number");
  }
  for (const bool preload : {false, true}) {
    Life life(folder, {.attach = {.preload = preload}});
    EXPECT_EQ(life.find(compound), "");
    EXPECT_EQ(life.cache.peek(compound).heft(), 77);
    EXPECT_THAT(life.cache.peek(compound).tags(), UnorderedElementsAre(Key("t"), Key::of("t", 1)));
    EXPECT_EQ(life.find("1"), "string");
    EXPECT_EQ(life.find(1), "number");
  }
}

TEST(DiskValues, AreWeighedAgainIfNoHeftWasGiven) {
  const ScratchFolder folder;
  for (const uint64_t factor : {uint64_t{1}, uint64_t{3}}) {
    Pool pool;
    auto cache = pool.cache<std::string>("pages");
    cache.weigh_with([=](const std::string& text) { return factor * text.size(); });
    Disk disk = open_disk(folder);
    ASSERT_TRUE(disk.attach(cache).ok());
    if (factor == 1) cache.put(1, "four");
    EXPECT_EQ(cache.heft(), 4 * factor);
  }
}

TEST(DiskValues, MayBeBytesOfAnySize) {
  const ScratchFolder folder;
  const std::vector<int> sizes = {0, 1, 2047, 2049, 70'001, 300'000};
  const auto text = [](int size) { return text_for(size, static_cast<size_t>(size)); };
  for (const bool is_first : {true, false}) {
    Pool pool({.max_bytes = 16 << 20});
    auto cache = pool.cache<Bytes>("pages");
    Disk disk = open_disk(folder);
    ASSERT_TRUE(disk.attach(cache).ok());
    for (const int size : sizes) {
      if (is_first) cache.put(size, text(size));
      EXPECT_EQ(cache.hold(size, "absent")->view(), text(size));
    }
    cache.shrink(0);
    ASSERT_TRUE(disk.flush().ok());
    for (const int size : sizes) {
      EXPECT_EQ(cache.load(size, [] { return "absent"; })->value().view(), text(size));
    }
  }
}

TEST(DiskValues, MayBeWhatConvertsToAndFromJsonOrHasItsOwnEncoding) {
  using Table = std::map<std::string, std::vector<int>>;
  struct Opaque {
    int number;
  };
  const ScratchFolder folder;
  for (const bool is_first : {true, false}) {
    Pool pool;
    auto tables = pool.cache<Table>("tables");
    auto opaques = pool.cache<Opaque>("opaques");
    Disk disk = open_disk(folder);
    EXPECT_THROW(disk.attach(opaques).IgnoreError(), std::invalid_argument);
    ASSERT_TRUE(disk.attach(tables).ok());
    const auto encode = [](const Opaque& value) { return std::to_string(value.number); };
    const auto decode = [](std::string_view text) { return Opaque{std::stoi(std::string(text))}; };
    ASSERT_TRUE(disk.attach(opaques, {.encode = encode, .decode = decode}).ok());
    if (is_first) tables.put(1, Table{{"a", {1, 2}}});
    if (is_first) opaques.put(1, Opaque{42});
    EXPECT_EQ(*tables.hold(1, Table{}), (Table{{"a", {1, 2}}}));
    EXPECT_EQ(opaques.hold(1, Opaque{})->number, 42);
  }
}

TEST(DiskValues, AreCompressedIfAskedAndReadEitherWay) {
  const ScratchFolder folder;
  Life(folder, {.disk = {.compress = true}}).fill(20, 5000);
  EXPECT_LT(folder.bytes(), 20 * 500);
  for (const bool preload : {true, false}) {
    EXPECT_EQ(Life(folder, {.attach = {.preload = preload}}).count_found(20, 5000), 20);
  }
}

}  // namespace
}  // namespace magazine::test::on_disk
