#include "scenario.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <fstream>
#include <optional>
#include <random>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "magazine/bytes.h"
#include "magazine/memory_monitor.h"
#include "magazine/pool.h"

namespace magazine::bench {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr uint64_t kFarTooHigh = 64 * kResidentLimit;
constexpr size_t kBallastBlock = 1 << 20;
constexpr std::chrono::milliseconds kTimeToSettle{2000};
constexpr std::chrono::milliseconds kTimeOfATurn{100};

double share(uint64_t part, uint64_t whole = kResidentLimit) {
  return static_cast<double>(part) / static_cast<double>(whole);
}

uint64_t process_bytes(const std::string& field) {
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word;) {
    if (uint64_t kibibytes = 0; word == field && status >> kibibytes) return kibibytes * 1024;
  }
  throw std::runtime_error("/proc/self/status has no " + field);
}

void work_for(Clock::duration time) {
  for (const auto end = Clock::now() + time; Clock::now() < end;) {
  }
}

// Threads that load random keys, whose values add up to four times the limit.
class Fillers {
 public:
  template <class V>
  Fillers(Cache<V>& cache, ValueSizes range, Clock::duration time_of_a_miss = {}) {
    const double ratio = static_cast<double>(range.most) / static_cast<double>(range.least);
    uint64_t sum = 0;
    for (size_t i = 0; i < sizes_.size(); ++i) {
      const double power = static_cast<double>(i) / static_cast<double>(sizes_.size());
      sum += sizes_[i] =
          static_cast<size_t>(static_cast<double>(range.least) * std::pow(ratio, power));
    }
    const uint64_t keys = 4 * kResidentLimit * sizes_.size() / sum;
    for (Count& count : counts_) {
      threads_.emplace_back(
          [this, &cache, &count, keys, time_of_a_miss](const std::stop_token& stop) {
            for (std::mt19937_64 random(static_cast<uint64_t>(&count - counts_.data()));
                 !stop.stop_requested(); ++count.requests) {
              const uint64_t key = random() % keys;
              if (cache.hold(key)) continue;
              if (time_of_a_miss != Clock::duration{}) work_for(time_of_a_miss);
              cache.put(key, std::string(sizes_[key % sizes_.size()], 'v'));
            }
          });
    }
  }

  uint64_t requests() const {
    uint64_t sum = 0;
    for (const Count& count : counts_) sum += count.requests;
    return sum;
  }

 private:
  struct alignas(64) Count {
    std::atomic<uint64_t> requests{0};
  };

  std::array<size_t, 1024> sizes_{};
  std::array<Count, kFillers> counts_;
  std::vector<std::jthread> threads_;
};

uint64_t swing_of_working_limit(const MemoryMonitor& monitor, Clock::duration time) {
  uint64_t least = kNoLimit;
  uint64_t most = 0;
  for (const auto end = Clock::now() + time; Clock::now() < end;
       std::this_thread::sleep_for(20ms)) {
    const uint64_t limit = monitor.status().working_limit;
    least = std::min(least, limit);
    most = std::max(most, limit);
  }
  return most - least;
}

}  // namespace

template <class V>
Squeeze run_squeeze(ValueSizes sizes, Course course) {
  Pool pool({.max_bytes = course == Course::kLate ? kResidentLimit / 8 : kFarTooHigh});
  auto cache = pool.cache<V>();
  std::optional<MemoryMonitor> monitor;
  const auto start_monitor = [&] {
    monitor.emplace(pool, MemoryMonitorOptions{.max_resident = kResidentLimit});
    pool.set_max_heft(kFarTooHigh);
  };
  if (course != Course::kLate) start_monitor();
  Squeeze result;
  {
    const Fillers fillers(cache, sizes);
    if (course == Course::kLate) {
      std::this_thread::sleep_for(500ms);
      start_monitor();
    }
    std::this_thread::sleep_for(kTimeToSettle);
    result.full_heft = share(pool.heft());
    {
      std::vector<std::string> ballast(kResidentLimit / 2 / kBallastBlock);
      const Clock::duration growth_time = course == Course::kSlow ? 5s : 1s;
      Clock::time_point next = Clock::now();
      for (std::string& block : ballast) {
        block.assign(kBallastBlock, 'b');
        if (course == Course::kUnpaced) continue;
        std::this_thread::sleep_until(next += growth_time / std::ssize(ballast));
      }
      std::this_thread::sleep_for(300ms);
      result.squeezed_heft = share(pool.heft());
    }
    std::this_thread::sleep_for(kTimeToSettle);
    result.swing = share(swing_of_working_limit(*monitor, 500ms));
    result.regrown_heft = share(pool.heft());
  }
  result.peak_resident = share(process_bytes("VmHWM:"));
  pool.clear();
  std::this_thread::sleep_for(1200ms);
  result.emptied_resident = share(process_bytes("VmRSS:"));
  return result;
}

template <class V>
Shift run_shift(int threads) {
  constexpr uint64_t kMostSessions = 5000;
  Pool pool({.max_bytes = kFarTooHigh});
  auto pages = pool.cache<V>();
  auto sessions = pool.cache<V>();
  const MemoryMonitor monitor(pool, {.max_resident = kShiftLimit});
  std::atomic<bool> has_shifted = false;
  std::atomic<bool> is_over = false;
  std::atomic<uint64_t> sessions_begun = 0;
  const auto serve = [&](int seed) {
    for (std::mt19937_64 random(static_cast<uint64_t>(seed)); !is_over;) {
      const size_t size = has_shifted ? 100'000 + (random() % 200'000) : 100 + (random() % 900);
      if (!has_shifted && random() % 100 == 0 && sessions_begun < kMostSessions) {
        sessions.put(sessions_begun++, std::string(size, 's'));
      }
      pages.put(random(), std::string(size, 'v'));
      // Sessions are used about as often for each byte that is inserted, whatever the sizes.
      for (size_t use = 0; use <= size / 2000; ++use) sessions.hold(random() % kMostSessions);
    }
  };
  std::vector<std::jthread> servers;
  servers.reserve(static_cast<size_t>(threads));
  for (int seed = 0; seed < threads; ++seed) servers.emplace_back(serve, seed);

  Shift result;
  std::this_thread::sleep_for(kTimeToSettle);
  result.heft_before = share(pool.heft(), kShiftLimit);
  has_shifted = true;
  std::this_thread::sleep_for(kTimeToSettle);
  result.heft_after = share(pool.heft(), kShiftLimit);
  result.malloc_waste = share(monitor.status().malloc_waste, kShiftLimit);
  result.sessions_kept = share(sessions.count(), sessions_begun);
  is_over = true;
  result.peak_resident = share(process_bytes("VmHWM:"), kShiftLimit);
  return result;
}

Idle run_idle() {
  constexpr uint64_t kStep = kIdleLimit / 20;
  Pool pool({.max_bytes = kFarTooHigh});
  auto cache = pool.cache<std::string>();
  const MemoryMonitor monitor(pool, {.max_resident = kIdleLimit});
  std::this_thread::sleep_for(300ms);
  Idle result = {.usage = share(monitor.status().usage, kIdleLimit)};
  uint64_t size = kIdleLimit;
  while (size != 0 && !pool.try_charge(size).ok()) size -= kStep;
  result.largest_charge = share(size, kIdleLimit);
  for (size = kIdleLimit; size != 0; size -= kStep) {
    std::string value(size, 'v');
    std::this_thread::sleep_for(120ms);  // The monitor sees the value before the pool has it.
    cache.put(0, std::move(value));
    if (cache.contains(0)) break;
  }
  result.largest_entry = share(size, kIdleLimit);
  return result;
}

template <class V>
void run_steady(ValueSizes sizes, uint64_t fixed_bytes, std::chrono::microseconds time_of_a_miss,
                ReportTurn report) {
  Pool pool({.max_bytes = fixed_bytes != 0 ? fixed_bytes : kFarTooHigh});
  auto cache = pool.cache<V>();
  std::optional<MemoryMonitor> monitor;
  if (fixed_bytes == 0) monitor.emplace(pool, MemoryMonitorOptions{.max_resident = kResidentLimit});
  {
    const Fillers quick(cache, sizes);
    std::this_thread::sleep_for(1s);
  }
  const Fillers fillers(cache, sizes, time_of_a_miss);
  std::this_thread::sleep_for(1s);

  while (true) {
    const Clock::time_point start = Clock::now();
    const uint64_t before = fillers.requests();
    std::this_thread::sleep_for(kTimeOfATurn);
    const Turn turn = {static_cast<double>(fillers.requests() - before),
                       std::chrono::duration<double>(Clock::now() - start).count(),
                       monitor ? monitor->status().working_limit : fixed_bytes,
                       share(process_bytes("VmHWM:"))};
    if (!report(turn)) return;
  }
}

template Squeeze run_squeeze<std::string>(ValueSizes, Course);
template Squeeze run_squeeze<Bytes>(ValueSizes, Course);
template Shift run_shift<std::string>(int);
template Shift run_shift<Bytes>(int);
template void run_steady<std::string>(ValueSizes, uint64_t, std::chrono::microseconds, ReportTurn);
template void run_steady<Bytes>(ValueSizes, uint64_t, std::chrono::microseconds, ReportTurn);

}  // namespace magazine::bench
