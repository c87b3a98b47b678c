// How long the pool's lock is held for each request, which bounds what more cores could add.

#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>

#include "absl/strings/str_format.h"
#include "magazine/pool.h"
#include "workload.h"

namespace {

using Clock = std::chrono::steady_clock;
using Nanoseconds = std::chrono::duration<double, std::nano>;

// Guarded by the one mutex in use.
struct Stopwatch {
  bool running = false;
  Clock::time_point locked_at;
  Nanoseconds held{0};
  uint64_t holds = 0;
} stopwatch;

thread_local bool is_timed = false;

int on_lock(int error) {
  if (error == 0 && is_timed) stopwatch.locked_at = Clock::now();
  return error;
}

}  // namespace

extern "C" {
int __real_pthread_mutex_lock(pthread_mutex_t* mutex);
int __real_pthread_mutex_trylock(pthread_mutex_t* mutex);
int __real_pthread_mutex_unlock(pthread_mutex_t* mutex);

int __wrap_pthread_mutex_lock(pthread_mutex_t* mutex) {
  return on_lock(__real_pthread_mutex_lock(mutex));
}

int __wrap_pthread_mutex_trylock(pthread_mutex_t* mutex) {
  return on_lock(__real_pthread_mutex_trylock(mutex));
}

int __wrap_pthread_mutex_unlock(pthread_mutex_t* mutex) {
  if (is_timed) {
    stopwatch.held += Clock::now() - stopwatch.locked_at;
    ++stopwatch.holds;
  }
  return __real_pthread_mutex_unlock(mutex);
}
}

namespace magazine::bench {
namespace {

constexpr uint32_t kEntries = 100'000;

// What the stopwatch reads for holding the lock no time at all.
Nanoseconds stopwatch_overhead() {
  constexpr int kSamples = 1'000'000;
  const auto start = Clock::now();
  for (int i = 1; i < kSamples; ++i) (void)Clock::now();
  return Nanoseconds(Clock::now() - start) / kSamples;
}

// `key_of(id)` gives the key to request.
template <class KeyOf>
void report(const char* title, uint32_t keys, KeyOf key_of) {
  Cache<uint64_t> cache = Pool({.max_count = kEntries}).cache<uint64_t>();
  const Serve serve = [&](Ids ids) {
    cache.contains(0);  // A thread's first call takes other locks.
    is_timed = stopwatch.running;
    for (const uint32_t id : ids) cache.hold(key_of(id).bytes(), id);
    is_timed = false;
    return uint64_t{0};
  };
  fill(serve, kEntries);
  Driver driver(zipf_ids(keys), serve);
  driver.run_once_through(2);

  const Outcome untimed = driver.run_once_through(1);
  stopwatch = {};
  stopwatch.running = true;
  const Outcome timed = driver.run_once_through(2);
  stopwatch.running = false;
  const double locked = (stopwatch.held - stopwatch.holds * stopwatch_overhead()).count() /
                        static_cast<double>(timed.requests);
  const auto ceiling = [&](int cores) {
    return std::min(cores * untimed.per_second(), 1e9 / locked) / 1e6;
  };
  absl::PrintF("| %s | %.1f | %.0f | %.0f |\n", title, locked, ceiling(16), ceiling(64));
}

}  // namespace
}  // namespace magazine::bench

int main() {
  using magazine::bench::BenchKey;
  using magazine::bench::kEntries;
  using magazine::bench::report;
  absl::PrintF(
      "\n| The pool's lock, 2 threads | ns held for each request | Estimated ceiling, 16 cores, "
      "million a second | 64 cores |\n|---|--:|--:|--:|\n");
  const auto same_id = [](uint32_t id) { return BenchKey(id); };
  report("Zipf hits, 100k entries", kEntries, same_id);
  report("Zipf misses, 1M keys in 100k", 1'000'000, same_id);
  report("Only misses", 1, [](uint32_t /*id*/) {
    static std::atomic<uint64_t> threads = 0;
    thread_local uint64_t next = ++threads << 32;
    return BenchKey(next++);
  });
}
