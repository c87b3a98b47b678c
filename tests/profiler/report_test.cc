// A profile as a page, as text and as JSON.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <nlohmann/json.hpp>
#include <sstream>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "magazine/pool.h"
#include "magazine/profiler.h"

namespace magazine::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

// Half the requests are for one key, and the others loop.
Profile profile_of_loop(int keys, int rounds) {
  Pool pool({.max_count = 100});
  auto cache = pool.cache<int>("loop");
  const Profiler profiler(pool);
  for (int i = 0; i < keys * rounds; ++i) {
    cache.hold("hot", 0);
    cache.hold(i % keys, 0);
  }
  return profiler.profile();
}

std::string printed(const Profile& profile) { return (std::ostringstream() << profile).str(); }

TEST(ProfileReport, SaysWhetherToBuyMemory) {
  for (const auto& [keys, verdict] :
       {std::pair{20, "More memory would not help, and half would do"},
        {80, "More memory would not help"},
        {150, "More memory would help"},
        {300, "Only much more memory would help"}}) {
    const Profile profile = profile_of_loop(keys, 5);
    EXPECT_THAT(profile.to_html(), HasSubstr(absl::StrCat("<h1>", verdict, "</h1>")));
    EXPECT_THAT(printed(profile), testing::StartsWith(absl::StrCat(verdict, ". ")));
  }
  EXPECT_THAT(printed(profile_of_loop(150, 5)),
              HasSubstr("Doubling to 200 entries would take hits from 49.9% to 89.9%"));
}

TEST(ProfileReport, DoesNotAdviseMemoryForWhatSharingHasGainedAlready) {
  Cache<int> tenants({.max_count = 100, .sharing = Sharing::kEqually});
  auto quiet = tenants.cache();
  auto hog = tenants.cache();
  const Profiler profiler(tenants);
  for (int i = 0; i < 400; ++i) {
    quiet.hold(i % 40, 0);
    hog.hold(2 * i, 0);
    hog.hold((2 * i) + 1, 0);
  }
  EXPECT_THAT(printed(profiler.profile()),
              testing::StartsWith("It already hits about what more memory would give LRU. It hits "
                                  "30.0%, where LRU would hit 0.0% with this limit to itself"));
}

TEST(ProfileReport, DoesNotAdviseHalvingAPoolThatChargesHaveFilled) {
  Cache<int> cache({.max_heft = 100});
  const Charge most = cache.charge(90);
  const Profiler profiler(cache);
  for (int i = 0; i < 400; ++i) cache.hold(i % 20, 0, 1);
  EXPECT_THAT(printed(profiler.profile()),
              testing::StartsWith("It hits less than its limit allows. It hits 0.0%, where LRU "
                                  "would hit 95.0%"));
}

TEST(ProfileReport, JsonHasTheCurvesAndTheTree) {
  const nlohmann::json json = profile_of_loop(150, 5).to_json();
  EXPECT_EQ(json["lookups"], 1500);
  EXPECT_THAT(json["hit_ratio_at_count"],
              testing::Contains(nlohmann::json{{"limit", 200}, {"hit_ratio", 1349.0 / 1500}}));
  const nlohmann::json& child = json["children"].at(0);
  EXPECT_EQ(child["path"], "loop");
  EXPECT_EQ(child["hottest"].at(0),
            (nlohmann::json{{"key", "\"hot\""}, {"cache_path", "loop"}, {"share", 0.5}}));
  EXPECT_TRUE(child["eviction_age_seconds"].is_number());
}

TEST(ProfileReport, KeysAndNamesStayText) {
  const std::string hostile = "</td></pre></svg><script>\"'&\x1b\xff";
  Pool pool({.max_bytes = 1 << 20});
  auto cache = pool.cache<int>(hostile);
  const Profiler profiler(pool);
  const Entry<int> held = cache.hold(hostile, 0);
  const Profile whole = profiler.profile();
  for (const Profile& profile : {whole, whole.children.at(0)}) {
    const std::string html = profile.to_html();
    EXPECT_THAT(html, AllOf(HasSubstr("&lt;script&gt;&quot;&#39;&amp;\\u001b\\xff"),
                            HasSubstr("report_test.cc:"), HasSubstr(">present ")));
    for (const char* banned : {"<script", "\x1b", "\xff", "http", "src=", "href=", "nan", "inf"}) {
      EXPECT_THAT(html, Not(HasSubstr(banned)));
    }
    EXPECT_THAT(printed(profile), AllOf(Not(HasSubstr("\x1b")), Not(HasSubstr("\xff"))));
    EXPECT_NO_THROW(profile.to_json().dump());
  }
}

TEST(ProfileReport, APageListsEveryCacheAndShowsTheLargest) {
  Pool pool;
  std::vector<Cache<int>> caches;
  for (uint64_t i = 0; i < 100; ++i) {
    caches.emplace_back(pool.cache<int>(absl::StrCat("c", i))).put(0, 0, 1 + i);
  }
  const std::string html = Profiler(pool).profile().to_html();
  const std::string open = html.substr(0, html.find("<details>"));
  EXPECT_THAT(open,
              AllOf(HasSubstr(">c99<"), HasSubstr(">91 other caches<"), Not(HasSubstr(">c0<"))));
  EXPECT_THAT(html, HasSubstr(">c0<"));
}

}  // namespace
}  // namespace magazine::test
