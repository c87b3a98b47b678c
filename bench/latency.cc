// The slowest requests while the pool is doing its largest jobs.

#include <sys/resource.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <thread>
#include <vector>

#include "absl/strings/str_format.h"
#include "contenders.h"
#include "sections.h"

namespace magazine::bench {
namespace {

constexpr uint32_t kLargest = 10'000'000;
constexpr uint32_t kMillion = 1'000'000;
constexpr uint32_t kHotEntries = 100'000;

int64_t times_slept() {
  rusage usage{};
  getrusage(RUSAGE_THREAD, &usage);
  return usage.ru_nvcsw;
}

// Times `request(i)` one call at a time, for as long as `more(i)`.
template <class More, class Request>
void print_latency(const char* title, More more, Request request) {
  using Clock = std::chrono::steady_clock;
  std::vector<float> samples(4 * size_t{kLargest});  // Touched now, so that no sample faults.
  const int64_t slept_before = times_slept();
  uint32_t count = 0;
  for (auto start = Clock::now(); count < samples.size() && more(count); ++count) {
    request(count);
    const auto end = Clock::now();
    samples[count] = std::chrono::duration<float, std::micro>(end - start).count();
    start = end;
  }
  const int64_t slept = times_slept() - slept_before;
  samples.resize(std::max(count, 1U));
  std::ranges::sort(samples);
  const auto at = [&samples](double share) {
    return samples[static_cast<size_t>(share * static_cast<double>(samples.size() - 1))];
  };
  absl::PrintF("| %s | %d | %.2f | %.2f | %.1f | %.0f | %d |\n", title, count, at(0.5), at(0.99),
               at(0.9999), at(1), slept);
}

// Times requests on this thread for as long as `job` runs on another.
template <class Job, class Request>
void print_latency_beside(const char* title, Job job, Request request) {
  std::atomic<bool> done = false;
  std::jthread worker;
  const auto more = [&](uint32_t i) {
    if (i == 0) {
      worker = std::jthread([&] {
        job();
        done = true;
      });
    }
    return !done;
  };
  print_latency(title, more, request);
}

void grow(Cache<uint64_t>& cache, uint32_t entries) {
  for (uint32_t id = 0; id < entries; ++id) cache.hold(BenchKey(id).bytes(), id, 1);
}

}  // namespace

void report_latency() {
  absl::PrintF("\n| Latency, µs | Requests | p50 | p99 | p99.99 | Maximum | Times slept |\n");
  absl::PrintF("|---|--:|--:|--:|--:|--:|--:|\n");
  Pool pool;
  Cache<uint64_t> hot = pool.cache<uint64_t>("hot", {.max_count = kHotEntries});
  Cache<uint64_t> large = pool.cache<uint64_t>("large");
  const Ids ids = zipf_ids(kHotEntries);
  const auto hit = [&](uint32_t i) {
    get_or_create(hot, BenchKey(ids[i % ids.size()]).bytes(), i);
  };
  const auto miss = [&hot, next = uint64_t{kLargest}](uint32_t i) mutable {
    get_or_create(hot, BenchKey(next++).bytes(), i);
  };
  grow(hot, kHotEntries);

  const auto spin = [] {
    const auto end = std::chrono::steady_clock::now() + std::chrono::seconds(1);
    while (std::chrono::steady_clock::now() < end) {
    }
  };
  print_latency_beside("Nothing, beside a spinning thread (the machine's noise)", spin,
                       [](uint32_t /*i*/) {});
  print_latency(
      "Inserts, growing to 10M", [](uint32_t i) { return i < kLargest; },
      [&](uint32_t i) { get_or_create(large, BenchKey(i).bytes(), i); });
  large.shrink(0);

  grow(large, kHotEntries);
  print_latency_beside(
      "Hits on a cache that is growing to 10M", [&] { grow(large, kLargest); },
      [&](uint32_t i) { get_or_create(large, BenchKey(ids[i % ids.size()]).bytes(), i); });
  large.shrink(0);

  const auto purge = [&large] { large.purge(0); };
  const auto audit = [&pool] { benchmark::DoNotOptimize(pool.audit()); };
  const auto beside_purge_and_audit = [&](const char* purging, const char* auditing, auto request) {
    grow(large, kMillion);
    print_latency_beside(purging, purge, request);
    std::vector<Entry<uint64_t>> held;
    held.reserve(kMillion);
    for (uint32_t id = 0; id < kMillion; ++id)
      held.push_back(large.hold(BenchKey(id).bytes(), id, 1));
    print_latency_beside(auditing, audit, request);
  };
  beside_purge_and_audit("Hits, beside a purge of 1M", "Hits, beside an audit of 1M held", hit);
  beside_purge_and_audit("Misses, beside a purge of 1M", "Misses, beside an audit of 1M held",
                         miss);
}

}  // namespace magazine::bench
