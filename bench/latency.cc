// The slowest requests while the pool is doing its largest jobs.

#include <chrono>

#include "absl/strings/str_format.h"
#include "contenders.h"
#include "sections.h"
#include "timings.h"

namespace magazine::bench {
namespace {

constexpr uint32_t kLargest = 10'000'000;
constexpr uint32_t kHotEntries = 100'000;

void print_latency(const char* title, const Timings& times) {
  absl::PrintF("| %s | %d | %.2f | %.2f | %.1f | %.0f | %d |\n", title, times.count(),
               times.percentile(0.5).count(), times.percentile(0.99).count(),
               times.percentile(0.9999).count(), times.longest().count(), times.sleeps());
}

void grow(Cache<uint64_t>& cache, uint32_t entries) {
  for (uint32_t id = 0; id < entries; ++id) cache.hold(BenchKey(id).bytes(), id, 1);
}

// Both calls remove one of a thousand groups.
void report_invalidation() {
  constexpr uint64_t kGroups = 1000;
  Cache<uint64_t> cache = Pool().cache<uint64_t>();
  for (uint64_t id = 0; id < 2'000'000; ++id) {
    cache.put(id, Item<uint64_t>{.value = id % kGroups, .tags = {Key(id % kGroups)}});
  }
  absl::PrintF("\n| Among 2M tagged entries | Removed | Median, ms |\n|---|--:|--:|\n");
  uint64_t group = 0;
  const auto print = [&group](const char* name, const auto& remove) {
    uint64_t removed = 0;
    const Timings times = time_while([](uint32_t i) { return i < 5; },
                                     [&](uint32_t /*i*/) { ++group, removed = remove(); });
    absl::PrintF("| `%s` | %d | %.2f |\n", name, removed, times.percentile(0.5).count() / 1000);
  };
  print("invalidate", [&] { return cache.invalidate(group); });
  print("erase_if", [&] {
    return cache.erase_if([&](const EntryView& view) { return view.value<uint64_t>() == group; });
  });
}

}  // namespace

void report_latency() {
  absl::PrintF("\n| Latency, µs | Requests | p50 | p99 | p99.99 | Maximum | Times slept |\n");
  absl::PrintF("|---|--:|--:|--:|--:|--:|--:|\n");
  Pool pool;
  Cache<uint64_t> large = pool.cache<uint64_t>("large");
  const Ids ids = zipf_ids(kHotEntries);

  print_latency("Nothing, beside a spinning thread (the machine's noise)",
                time_beside([] { spin_for(std::chrono::seconds(1)); }, [](uint32_t /*i*/) {}));
  print_latency("Inserts, growing to 10M",
                time_while([](uint32_t i) { return i < kLargest; },
                           [&](uint32_t i) { get_or_create(large, BenchKey(i).bytes(), i); }));
  large.shrink(0);

  grow(large, kHotEntries);
  const auto hit_large = [&](uint32_t i) {
    get_or_create(large, BenchKey(ids[i % ids.size()]).bytes(), i);
  };
  print_latency("Hits on a cache that is growing to 10M",
                time_beside([&] { grow(large, kLargest); }, hit_large));
  report_invalidation();
}

}  // namespace magazine::bench
