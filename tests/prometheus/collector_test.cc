#include <gtest/gtest.h>
#include <prometheus/text_serializer.h>

#include <atomic>
#include <chrono>
#include <map>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <thread>

#include "magazine/pool.h"
#include "magazine/prometheus.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

// The samples of the text that Prometheus would read, by series.
using Scrape = std::map<std::string, double>;

Scrape scrape(const PrometheusCollector& collector) {
  Scrape samples;
  std::istringstream text(prometheus::TextSerializer().Serialize(collector.Collect()));
  for (std::string line; std::getline(text, line);) {
    if (line.starts_with("# ")) continue;
    const size_t space = line.rfind(' ');
    EXPECT_TRUE(samples.emplace(line.substr(0, space), std::stod(line.substr(space))).second)
        << "a duplicate series: " << line;
  }
  return samples;
}

double sum_of(const Scrape& samples, const std::string& metric) {
  double sum = 0;
  for (const auto& [series, value] : samples) sum += series.starts_with(metric + "{") ? value : 0;
  return sum;
}

void hit_times(Cache<int>& cache, int times) {
  cache.put("hot", 0);
  for (int i = 0; i < times; ++i) cache.hold("hot");
}

TEST(Prometheus, FollowsTheNamingConventions) {
  const Pool pool({.max_heft = 1, .max_count = 1});
  const auto families = PrometheusCollector(pool, "app_cache").Collect();
  EXPECT_EQ(families.size(), 23U);
  for (const prometheus::MetricFamily& family : families) {
    EXPECT_TRUE(family.name.starts_with("app_cache_"));
    EXPECT_EQ(family.name.ends_with("_total"), family.type == prometheus::MetricType::Counter);
    EXPECT_FALSE(family.help.empty());
  }
  for (const char* prefix : {"", "1st", "my-app", "a b"}) {
    EXPECT_THROW(PrometheusCollector(pool, prefix), std::invalid_argument);
  }
}

TEST(Prometheus, ReportsChargesThatWaitOrWereRefusedInTheirOwnCache) {
  Pool pool({.max_heft = 10});
  auto uploads = pool.cache<int>("uploads");
  const Charge all = pool.charge(10);
  EXPECT_FALSE(uploads.try_charge(1).ok());
  const std::jthread waiter(
      [&] { EXPECT_FALSE(uploads.wait_for_charge(1, Duration::infinite()).ok()); });
  while (pool.stats().charges_waiting == 0) std::this_thread::yield();
  const Scrape samples = scrape(PrometheusCollector(pool));
  uploads.close();
  for (const std::string metric : {"magazine_charges_waiting", "magazine_charges_refused_total"}) {
    EXPECT_EQ(samples.at(metric + R"({cache="uploads"})"), 1);
    EXPECT_EQ(sum_of(samples, metric), 1);
  }
}

TEST(Prometheus, ReportsEachFigureUnderItsOwnName) {
  Pool pool({.max_heft = 1000});
  auto pages = pool.cache<int>("pages", {.max_count = 20, .reserved_heft = 30});
  auto thumbs = pages.cache("thumbs");
  thumbs.put(0, 0, 100);
  for (int key = 0; key < 12; ++key) pages.put(key, key, 10);
  pages.shrink(11);  // The thumb, and key 0.
  for (int key = 1; key <= 2; ++key) pages.erase(key);
  for (int key = 3; key <= 5; ++key) pages.put(key, key, 10);
  thumbs.put(1, 1, 100);
  const auto held = pages.hold(6);
  const auto detached = thumbs.put(2, 2, 7);
  thumbs.erase(2);
  EXPECT_TRUE(pages.load(50, [] { return 0; }).ok());
  EXPECT_FALSE(pages.load(51, [] { return absl::StatusOr<int>(absl::CancelledError()); }).ok());

  const Scrape samples = scrape(PrometheusCollector(pool));
  const Scrape expected = {
      {R"(hits_total{cache="pages"})", 1},
      {R"(misses_total{cache="pages"})", 2},
      {R"(inserts_total{cache="pages"})", 16},
      {R"(loads_total{cache="pages"})", 2},
      {R"(load_failures_total{cache="pages"})", 1},
      {R"(refreshes_total{cache="pages"})", 0},
      {R"(callback_errors_total{cache="pages"})", 0},
      {R"(removals_total{cache="pages",cause="evicted"})", 1},
      {R"(removals_total{cache="pages",cause="expired"})", 0},
      {R"(removals_total{cache="pages",cause="removed"})", 2},
      {R"(removals_total{cache="pages",cause="replaced"})", 3},
      {R"(entries{cache="pages"})", 10},
      {R"(heft{cache="pages"})", 90},
      {R"(held_entries{cache="pages"})", 1},
      {R"(held_heft{cache="pages"})", 10},
      {R"(detached_entries{cache="pages"})", 0},
      {R"(detached_heft{cache="pages/thumbs"})", 7},
      {R"(subtree_entries{cache="pages"})", 11},
      {R"(subtree_heft{cache="pages"})", 190},
      {R"(subtree_max_entries{cache="pages"})", 20},
      {R"(subtree_reserved_heft{cache="pages"})", 30},
      {R"x(subtree_max_heft{cache="(root)"})x", 1000},
  };
  for (const auto& [series, value] : expected) {
    EXPECT_EQ(samples.at("magazine_" + series), value) << series;
  }
  EXPECT_FALSE(samples.contains(R"(magazine_subtree_max_heft{cache="pages"})"));
  EXPECT_EQ(sum_of(samples, "magazine_heft"), static_cast<double>(pool.heft()));
  EXPECT_EQ(sum_of(samples, "magazine_inserts_total"), static_cast<double>(pool.stats().inserts));

  const Scrape below = scrape(PrometheusCollector(thumbs));
  EXPECT_EQ(below.at(R"(magazine_inserts_total{cache="pages/thumbs"})"), 3);
  EXPECT_EQ(sum_of(below, "magazine_heft"), 100);
}

TEST(Prometheus, ReportsRefreshesAndTheTimeSpentLoading) {
  Pool pool;
  auto rows = pool.cache<int>("rows", {.refresh_after = std::chrono::nanoseconds(1)});
  const auto slow = [] {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
    return 1;
  };
  for (int load = 0; load < 3; ++load) EXPECT_TRUE(rows.load(1, slow).ok());
  const Scrape samples = scrape(PrometheusCollector(pool));
  EXPECT_EQ(samples.at(R"(magazine_refreshes_total{cache="rows"})"), 2);
  EXPECT_NEAR(samples.at(R"(magazine_load_seconds_total{cache="rows"})"),
              std::chrono::duration<double>(rows.stats().load_time).count(), 1e-9);
  EXPECT_GE(sum_of(samples, "magazine_load_seconds_total"), 0.003);
}

TEST(Prometheus, MergesCachesThatShareAPath) {
  Pool pool;
  auto slashed = pool.cache<int>("a/b");
  auto parent = pool.cache<int>("a");
  std::optional closed = parent.cache("b", {.max_count = 1});
  hit_times(slashed, 1);
  hit_times(*closed, 10);
  closed->close();
  auto reopened = parent.cache("b", {.max_count = 5});
  hit_times(reopened, 100);
  slashed.set_max_count(2);

  const PrometheusCollector collector(pool);
  const Scrape before = scrape(collector);
  EXPECT_EQ(before.at(R"(magazine_hits_total{cache="a/b"})"), 111);
  EXPECT_EQ(before.at(R"(magazine_entries{cache="a/b"})"), 2);
  EXPECT_EQ(before.at(R"(magazine_subtree_max_entries{cache="a/b"})"), 7);
  closed.reset();
  EXPECT_EQ(scrape(collector), before);
}

TEST(Prometheus, DestroyedCacheIsNotCountedAgainUnderItsParent) {
  Pool pool;
  const PrometheusCollector collector(pool);
  {
    auto outer = pool.cache<int>("outer");
    auto inner = outer.cache("inner");
    hit_times(inner, 100);
    EXPECT_EQ(sum_of(scrape(collector), "magazine_hits_total"), 100);
    hit_times(inner, 3);
  }
  const Scrape samples = scrape(collector);
  EXPECT_EQ(samples.at(R"x(magazine_hits_total{cache="(root)"})x"), 3);
  EXPECT_EQ(sum_of(samples, "magazine_hits_total"), 3);
}

TEST(Prometheus, NamesStayText) {
  Pool pool;
  auto odd = pool.cache<int>("é\"} 1\n\\\xff");
  auto lookalike = pool.cache<int>("é\"} 1\n\\\\xff");
  odd.put(1, 1);
  lookalike.put(1, 1);
  EXPECT_EQ(scrape(PrometheusCollector(pool)).at(R"(magazine_entries{cache="é\"} 1\n\\\\xff"})"),
            2);
}

TEST(Prometheus, CollectorOutlivesItsPool) {
  std::optional<Pool> pool(std::in_place);
  const PrometheusCollector collector(*pool);
  auto cache = pool->cache<int>("cache");
  {
    const Pool moved = std::move(*pool);
  }
  pool.reset();
  hit_times(cache, 2);
  EXPECT_EQ(scrape(collector).at(R"(magazine_hits_total{cache="cache"})"), 2);
}

TEST(Prometheus, CountsEachEventOnceWhileCachesComeAndGo) {
  Pool pool;
  const PrometheusCollector collector(pool);
  std::atomic<int> scrapes = 0;
  std::atomic<bool> done = false;
  std::thread worker([&] {
    while (scrapes < scaled(100)) {
      auto outer = pool.cache<int>("outer");
      auto inner = outer.cache();
      hit_times(inner, 5);
    }
    done = true;
  });

  // What Prometheus's increase() makes of the scrapes.
  double increase = 0;
  Scrape last;
  for (bool is_final = false; !is_final; ++scrapes) {
    is_final = done;
    Scrape now = scrape(collector);
    for (const auto& [series, value] : now) {
      if (!series.starts_with("magazine_hits_total{")) continue;
      EXPECT_GE(value, last[series]) << series;
      increase += value - last[series];
    }
    last = std::move(now);
  }
  worker.join();
  EXPECT_EQ(increase, static_cast<double>(pool.stats().hits));
}

}  // namespace
}  // namespace magazine::test
