// Replays what the JavaScript library Magazine answered to a random script.

#include <gtest/gtest.h>

#include <map>
#include <variant>
#include <vector>

#include "magazine/magazine.h"
#include "support/invariants.h"
#include "support/shared_data.h"

namespace magazine {
namespace {

using nlohmann::json;

class MagazineScript {
 public:
  MagazineScript() { caches_.emplace_back(); }

  // Returns what the step's "expect" should be.
  json run(const json& step) {
    const std::string op = step.at("op");
    if (!step.contains("cache")) {
      std::visit([&](auto& entry) { act_on(entry, op, step); }, entries_.at(step.at("entry")));
      return nullptr;
    }
    Cache<int>& cache = caches_.at(step.at("cache"));
    if (op == "hold") return hold(cache, step);
    if (op == "least") return least(cache, step);
    if (op == "evictable") return take_evictable(cache, step.at("take"));
    if (op == "shrink") {
      cache.shrink(step.at("to"));
    } else if (op == "purge") {
      cache.purge(step.at("to"));
    } else {
      EXPECT_EQ(op, "cache");
      caches_.push_back(cache.cache());
    }
    return nullptr;
  }

  json totals() const {
    json result;
    for (const Cache<int>& cache : caches_) result.push_back({cache.count(), cache.heft()});
    return result;
  }

  const Scope& root() const { return caches_.front(); }

 private:
  template <class AnyOrTyped>
  static void act_on(AnyOrTyped& entry, const std::string& op, const json& step) {
    if (op == "release") return entry.release();
    if (op == "remove") return entry.remove();
    ASSERT_EQ(op, "set_heft");
    entry.set_heft(step.at("heft"));
  }

  json hold(Cache<int>& cache, const json& step) {
    const Key key = Key::parse(step.at("key").get<std::string>()).value();
    std::optional<uint64_t> heft;
    if (step.contains("heft")) heft = step.at("heft").get<uint64_t>();
    Entry<int> entry = step.contains("value") ? cache.hold(key, step.at("value").get<int>(), heft)
                                              : cache.hold(key);
    json value = entry ? json(*entry) : json();
    entries_[step.at("entry")] = std::move(entry);
    return value;
  }

  json least(Cache<int>& cache, const json& step) {
    AnyEntry entry = cache.least();
    json value = entry ? json(entry.value<int>()) : json();
    entries_[step.at("entry")] = std::move(entry);
    return value;
  }

  static json take_evictable(Cache<int>& cache, size_t take) {
    json values = json::array();
    for (auto&& entry : cache.evictable()) {
      if (values.size() == take) break;
      values.push_back(entry.value<int>());
      if (entry.value<int>() % 2 != 0) entry.remove();
    }
    return values;
  }

  std::vector<Cache<int>> caches_;
  std::map<int, std::variant<Entry<int>, AnyEntry>> entries_;
};

TEST(Conformance, AgreesWithMagazineAtEveryStep) {
  const std::vector<json> steps = test::conformance_steps("magazine.jsonl");
  if (steps.empty()) GTEST_SKIP() << "no ../shared/conformance";
  MagazineScript script;
  for (const json& step : steps) {
    ASSERT_EQ(script.run(step), step.value("expect", json())) << step;
    ASSERT_EQ(script.totals(), step.at("totals")) << step;
    ASSERT_STREQ(test::broken_invariant(script.root()), nullptr) << step;
  }
}

}  // namespace
}  // namespace magazine
