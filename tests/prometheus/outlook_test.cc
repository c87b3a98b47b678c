#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <prometheus/text_serializer.h>

#include <string>

#include "magazine/pool.h"
#include "magazine/profiler.h"
#include "magazine/prometheus.h"

namespace magazine::test {
namespace {

TEST(PrometheusOutlook, ShowsHalfAndDoubleEachLimitWhileAProfilerLives) {
  using testing::HasSubstr;
  using testing::Not;
  Pool pool({.max_count = 100});
  auto capped = pool.cache<int>("capped", {.max_count = 10});
  auto open = pool.cache<int>("open");
  const PrometheusCollector whole(pool);
  const PrometheusCollector part(open);
  const auto text = [](const PrometheusCollector& collector) {
    return prometheus::TextSerializer().Serialize(collector.Collect());
  };
  const auto series = [](const char* which, const char* cache, const char* value) {
    return HasSubstr(absl::StrCat("\nmagazine_subtree_hit_ratio_at_", which, "{cache=\"", cache,
                                  "\"} ", value, "\n"));
  };
  {
    const Profiler profiler(pool);
    EXPECT_THAT(text(whole), Not(HasSubstr("hit_ratio")));  // No lookups yet.
    for (int i = 0; i < 4 * 15; ++i) capped.hold(i % 15, 0);
    for (int i = 0; i < 4 * 15; ++i) open.hold(i % 60, 0);
    EXPECT_THAT(text(whole), series("half", "capped", "0"));
    EXPECT_THAT(text(whole), series("double", "capped", "0.75"));
    EXPECT_THAT(text(whole), series("half", "(root)", "0.375"));
    EXPECT_THAT(text(whole), Not(HasSubstr("hit_ratio_at_half{cache=\"open\"")));
    EXPECT_THAT(text(part), series("double", "open", "0"));
  }
  EXPECT_THAT(text(whole), Not(HasSubstr("hit_ratio")));
}

}  // namespace
}  // namespace magazine::test
