#include "monitor/governor.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <functional>
#include <vector>

#include "monitor/pace.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;
using internal::Governor;

// A process whose busy pools take all that they may between any two looks, and whose malloc keeps
// what is freed until it is trimmed. Sizes are in thousandths of the limit.
class SimulatedProcess {
 public:
  static constexpr double kUnit = 1e6;

  struct Member {
    Governor governor{0.9};
    double heft = 0;
    double ceiling = 0;
    double quota = 0;
    double demand = 1e9;
    uint64_t entry_bytes = 10'000;
  };

  struct Record {
    double peak_usage = 0;
    double least_heft = 1e9;
    double most_heft = 0;
    int trims = 0;
  };

  Record run(internal::Interval time, const std::function<void(double seconds)>& change = nullptr) {
    Record record;
    for (const internal::Instant end = now_ + time; now_ < end;) {
      internal::Interval wait = internal::Pace::kLongestWait;
      for (Member& pool : pools) wait = std::min(wait, look_at(pool, record));
      wait = std::max<internal::Interval>(wait, 1ms);
      now_ += wait;
      const double seconds = std::chrono::duration<double>(wait).count();
      if (change) change(seconds);
      for (Member& pool : pools) {
        pool.heft = std::min({pool.ceiling, pool.demand, pool.heft + pool.quota});
      }
      kept = std::max(kept, all_heft() * bytes_per_heft);
      slack_ = std::min(most_slack, slack_ + (seconds * most_slack * 5));
      record = {std::max(record.peak_usage, usage()), std::min(record.least_heft, heft()),
                std::max(record.most_heft, heft()), record.trims};
    }
    return record;
  }

  double heft() const { return pools[0].heft; }
  double usage() const { return rest + kept + slack_; }

  std::vector<Member> pools{1};
  uint64_t limit = 1000 * static_cast<uint64_t>(kUnit);
  double rest = 50;
  double kept = 0;  // By malloc, for the pools.
  double bytes_per_heft = 1;
  double most_slack = 0;  // Free space that comes back within moments of a trim.
  double pinned = 0;      // Pages that a trim cannot free, since each has an entry left in it.
  internal::Interval lag{};

 private:
  static uint64_t bytes(double size) { return static_cast<uint64_t>(size * kUnit); }

  double all_heft() const {
    double sum = 0;
    for (const Member& pool : pools) sum += pool.heft;
    return sum;
  }

  internal::Look read(const Member& pool) {
    if (now_ >= shown_until_) {
      shown_ = usage();
      shown_until_ = now_ + lag;
    }
    internal::Look look = {.now = now_,
                           .limit = limit,
                           .usage = bytes(shown_),
                           .smallest_limit = limit,
                           .least_margin = limit - std::min(limit, bytes(shown_)),
                           .heft = bytes(pool.heft),
                           .pools = pools.size(),
                           .all_heft = bytes(all_heft())};
    for (const Member& each : pools) look.all_entries += bytes(each.heft) / each.entry_bytes;
    return look;
  }

  internal::Interval look_at(Member& pool, Record& record) {
    const uint64_t ceiling = pool.governor.decide(read(pool), [&] {
      ++record.trims;
      kept = std::max(pinned, all_heft() * bytes_per_heft);
      slack_ = 0;
      return internal::Trim{read(pool), 10ms};
    });
    const internal::Pace pace(read(pool), ceiling);
    pool.ceiling = static_cast<double>(ceiling) / kUnit;
    pool.quota = static_cast<double>(pace.quota) / kUnit;
    pool.heft = std::min(pool.heft, pool.ceiling);
    return pool.governor.owes_trim() ? internal::Interval{} : pace.wait;
  }

  internal::Instant now_;
  internal::Instant shown_until_;
  double shown_ = 0;
  double slack_ = 0;
};

TEST(Governor, FillsToNearTheTargetAndNeverPastIt) {
  for (const double bytes_per_heft : {1.0, 1.3}) {
    SimulatedProcess process;
    process.bytes_per_heft = bytes_per_heft;
    EXPECT_LE(process.run(10s).peak_usage, 900);
    EXPECT_GT(process.usage(), 870);
  }
}

TEST(Governor, AFillOfOneUsesTheWholeLimit) {
  SimulatedProcess process;
  process.pools[0].governor = Governor(1);
  EXPECT_LE(process.run(10s).peak_usage, 1000);
  EXPECT_GT(process.usage(), 960);
  process.rest += 200;
  EXPECT_GT(process.run(5s).least_heft, 650);
  EXPECT_LE(process.usage(), 1000);
}

TEST(Governor, HeftThatIsNotResidentStillStopsAtTheTarget) {
  SimulatedProcess process;
  process.bytes_per_heft = 0.1;
  EXPECT_EQ(process.run(10s).most_heft, 900);
}

TEST(Governor, CutsNothingForMemoryThatIsFreeAlready) {
  SimulatedProcess process;
  process.pools[0].demand = 300;
  process.run(5s);
  process.kept += 700;
  EXPECT_EQ(process.run(5s).least_heft, 300);
  EXPECT_EQ(process.usage(), 350);
}

TEST(Governor, StaysStillInTheSteadyState) {
  SimulatedProcess process;
  process.run(10s);
  int step = 0;
  const auto steady = process.run(60s, [&](double) { process.rest = 45 + (++step * 7 % 11); });
  EXPECT_LT(steady.most_heft - steady.least_heft, 10);
  EXPECT_LE(steady.trims, 60);  // One probe a second.
}

TEST(Governor, GivesWayAndGrowsBack) {
  SimulatedProcess process;
  process.run(2s);
  const auto squeeze = process.run(
      1s, [&](double seconds) { process.rest = std::min(550.0, process.rest + (4000 * seconds)); });
  EXPECT_LT(squeeze.peak_usage, 1000);
  EXPECT_GT(squeeze.least_heft, 200);
  EXPECT_LE(process.usage(), 900);
  process.rest = 50;
  EXPECT_LE(process.run(3s).peak_usage, 900);
  EXPECT_GT(process.heft(), 700);
}

TEST(Governor, LeavesRoomForSlackInsteadOfTrimmingForEver) {
  SimulatedProcess process;
  process.most_slack = 150;
  process.run(10s);
  const auto steady = process.run(60s);
  EXPECT_LT(steady.peak_usage, 920);
  EXPECT_GT(steady.least_heft, 620);
  EXPECT_LT(steady.most_heft - steady.least_heft, 80);
  EXPECT_LT(steady.trims, 240);  // A twenty-fifth of the time.
}

TEST(Governor, CutsOnceForAnExcessThatIsSlowToShowAsGone) {
  SimulatedProcess process;
  process.lag = 200ms;
  EXPECT_LE(process.run(5s).peak_usage, 900);
  process.rest += 200;
  EXPECT_GT(process.run(5s).least_heft, 580);
  EXPECT_LE(process.usage(), 900);
}

TEST(Governor, CutsHarderWhileItIsLosing) {
  SimulatedProcess process;
  process.run(5s);
  process.pinned = process.kept;
  process.rest += 40;
  process.run(100ms, [&](double) { process.rest += 10; });
  EXPECT_EQ(process.heft(), 0);
}

TEST(Governor, GivesASlightExcessTimeToGo) {
  SimulatedProcess process;
  process.run(5s);
  process.pinned = process.kept;
  process.rest += 905 - process.usage();
  EXPECT_GT(process.run(400ms, [&](double) { process.rest += 0.001; }).least_heft, 750);
  process.run(20s);
  EXPECT_EQ(process.heft(), 0);
}

TEST(Governor, FillsTheHolesThatACutLeft) {
  SimulatedProcess process;
  process.run(5s);
  process.pinned = process.kept - 20;
  process.rest += 30;
  const double least = process.run(50ms).least_heft;
  process.run(5s);
  EXPECT_GT(process.heft(), least + 20);
  EXPECT_LE(process.usage(), 900);
}

SimulatedProcess full_of_small_entries() {
  SimulatedProcess process;
  process.pools[0].entry_bytes = 300;
  process.run(10s);
  process.pinned = process.kept;
  return process;
}

TEST(Governor, SmallEntriesGetAHeadStartButKeepMostOfTheLimit) {
  for (const uint64_t bytes : {80U, 300U}) {
    SimulatedProcess process;
    process.pools[0].entry_bytes = bytes;
    EXPECT_LE(process.run(10s).peak_usage, 720);
    EXPECT_GT(process.heft(), 630);
  }
}

TEST(Governor, SmallEntriesAreGoneBeforeASteadyRiseReachesTheTarget) {
  SimulatedProcess process = full_of_small_entries();
  process.run(300ms, [&](double seconds) { process.rest += 500 * seconds; });
  EXPECT_LT(process.usage(), 900);
  EXPECT_LT(process.heft(), 50);
}

TEST(Governor, ARaceWithSmallEntriesStopsForATrimBeforeItTakesThemAll) {
  SimulatedProcess process = full_of_small_entries();
  process.rest += 60;
  double least_share_left = 1;
  for (int look = 0; look < 3; ++look) {
    const double before = process.heft();
    process.run(1ms);
    least_share_left = std::min(least_share_left, process.heft() / before);
    process.rest += 45;
  }
  EXPECT_NEAR(least_share_left, 1.0 / 3, 0.01);
  process.run(100ms, [&](double) { process.rest += 10; });
  EXPECT_EQ(process.heft(), 0);
}

TEST(Governor, OneLeapFarOverTheLimitTakesAllSmallEntriesAtOnce) {
  SimulatedProcess process = full_of_small_entries();
  process.rest += 800;
  process.run(1ms);
  EXPECT_EQ(process.heft(), 0);
}

TEST(Governor, ASlowRiseUsesUpTheHeadStartAndSparesThePool) {
  SimulatedProcess process = full_of_small_entries();
  const double before = process.heft();
  EXPECT_GT(process.run(40s, [&](double seconds) { process.rest += 4 * seconds; }).least_heft,
            before - 80);
  EXPECT_GT(process.usage(), 850);
}

// As when the pool's own index doubles.
TEST(Governor, OneStepThatStaysUnderTheTargetDoesNotEmptyAPoolOfSmallEntries) {
  SimulatedProcess process = full_of_small_entries();
  const double before = process.heft();
  for (int time = 0; time < 5; ++time) {
    process.rest += 60;
    EXPECT_GT(process.run(20s).least_heft, before - 120);
    EXPECT_GT(process.heft(), before - 10);
    process.rest -= 60;
    process.run(20s);
    EXPECT_LE(process.usage(), 720);
  }
}

TEST(Governor, AHeadStartDoesNotOutliveItsLimit) {
  SimulatedProcess process = full_of_small_entries();
  process.rest += 60;
  process.run(200ms);
  process.pinned = process.rest = process.kept = process.pools[0].heft = 0;
  process.limit /= 10;
  EXPECT_LE(process.run(10s).peak_usage, 90);
  EXPECT_GT(process.heft(), 60);
}

TEST(Governor, FindsWhatTheRestOfTheProcessLeftWithMalloc) {
  SimulatedProcess process;
  process.rest = 550;
  process.run(5s);
  process.rest -= 500;
  process.kept += 500;
  process.run(6s);
  EXPECT_GT(process.heft(), 700);
}

TEST(Governor, APoolThatIsClearedMayRefillAtOnceOrElseGivesItsMemoryBack) {
  SimulatedProcess process;
  process.run(5s);
  process.pools[0].demand = 0;
  process.run(20ms);
  EXPECT_GT(process.pools[0].ceiling, 600);
  process.run(2s);
  EXPECT_EQ(process.usage(), process.rest);
  EXPECT_EQ(process.run(60s).trims, 0);
}

TEST(Governor, TrimsAgainIfThePoolWasStillBeingCleared) {
  SimulatedProcess process;
  process.run(5s);
  process.pools[0].demand = 400;
  // The rest goes between the look that leads to a trim and the next.
  process.run(2s, [&](double /*seconds*/) {
    if (process.kept <= 400) process.pools[0].demand = 0;
  });
  process.run(2s);
  EXPECT_EQ(process.usage(), process.rest);
}

TEST(Governor, RationsTrimsWhenThereIsNothingLeftToGive) {
  SimulatedProcess process;
  process.run(2s);
  process.rest = 1200;
  EXPECT_LE(process.run(10s, [&](double) { process.rest += 0.01; }).trims, 11);
  EXPECT_EQ(process.heft(), 0);
  process.limit = kNoLimit;
  process.pools[0].demand = 5000;
  process.run(1ms);
  EXPECT_EQ(process.heft(), 5000);
}

TEST(Governor, TwoPoolsShareTheRoomWhicheverCameFirst) {
  SimulatedProcess together;
  together.pools.resize(2);
  EXPECT_LE(together.run(5s).peak_usage, 900);

  SimulatedProcess process;
  process.run(5s);
  process.pools.emplace_back();
  EXPECT_LE(process.run(60s).peak_usage, 900);
  EXPECT_GT(process.pools[0].heft, 250);
  EXPECT_GT(process.pools[1].heft, 250);
}

TEST(Governor, APoolOfSmallEntriesKeepsItsShareBesideOneOfLarge) {
  SimulatedProcess process;
  process.pools[0].entry_bytes = 100;
  process.run(5s);
  process.pools.emplace_back();
  EXPECT_LE(process.run(60s).peak_usage, 900);
  EXPECT_GT(process.pools[0].heft, 190);
  EXPECT_GT(process.pools[1].heft, 190);
}

TEST(Governor, AnEmptyPoolMayHaveAllTheRoom) {
  SimulatedProcess process;
  process.pools[0].demand = 0;
  process.run(1s);
  EXPECT_EQ(process.pools[0].ceiling, 850);
  process.rest = 600;
  process.run(1s);
  EXPECT_EQ(process.pools[0].ceiling, 300);
}

TEST(Governor, APoolWhoseEntriesTakeFarMoreThanTheirHeftStaysUnderTheLimit) {
  SimulatedProcess process;
  process.bytes_per_heft = 3;
  EXPECT_LT(process.run(10s).peak_usage, 1000);
  EXPECT_GT(process.usage(), 840);
}

}  // namespace
}  // namespace magazine::test
