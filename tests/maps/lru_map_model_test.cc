// Compares LruMap, after every step, with what mnemonist answered and with a plain list.

#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <list>
#include <random>

#include "maps/map_fixture.h"
#include "support/seed.h"
#include "support/shared_data.h"

namespace magazine::test {
namespace {

using nlohmann::json;

json json_or_null(const std::optional<int>& value) { return value ? json(*value) : json(); }

json run_mnemonist_step(IntMap& map, const json& step) {
  const std::string op = step.at("op");
  const std::string key = step.value("key", "");
  if (op == "get") return json_or_null(map.get(key));
  if (op == "peek") return json_or_null(map.peek(key));
  if (op == "remove") return json_or_null(map.remove(key));
  if (op == "has") return map.has(key);
  if (op == "delete") return map.erase(key);
  if (op == "setpop") {
    const auto popped = map.setpop(key, step.at("value"));
    if (!popped) return nullptr;
    return {{"key", popped->key}, {"value", popped->value}, {"evicted", popped->evicted}};
  }
  if (op == "set") {
    map.set(key, step.at("value"));
  } else {
    EXPECT_EQ(op, "clear");
    map.clear();
  }
  return nullptr;
}

TEST(LruMapConformance, AgreesWithMnemonistAtEveryStep) {
  const std::vector<json> steps = conformance_steps("mnemonist.jsonl");
  if (steps.empty()) GTEST_SKIP() << "no ../shared/conformance";
  IntMap map(7);
  for (const json& step : steps) {
    ASSERT_EQ(run_mnemonist_step(map, step), step.value("expect", json())) << step;
    ASSERT_EQ(json(map.keys()), step.at("keys")) << step;
  }
}

// Each value is its own size. Time is in nanoseconds.
struct ListMapModel {
  struct Row {
    std::string key;
    int value;
    int born;
  };
  static constexpr int kMaxAge = 40;

  std::list<Row> rows;  // Oldest first.
  Strings log;
  int now = 0;
  int max_size = 12;
  bool access_updates = false;

  int total() const {
    int sum = 0;
    for (const Row& row : rows) sum += row.value;
    return sum;
  }

  void note(const std::string& event, const Row& row) {
    log.push_back(event + " " + row.key + ":" + std::to_string(row.value));
  }

  void reap() {
    rows.remove_if([&](const Row& row) {
      const bool stale = now - row.born >= kMaxAge;
      if (stale) note("stale", row);
      return stale;
    });
  }

  std::optional<Row> take(const std::string& key) {
    const auto found = std::ranges::find(rows, key, &Row::key);
    if (found == rows.end()) return std::nullopt;
    Row row = *found;
    rows.erase(found);
    return row;
  }

  std::optional<int> remove(const std::string& key) {
    const std::optional<Row> row = take(key);
    return row ? std::optional(row->value) : std::nullopt;
  }

  std::optional<int> get(const std::string& key) {
    const std::optional<Row> row = take(key);
    if (!row) return std::nullopt;
    rows.push_back({key, row->value, access_updates ? now : row->born});
    return row->value;
  }

  // These return the first key evicted, or "".
  std::string trim() {
    std::string first;
    for (; total() > max_size; rows.pop_front()) {
      if (first.empty()) first = rows.front().key;
      note("evict", rows.front());
    }
    return first;
  }

  std::string put(const std::string& key, int value) {
    take(key);
    rows.push_back({key, value, now});
    return trim();
  }
};

// Entries that expire together may go in any order; evictions may not.
Strings with_stale_sorted(Strings log) {
  std::sort(log.begin(), std::ranges::find_if(log, [](auto& line) { return line[0] == 'e'; }));
  return log;
}

using LruMapModelTest = LoggedMap;

TEST_F(LruMapModelTest, AgreesWithAListAtEveryStep) {
  std::mt19937_64 random(seed());
  const auto below = [&](uint64_t bound) { return static_cast<int>(random() % bound); };
  const auto key_or_empty = [](const auto& item) { return item ? item->key : ""; };
  ListMapModel model;
  map.calc_size(value_as_size);
  map.set_max_size(value_as_size(model.max_size));
  map.set_max_age(std::chrono::nanoseconds(ListMapModel::kMaxAge));

  for (int step = 0; step < scaled(5000); ++step) {
    const int elapsed = below(5);
    clock.advance(std::chrono::nanoseconds(elapsed));
    model.now += elapsed;
    model.reap();
    const std::string key = "k" + std::to_string(below(10));
    const int value = below(6);
    const int op = below(12);
    if (op < 2) {
      ASSERT_EQ(map.set(key, value), model.remove(key));
      model.put(key, value);
    } else if (op < 5) {
      ASSERT_EQ(key_or_empty(map.put(key, value)), model.put(key, value));
    } else if (op < 6) {
      const std::optional<int> present = model.get(key);
      if (!present) model.put(key, value);
      ASSERT_EQ(map.set_if_null(key, value).value(), present.value_or(value));
    } else if (op < 9) {
      ASSERT_EQ(map.get(key), model.get(key));
      map.reap_stale();
    } else if (op < 10) {
      ASSERT_EQ(map.remove(key), model.remove(key));
    } else if (op < 11) {
      const std::string oldest = model.rows.empty() ? "" : model.rows.front().key;
      model.take(oldest);
      ASSERT_EQ(key_or_empty(map.shift()), oldest);
    } else {
      model.access_updates = below(2) == 0;
      model.max_size = 5 + below(15);
      model.trim();
      map.set_access_updates_timestamp(model.access_updates);
      map.set_max_size(value_as_size(model.max_size));
    }
    ASSERT_EQ(with_stale_sorted(std::exchange(log, {})),
              with_stale_sorted(std::exchange(model.log, {})))
        << "step " << step;
    ASSERT_EQ(map.current_size(), value_as_size(model.total())) << "step " << step;
    Strings keys;
    for (const auto& row : model.rows) keys.push_back(row.key);
    ASSERT_EQ(map.keys(Order::kOldestFirst), keys) << "step " << step;
  }
}

}  // namespace
}  // namespace magazine::test
