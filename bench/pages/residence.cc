// Thirty-two threads insert values whose sizes shift, while a tenth of the pool stays hot.

#include <atomic>
#include <barrier>
#include <fstream>
#include <stdexcept>
#include <thread>
#include <vector>

#include "scenarios.h"

namespace magazine::bench::pages {
namespace {

constexpr int kThreads = 32;
constexpr uint64_t kBytesPerPhase = 3 * kLimit;

// Among the first keys, one in so many is hot. So their survivors lie all over the memory.
constexpr uint64_t kKeysPerHotKey = 10;
constexpr uint64_t kHotKeys = 25'000;
constexpr double kHitsPerTurnover = 6;

double status_bytes(std::string_view field) {
  std::ifstream status("/proc/self/status");
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with(field)) return 1024 * std::stod(line.substr(field.size()));
  }
  throw std::runtime_error("cannot read /proc/self/status");
}

template <class V>
class Shifts {
 public:
  Residence run() {
    Residence result;
    std::barrier phase_ends(kThreads + 1);
    some_bytes(0);
    const double before = status_bytes("VmRSS:");
    const auto growth = [before](const char* field) {
      return (status_bytes(field) - before) / kLimit;
    };
    std::vector<std::jthread> threads;
    threads.reserve(kThreads);
    for (uint64_t seed = 0; seed < kThreads; ++seed) {
      threads.emplace_back([&, seed] {
        std::mt19937_64 random(seed);
        for (const Sizes& sizes : kPhases) {
          while (written_ < kBytesPerPhase) write_one(sizes, random);
          phase_ends.arrive_and_wait();
          phase_ends.arrive_and_wait();
        }
      });
    }
    for (double& cached : result.cached) {
      phase_ends.arrive_and_wait();
      cached = cached_bytes() / kLimit;
      written_ = 0;
      phase_ends.arrive_and_wait();
    }
    threads.clear();
    result.peak = growth("VmHWM:");
    result.hot_hits = pool_.stats().hit_ratio();
    pool_.set_max_heft(kLimit / 4);
    result.after_lowering = growth("VmRSS:");
    pool_.clear();
    result.after_clear = growth("VmRSS:");
    return result;
  }

 private:
  void write_one(const Sizes& sizes, std::mt19937_64& random) {
    const size_t size = sizes.draw(random);
    const uint64_t key = next_key_++;
    put(cache_, key, size);
    written_ += size;
    const double due = kHitsPerTurnover * kHotKeys * static_cast<double>(size) / kLimit;
    const double rounding = std::uniform_real_distribution<double>()(random);
    for (auto hits = static_cast<int>(due + rounding); hits > 0; --hits) {
      const uint64_t hot = kKeysPerHotKey * (next_hot_++ % kHotKeys);
      if (hot < key && !cache_.hold(hot)) put(cache_, hot, kSmall.draw(random));
    }
  }

  // Not by every(), whose snapshot would add to the peak.
  double cached_bytes() const {
    size_t bytes = 0;
    for (uint64_t key = 0; key < next_key_; ++key) {
      if (const Entry<V> entry = cache_.peek(key)) bytes += entry->size();
    }
    return static_cast<double>(bytes);
  }

  Pool pool_{{.max_bytes = kLimit}};
  Cache<V> cache_ = pool_.cache<V>();
  std::atomic<uint64_t> next_key_ = 0;
  std::atomic<uint64_t> next_hot_ = 0;
  std::atomic<uint64_t> written_ = 0;
};

}  // namespace

template <class V>
Residence measure_residence() {
  return Shifts<V>().run();
}

template Residence measure_residence<Bytes>();
template Residence measure_residence<std::string>();

}  // namespace magazine::bench::pages
