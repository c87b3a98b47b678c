#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <future>
#include <latch>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/str_format.h"
#include "magazine/magazine.h"
#include "soak/checks.h"
#include "soak/memory.h"

namespace magazine::soak {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kMaxHeft = 16 << 20;
constexpr uint64_t kKeys = 1'000'000;
constexpr int kThreads = 4;
constexpr int kCallsPerRound = 50'000;
constexpr int kPeriods = 10;

// Enough to fill the pool several times, and for malloc's arenas to reach their size.
constexpr int kWarmUpRounds = 10;

// Freed memory waits for a descheduled reader and is spread over malloc's arenas, so the resident
// size wanders a little.
constexpr double kAllowedGrowth = 0.25;

struct Workload {
  Pool pool{{.max_heft = kMaxHeft}};
  Cache<std::string> pages = pool.cache<std::string>("pages", {.charge_overhead = true});
  Cache<std::string> tokens =
      pool.cache<std::string>("tokens", {.max_age = 100ms, .charge_overhead = true});
  std::atomic<uint64_t> wrong_values{0};
  std::mt19937_64 seeds{1};
  uint64_t calls = 0;
};

std::string value_for(uint64_t key) {
  std::string value(32 + (key % 200), static_cast<char>('a' + (key % 26)));
  return value;
}

void churn(Workload& work, uint64_t seed) {
  std::mt19937_64 random(seed);
  auto own = work.pages.cache({}, {.max_count = 500, .charge_overhead = true});
  for (int call = 0; call < kCallsPerRound; ++call) {
    const uint64_t place = random() % 8;
    Cache<std::string>& cache = place == 0 ? own : (place == 1 ? work.tokens : work.pages);
    const uint64_t key = random() % (random() % 2 == 0 ? 100 : kKeys);
    const std::string value = value_for(key);
    const uint64_t dice = random() % 16;
    if (dice == 0) {
      cache.erase(key);
    } else if (dice == 1) {
      cache.put(key, value, value.size());
    } else if (dice == 2) {
      const auto entry = cache.load(key, [key] { return value_for(key); });
      if (entry.ok() && **entry != value) ++work.wrong_values;
    } else if (*cache.hold(key, value, value.size()) != value) {
      ++work.wrong_values;
    }
  }
}

// Each round has new threads, and each of those a new sub-cache.
void run_round(Workload& work) {
  std::vector<std::jthread> threads(kThreads);
  for (std::jthread& thread : threads) thread = std::jthread(churn, std::ref(work), work.seeds());
  work.calls += uint64_t{kThreads} * kCallsPerRound;
  work.pool.stats();
  work.pool.audit();
}

// Returns the median resident size, which a passing peak does not move.
int64_t run_period(Workload& work, std::chrono::nanoseconds length) {
  const auto end = std::chrono::steady_clock::now() + length;
  std::vector<int64_t> samples;
  do {
    run_round(work);
    samples.push_back(resident_bytes());
  } while (std::chrono::steady_clock::now() < end);
  std::ranges::sort(samples);
  return samples[samples.size() / 2];
}

}  // namespace

bool check_churn(std::chrono::seconds duration) {
  Workload work;
  std::latch asleep(1);
  std::promise<void> alarm;
  const std::future<void> rung = alarm.get_future();
  std::jthread sleeper([&] {
    const auto cached = work.pages.put(kKeys, value_for(0));
    const auto erased = work.pages.put(kKeys + 1, value_for(1));
    work.pages.hold(kKeys + 1);  // Leaves a hit in its buffer, too.
    work.pages.erase(kKeys + 1);
    asleep.count_down();
    rung.wait();
    if (*cached != value_for(0) || *erased != value_for(1)) ++work.wrong_values;
  });
  asleep.wait();

  for (int round = 0; round < kWarmUpRounds; ++round) run_round(work);
  std::vector<int64_t> resident;
  for (int period = 1; period <= kPeriods; ++period) {
    resident.push_back(run_period(work, std::chrono::nanoseconds(duration) / kPeriods));
    absl::PrintF("churn %3d%%: %11d calls, %.1f MiB resident, %.1f MiB in use from malloc\n",
                 100 * period / kPeriods, work.calls, mebibytes(resident.back()),
                 mebibytes(allocated_bytes()));
    std::fflush(stdout);
  }
  alarm.set_value();
  sleeper.join();

  const double growth = (mebibytes(resident.back()) / mebibytes(resident[kPeriods / 5])) - 1;
  const bool clean = work.pool.close().clean();
  const bool passed = growth <= kAllowedGrowth && work.wrong_values == 0 && clean;
  absl::PrintF(
      "%s: resident memory changed by %+.1f%% from the third period to the last (at most %+.0f%%); "
      "%d wrong values; the audit is %s\n",
      passed ? "PASSED" : "FAILED", 100 * growth, 100 * kAllowedGrowth, work.wrong_values.load(),
      clean ? "clean" : "not clean");
  return passed;
}

}  // namespace magazine::soak
