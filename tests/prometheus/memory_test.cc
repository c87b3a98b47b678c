#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <prometheus/text_serializer.h>

#include <string>

#include "magazine/memory_monitor.h"
#include "magazine/pool.h"
#include "magazine/prometheus.h"
#include "monitor/fake_root.h"

namespace magazine::test {
namespace {

TEST(PrometheusMemory, ShowsAMonitorsFiguresWhileItLives) {
  using testing::HasSubstr;
  using testing::Not;
  const FakeRoot root;
  Pool pool({.max_bytes = 1000});
  const PrometheusCollector collector(pool);
  const auto text = [&] { return prometheus::TextSerializer().Serialize(collector.Collect()); };
  const auto series = [](const char* name, uint64_t value) {
    return HasSubstr(absl::StrCat("# TYPE magazine_", name, " gauge\nmagazine_", name,
                                  "{cache=\"(root)\"} ", value, "\n"));
  };
  {
    const MemoryMonitor monitor(pool, {.max_resident = 64 * kMebibyte, .root = root.path()});
    EXPECT_THAT(text(), series("memory_limit_bytes", 64 * kMebibyte));
    EXPECT_THAT(text(), series("memory_usage_bytes", 10 * kMebibyte));
    EXPECT_THAT(text(), series("working_limit_bytes", 1000));
    EXPECT_THAT(text(), HasSubstr("# TYPE magazine_malloc_waste_bytes gauge\n"
                                  "magazine_malloc_waste_bytes{cache=\"(root)\"} "));
  }
  EXPECT_THAT(text(), Not(HasSubstr("_bytes")));

  const MemoryMonitor unlimited(pool, {.root = root.path()});
  EXPECT_THAT(text(), series("memory_usage_bytes", 10 * kMebibyte));
  EXPECT_THAT(text(), Not(HasSubstr("memory_limit_bytes")));
}

}  // namespace
}  // namespace magazine::test
