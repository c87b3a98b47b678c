// What late and dropped hits cost in hit ratio.

#include "absl/strings/str_format.h"
#include "contenders.h"
#include "sections.h"

namespace magazine::bench {
namespace {

double hit_percent(const PoolOptions& pool, Policy policy, int threads) {
  Driver driver(zipf_ids(1'000'000), make_magazine(pool, {.policy = policy}));
  return driver.run_once_through(threads).hit_percent();
}

}  // namespace

void report_hit_ratio() {
  absl::PrintF(
      "\n| Hit %%, 1M keys | Policy | Threads | Default | One thread | Difference "
      "| `exact_recency` | Difference |\n|---|---|--:|--:|--:|--:|--:|--:|\n");
  for (const Policy policy : {Policy::kLru, Policy::kAdaptive}) {
    for (const uint64_t room : {1'000U, 10'000U, 100'000U}) {
      const double alone = hit_percent({.max_count = room}, policy, 1);
      for (const int threads : {2, 8}) {
        const double relaxed = hit_percent({.max_count = room}, policy, threads);
        const double exact =
            hit_percent({.max_count = room, .exact_recency = true}, policy, threads);
        absl::PrintF("| Room for %d | %s | %d | %.2f | %.2f | %+.2f | %.2f | %+.2f |\n", room,
                     policy == Policy::kLru ? "LRU" : "adaptive", threads, relaxed, alone,
                     relaxed - alone, exact, relaxed - exact);
      }
    }
  }
}

}  // namespace magazine::bench
