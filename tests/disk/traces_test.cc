#include <utility>

#include "disk/rig.h"
#include "support/seed.h"
#include "support/traces.h"

namespace magazine::test::on_disk {
namespace {

// Only hits in memory count, so the disk helps with nothing but the restart.
double percent_hit(const Trace& trace, const CacheOptions& options, size_t restart_at) {
  const ScratchFolder folder;
  std::optional<Life> life(std::in_place, folder, LifeOptions{.cache = options});
  double hits = 0;
  for (size_t i = 0; i < trace.size(); ++i) {
    if (i == restart_at) life.emplace(folder, LifeOptions{.cache = options});
    hits += life->cache.hold(trace[i].key, "", trace[i].heft).created() ? 0 : 1;
  }
  return 100 * hits / static_cast<double>(trace.size());
}

TEST(DiskOnTraces, ARestartHalfwayLosesUnderAPoint) {
  std::vector<std::pair<const char*, CacheOptions>> traces = {{"multi2.txt", {.max_count = 1800}},
                                                              {"gli.txt", {.max_count = 1000}}};
  if (scaled(1) > 1) {
    traces.insert(traces.end(), {{"web07.txt", {.max_count = 1000}},
                                 {"sprite.txt", {.max_count = 500}},
                                 {"orm-busy.txt.xz", {.max_count = 2500}},
                                 {"sized.txt", {.max_heft = 16 << 20}}});
  }
  for (auto [file, options] : traces) {
    const Trace trace = shared_trace(file);
    if (trace.empty()) GTEST_SKIP() << "cannot read the shared trace " << file;
    for (const Policy policy : {Policy::kLru, Policy::kAdaptive}) {
      options.policy = policy;
      const double loss =
          percent_hit(trace, options, SIZE_MAX) - percent_hit(trace, options, trace.size() / 2);
      std::cout << file << (policy == Policy::kLru ? " loses " : " adaptive loses ") << loss
                << '\n';
      EXPECT_LE(loss, policy == Policy::kLru ? 0 : 1) << file;
    }
  }
}

}  // namespace
}  // namespace magazine::test::on_disk
