#include <gtest/gtest.h>

#include <array>

#include "policy/workloads.h"
#include "support/seed.h"

namespace magazine::workloads {
namespace {

struct CountedTrace {
  const char* file;
  uint64_t limit;
};

constexpr std::array<CountedTrace, 5> kCountedTraces = {{{"web07.txt", 1000},
                                                         {"orm-busy.txt.xz", 2500},
                                                         {"multi2.txt", 1800},
                                                         {"gli.txt", 1000},
                                                         {"sprite.txt", 500}}};

// The longest trace meets its other two limits only in the long form of the tests.
TEST(AdaptiveOnTraces, MeetsTheMeanAndStaysWithinAPointOfLru) {
  double sum = 0;
  for (const auto& [file, listed] : kCountedTraces) {
    const Requests trace = shared_trace(file);
    if (trace.empty()) GTEST_SKIP() << "cannot read the shared trace " << file;
    for (const uint64_t limit : {listed / 4, listed, listed * 4}) {
      if (limit != listed && trace.size() > static_cast<size_t>(test::scaled(500'000))) continue;
      const double adaptive = hit_ratio(Policy::kAdaptive, {.max_count = limit}, trace);
      EXPECT_GE(adaptive, hit_ratio(Policy::kLru, {.max_count = limit}, trace) - 1)
          << file << " at " << limit;
      if (limit == listed) sum += adaptive;
    }
  }
  EXPECT_GE(sum / kCountedTraces.size(), 64.5);
}

TEST(AdaptiveOnTraces, BeatsLruUnderAHeftLimit) {
  const Requests trace = shared_trace("sized.txt");
  if (trace.empty()) GTEST_SKIP() << "the shared traces are absent";
  for (const uint64_t mebibytes : {4U, 16U, 64U}) {
    EXPECT_GT(gain_over_lru({.max_heft = mebibytes << 20}, trace), 1) << mebibytes << " MiB";
  }
}

double hit_ratio_beside_scan(const Requests& trace, Policy policy, int scans_per_request,
                             int head_start) {
  Pool pool({.max_count = 500});
  auto reused = pool.cache<int>("reused", {.policy = policy});
  auto scanned = pool.cache<int>("scanned", {.policy = Policy::kAdaptive});
  uint64_t next_key = 0;
  const auto scan = [&](int length) {
    for (int i = 0; i < length; ++i) request(scanned, {next_key++});
  };
  scan(head_start);
  double hits = 0;
  for (const Request& next : trace) {
    hits += request(reused, next) ? 1 : 0;
    scan(scans_per_request);
  }
  return 100 * hits / static_cast<double>(trace.size());
}

TEST(AdaptiveOnTraces, AScanTakesLittleFromSprite) {
  const Requests trace = shared_trace("sprite.txt");
  if (trace.empty()) GTEST_SKIP() << "the shared traces are absent";
  for (const Policy policy : {Policy::kLru, Policy::kAdaptive}) {
    const double alone = hit_ratio(policy, {.max_count = 500}, trace);
    EXPECT_GE(hit_ratio_beside_scan(trace, policy, 1, 0), alone - 3);
    EXPECT_GE(hit_ratio_beside_scan(trace, policy, 10, 5000), alone - 3);
  }
}

}  // namespace
}  // namespace magazine::workloads
