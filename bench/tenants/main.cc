// magazine_tenants_bench [hits|speed|charges]: one Markdown table, or all three.

#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <random>
#include <string_view>
#include <thread>
#include <vector>

#include "../median.h"
#include "magazine/pool.h"
#include "tenants/noisy_neighbour.h"

namespace magazine::bench {
namespace {

using Clock = std::chrono::steady_clock;

void report_hits() {
  std::puts(
      "\n| 100 quiet tenants beside a hog, in 128 MiB | Threads | Their hits | The pool's fill |\n"
      "|---|--:|--:|--:|");
  for (const Sharing sharing : {Sharing::kByAge, Sharing::kEqually}) {
    for (const uint32_t threads : {1U, 2U, 16U}) {
      const auto outcome = test::NoisyNeighbour({}, sharing).run(threads);
      std::printf("| %s | %u | %.1f%% | %.1f%% |\n",
                  sharing == Sharing::kByAge ? "By age" : "Equally", threads,
                  100 * outcome.quiet_hit_ratio, 100 * outcome.fill);
    }
  }
}

struct Crowd {
  const char* title;
  uint64_t tenants;
  uint64_t hog_percent;  // Of the requests. The others go to any tenant.
};

// A full pool, in which each request is for a new key.
class Misses {
 public:
  Misses(const Crowd& crowd, Sharing sharing)
      : parent_(pool_.cache<uint64_t>("tenants", {.sharing = sharing})),
        hog_percent_(crowd.hog_percent) {
    while (tenants_.size() < crowd.tenants) tenants_.push_back(parent_.cache());
    request(2 * kEntries);
  }

  double seconds_on(uint32_t threads) {
    const Clock::time_point start = Clock::now();
    std::vector<std::jthread> workers;
    while (workers.size() < threads) workers.emplace_back([&] { request(kEntries / threads); });
    workers.clear();
    return std::chrono::duration<double>(Clock::now() - start).count();
  }

 private:
  static constexpr uint64_t kEntries = 100'000;

  void request(uint64_t count) {
    std::mt19937_64 random(++seed_);
    for (uint64_t i = 0; i < count; ++i) {
      const uint64_t key = random();
      tenants_[(key >> 32) % 100 < hog_percent_ ? 0 : key % tenants_.size()].hold(key, key, 1);
    }
  }

  Pool pool_{{.max_heft = kEntries}};
  Cache<uint64_t> parent_;
  const uint64_t hog_percent_;
  std::vector<Cache<uint64_t>> tenants_;
  std::atomic<uint64_t> seed_ = 0;
};

// The two take turns, and the median ratio counts.
void report_misses() {
  std::puts(
      "\n| A miss's time with equal shares, over that by age | 1 thread | 2 threads "
      "|\n|---|--:|--:|");
  for (const Crowd& crowd : {Crowd{"100 tenants", 100, 0}, Crowd{"10,000 tenants", 10'000, 0},
                             Crowd{"10,000, of which one makes 90% of the misses", 10'000, 90}}) {
    Misses equally(crowd, Sharing::kEqually);
    Misses by_age(crowd, Sharing::kByAge);
    std::printf("| %s |", crowd.title);
    for (const uint32_t threads : {1U, 2U}) {
      std::vector<double> ratios(7);
      for (double& ratio : ratios) {
        ratio = equally.seconds_on(threads);
        ratio /= by_age.seconds_on(threads);
      }
      std::printf(" %.2f |", median(ratios));
    }
    std::puts("");
  }
}

// Sixteen threads each keep 1 MiB for a millisecond at a time, in a pool of 16 MiB.
template <class Ask>
void report_large_charges(const char* call, Ask ask) {
  constexpr int kRequests = 200;
  constexpr std::chrono::milliseconds kUse{1};
  Pool pool({.max_bytes = 16 << 20});
  std::vector<std::jthread> small;
  while (small.size() < 16) {
    small.emplace_back([&](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        const absl::StatusOr<Charge> charge = ask(pool, 1 << 20);
        std::this_thread::sleep_for(kUse);
      }
    });
  }
  int granted = 0;
  for (int i = 0; i < kRequests; ++i) {
    std::this_thread::sleep_for(kUse);
    if (ask(pool, 8 << 20).ok()) ++granted;
  }
  std::printf("| `%s` | %d of %d |\n", call, granted, kRequests);
}

void report_charges() {
  std::puts("\n| 8 MiB beside requests of 1 MiB | Granted |\n|---|--:|");
  report_large_charges("try_charge",
                       [](Pool& pool, uint64_t heft) { return pool.try_charge(heft); });
  report_large_charges("wait_for_charge", [](Pool& pool, uint64_t heft) {
    return pool.wait_for_charge(heft, std::chrono::seconds(1));
  });
}

}  // namespace
}  // namespace magazine::bench

int main(int argc, char** argv) {
  const std::string_view only = argc > 1 ? argv[1] : "";
  if (argc > 2 || !(only.empty() || only == "hits" || only == "speed" || only == "charges")) {
    std::fputs("Usage: magazine_tenants_bench [hits|speed|charges]\n", stderr);
    return 2;
  }
  if (only.empty() || only == "hits") magazine::bench::report_hits();
  if (only.empty() || only == "speed") magazine::bench::report_misses();
  if (only.empty() || only == "charges") magazine::bench::report_charges();
}
