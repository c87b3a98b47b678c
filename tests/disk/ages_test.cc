// Ages on the disk, and across restarts.

#include <chrono>
#include <string>
#include <thread>

#include "disk/rig.h"
#include "support/fake_clock.h"

namespace magazine::test::on_disk {
namespace {

using std::chrono::hours;

class DiskAges : public testing::Test {
 protected:
  LifeOptions with(const CacheOptions& cache) {
    return {.pool = {.clock = clock_.reader()}, .cache = cache};
  }

  void pass(hours time) { clock_.advance(time); }

  // A restart takes a little of the wall clock's time.
  static auto is_just_under(hours time) {
    return testing::Optional(testing::AllOf(testing::Le(time), testing::Gt(time - hours(1))));
  }

  const ScratchFolder folder;

 private:
  FakeClock clock_;
};

TEST_F(DiskAges, GoOnWhileAnEntryIsThere) {
  Life life(folder, with({.max_age = hours(10)}));
  life.cache.put(1, "by the cache");
  life.cache.put(2, Item<std::string>{.value = "its own", .max_age = hours(20)});
  life.spill();
  pass(hours(4));
  EXPECT_EQ(life.find(1), "by the cache");
  EXPECT_EQ(life.cache.peek(1).expires_in(), hours(6));
  life.spill();
  pass(hours(6));
  EXPECT_EQ(life.find(1), kNowhere);
  EXPECT_EQ(life.find(2), "its own");
  life.spill();
  pass(hours(10));
  EXPECT_EQ(life.find(2), kNowhere);
}

TEST_F(DiskAges, CountADelayInAttaching) {
  constexpr std::chrono::milliseconds kAge(30);
  Life(folder, with({.max_age = kAge})).cache.put(1, "one");
  LifeOptions options = with({.max_age = kAge});
  options.pool.clock = [&] {
    std::this_thread::sleep_for(kAge);
    return std::chrono::steady_clock::time_point();
  };
  EXPECT_EQ(Life(folder, options).find(1), kNowhere);
}

TEST_F(DiskAges, CountFromANewMaxAgeThatCameWhileTheEntryWasLeaving) {
  std::optional<Life> life;
  LifeOptions options = with({});
  options.attach.encode = [&](const std::string& value) {
    life.value().cache.set_max_age(hours(1));
    pass(hours(2));
    return value;
  };
  life.emplace(folder, options).cache.put(1, "one");
  life->spill();
  EXPECT_EQ(life->find(1), kNowhere);
}

TEST_F(DiskAges, EndForGoodUnderAMaxIdleThatCameLater) {
  Life(folder, with({})).cache.put(1, "one");
  {
    LifeOptions options = with({.max_idle = hours(1)});
    options.attach.preload = false;
    const Life life(folder, options);
    pass(hours(2));
  }
  EXPECT_EQ(Life(folder, with({})).find(1), kNowhere);
}

TEST_F(DiskAges, SurviveARestartWhateverThePoolsClockThenSays) {
  {
    Life life(folder, with({.max_age = hours(10)}));
    life.cache.put(1, "one");
    pass(hours(4));
  }
  pass(hours(1000));
  Life life(folder, with({.max_age = hours(10)}));
  EXPECT_THAT(life.cache.peek(1).expires_in(), is_just_under(hours(6)));
}

TEST_F(DiskAges, GoOnByTheWallClockWhileNoProcessRuns) {
  constexpr std::chrono::milliseconds kBrief{5};
  for (const bool preload : {true, false}) {
    {
      Life life(folder, with({}));
      life.cache.put(1, Item<std::string>{.value = "brief", .max_age = kBrief});
      life.cache.put(2, Item<std::string>{.value = "lasting", .max_age = hours(1)});
      EXPECT_TRUE(life.disk.close().ok());
      EXPECT_EQ(life.disk.stats().count, 2);
    }
    std::this_thread::sleep_for(2 * kBrief);
    LifeOptions options = with({});
    options.attach.preload = preload;
    Life life(folder, options);
    EXPECT_EQ(life.find(1), kNowhere);
    EXPECT_EQ(life.find(2), "lasting");
  }
}

TEST_F(DiskAges, DoNotBringBackWhatHasExpiredWhenTheyGrow) {
  for (const bool restarts : {false, true}) {
    std::optional<Life> life(std::in_place, folder, with({.max_age = hours(10)}));
    life->cache.put(1, "expired");
    pass(hours(6));
    life->cache.put(2, "young");
    life->spill();
    pass(hours(6));
    restarts ? void(life.emplace(folder, with({}))) : life->cache.set_max_age(hours(100));
    pass(hours(50));
    EXPECT_EQ(life->find(1), kNowhere);
    EXPECT_EQ(life->find(2), "young");
  }
}

TEST_F(DiskAges, ApplyToWhatWasSavedWithoutOne) {
  Life life(folder, with({}));
  life.fill(2);
  life.spill();
  life.cache.set_max_age(hours(10));
  pass(hours(9));
  EXPECT_EQ(life.find(0), text_for(0));
  pass(hours(1));
  EXPECT_EQ(life.find(1), kNowhere);
}

TEST_F(DiskAges, FollowAnEntrysNewAge) {
  Life life(folder, with({}));
  life.fill(1);
  life.spill();
  life.cache.load(0, [] { return ""; })->set_max_age(hours(1));
  life.spill();
  pass(hours(1));
  EXPECT_EQ(life.find(0), kNowhere);
}

TEST_F(DiskAges, KeepTheirJitterAndFollowANewMaxAge) {
  Life life(folder, with({.max_age = hours(100), .jitter = 0.5}));
  const auto drawn = life.cache.put(1, "value").expires_in();
  life.spill();
  EXPECT_EQ(life.find(1), "value");
  EXPECT_EQ(life.cache.peek(1).expires_in(), drawn);
  life.cache.set_max_age(hours(10));
  EXPECT_THAT(life.cache.peek(1).expires_in(), testing::Optional(testing::Lt(hours(10))));
  pass(hours(10));
  EXPECT_EQ(life.cache.reap_stale(), 1);
  EXPECT_EQ(life.disk.stats().last_error, "");
}

TEST_F(DiskAges, CountALoadAsAUse) {
  for (const CacheOptions& options :
       {CacheOptions{.max_idle = hours(10)},
        CacheOptions{.max_age = hours(10), .access_updates_timestamp = true}}) {
    Life life(folder, with(options));
    life.fill(1);
    for (const int pause : {9, 9, 10}) {
      life.spill();
      pass(hours(pause));
      EXPECT_EQ(life.count_found(1), pause < 10 ? 1 : 0);
    }
  }
}

TEST_F(DiskAges, RunTheLoaderForWhatIsDueForARefresh) {
  Life life(folder, with({.refresh_after = hours(10)}));
  life.cache.put(1, "first");
  life.spill();
  pass(hours(9));
  EXPECT_EQ(life.cache.load(1, [] { return "early"; })->value(), "first");
  pass(hours(1));
  EXPECT_EQ(life.cache.load(1, [] { return "second"; })->value(), "second");
  life.spill();
  EXPECT_EQ(life.find(1), "second");
  life.spill();
  pass(hours(10));
  EXPECT_EQ(life.cache.load(1, [] { return "third"; })->value(), "third");
}

}  // namespace
}  // namespace magazine::test::on_disk
