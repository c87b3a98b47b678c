#include <gtest/gtest.h>

#include <functional>
#include <limits>
#include <stdexcept>

#include "maps/map_fixture.h"

namespace magazine::test {
namespace {

using nlohmann::json;

struct MapTile {
  int x = 0;
  int y = 0;
  bool operator==(const MapTile&) const = default;
};
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(MapTile, x, y)

// Not printable, assignable or default-constructible.
struct OpaqueMapValue {
  const bool copy_throws;
  explicit OpaqueMapValue(bool throws) : copy_throws(throws) {}
  OpaqueMapValue(OpaqueMapValue&&) = default;
  OpaqueMapValue(const OpaqueMapValue& other) : copy_throws(other.copy_throws) {
    if (copy_throws) throw std::runtime_error("copy");
  }
};

template <class K>
void expect_keys_round_trip(const std::vector<K>& keys) {
  LruMap<K, int> map;
  for (const K& key : keys) EXPECT_FALSE(map.set(key, 1));
  EXPECT_TRUE(map.keys(Order::kOldestFirst) == keys);
}

TEST(LruMapKeys, ComeBackAsTheyWentIn) {
  expect_keys_round_trip<std::string>({"", std::string("a\0b", 3), "\xff\xfe", "7"});
  expect_keys_round_trip<int64_t>({std::numeric_limits<int64_t>::min(), 0, (1LL << 53) + 1});
  expect_keys_round_trip<double>({0.1, 3, 1e300});
  expect_keys_round_trip<std::pair<std::string, int>>({{"\xff", 1}, {"\xfe", 1}});
  expect_keys_round_trip<Key>({Key::of("user", 42), Key("a")});
}

TEST(LruMapKeys, JsonIsComparedByValue) {
  LruMap<json, json> map(2);
  map.set(json::parse(R"({"b":1.0,"a":[]})"), json::array({1}));
  EXPECT_EQ(map.get({{"a", json::array()}, {"b", 1}}).value(), json::array({1}));
  EXPECT_EQ(map.set_if_null("text", [] { return json("x"); }).value(), "x");
  EXPECT_EQ(map.to_string(), R"({"a":[],"b":1}:[1] < text:x)");
  EXPECT_THROW(map.set(std::numeric_limits<double>::quiet_NaN(), 1), std::invalid_argument);
  EXPECT_EQ(map.shift().value().value, json::array({1}));
}

TEST(LruMapKeys, MayBeAnyTypeWithJsonConversions) {
  LruMap<MapTile, double> map(1);
  map.set({1, 2}, 0.5);
  EXPECT_EQ(map.put({2, 1}, 1234567.25).value().key, (MapTile{1, 2}));
  EXPECT_EQ(map.to_string(), R"({"x":2,"y":1}:1234567.25)");
}

TEST(LruMapValues, NeedOnlyBeCopyConstructible) {
  LruMap<int, OpaqueMapValue> map(1);
  map.set(1, OpaqueMapValue(false));
  EXPECT_EQ(map.setpop(2, OpaqueMapValue(false)).value().key, 1);
  EXPECT_TRUE(map.set_if_null(3, OpaqueMapValue(false)).ok());
  EXPECT_EQ(map.entries().at(0).first, 3);
}

TEST(LruMapValues, AResultThatCannotBeCopiedLeavesTheWriteDone) {
  Pool pool;
  LruMap<int, OpaqueMapValue> map(pool, "map", 1);
  map.set(1, OpaqueMapValue(true));
  EXPECT_THROW(map.put(2, OpaqueMapValue(true)), std::runtime_error);
  EXPECT_THROW(map.set(2, OpaqueMapValue(false)), std::runtime_error);
  EXPECT_FALSE(map.get(2).value().copy_throws);
  EXPECT_EQ(pool.stats().detached_count, 0U);
}

TEST(LruMapValues, AVictimThatCannotBeCopiedLosesNoCallback) {
  LruMap<int, OpaqueMapValue> map(3);
  std::vector<int> evicted;
  map.on_evict([&](int key, const OpaqueMapValue&) { evicted.push_back(key); });
  for (const int key : {1, 2, 3}) map.set(key, OpaqueMapValue(true));
  map.calc_size([](const OpaqueMapValue&) { return uint64_t{3}; });
  EXPECT_THROW(map.put(4, OpaqueMapValue(false)), std::runtime_error);
  EXPECT_EQ(evicted, (std::vector{1, 2, 3}));
  EXPECT_EQ(map.keys(), std::vector{4});
}

TEST(LruMapValues, AFunctionIsALoaderOnlyIfItReturnsAValue) {
  LruMap<int, std::function<int()>> functions;
  EXPECT_EQ(functions.set_if_null(1, [] { return 7; }).value()(), 7);
  LruMap<int, bool> flags;
  EXPECT_FALSE(flags.set_if_null(1, [] { return false; }).value());
}

}  // namespace
}  // namespace magazine::test
