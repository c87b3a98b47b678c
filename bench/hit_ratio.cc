// What late and dropped hits cost in hit ratio.

#include "absl/strings/str_format.h"
#include "contenders.h"
#include "sections.h"

namespace magazine::bench {
namespace {

double hit_percent(const PoolOptions& options) {
  constexpr int kThreads = 8;
  Driver driver(zipf_ids(1'000'000), make_magazine(options));
  return driver.run_once_through(kThreads).hit_percent();
}

}  // namespace

void report_hit_ratio() {
  absl::PrintF("\n| Hit %%, 8 threads, 1M keys | Default | `exact_recency` | Difference |\n");
  absl::PrintF("|---|--:|--:|--:|\n");
  for (const uint64_t room : {1'000U, 10'000U, 100'000U}) {
    const double relaxed = hit_percent({.max_count = room});
    const double exact = hit_percent({.max_count = room, .exact_recency = true});
    absl::PrintF("| Room for %d | %.2f | %.2f | %+.2f |\n", room, relaxed, exact, relaxed - exact);
  }
}

}  // namespace magazine::bench
