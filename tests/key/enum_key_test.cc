#include <gtest/gtest.h>

#include <cstdint>
#include <string>
#include <vector>

#include "magazine/lru_map.h"
#include "magazine/magazine.h"

namespace magazine::test {
namespace {

enum Plain : int8_t { kMinusTwo = -2 };
enum class Wide : uint64_t { kMost = UINT64_MAX };
enum class Letter : char { kA = 'a' };
enum class Wordy : uint8_t { kOnly };
enum class Named : uint8_t { kRed, kGreen };

void to_json(nlohmann::json& json, Named named) { json = named == Named::kRed ? "red" : "green"; }
void to_json(nlohmann::json& json, Wordy /*wordy*/) { json = std::string(1000, 'w'); }
void from_json(const nlohmann::json& json, Named& named) {
  named = json == "red" ? Named::kRed : Named::kGreen;
}

TEST(EnumKeys, AreTheirNumbersUnlessTheyHaveToJson) {
  EXPECT_EQ(Key(kMinusTwo), Key(-2));
  EXPECT_EQ(Key(Wide::kMost), Key(UINT64_MAX));
  EXPECT_EQ(Key(Named::kGreen), Key("green"));
  EXPECT_EQ(Key(Wordy::kOnly), Key(std::string(1000, 'w')));
  EXPECT_EQ(Key::of(Letter::kA, Named::kRed).str(), R"([97,"red"])");
}

TEST(EnumKeys, AreTheSameInACacheAndInAnLruMap) {
  Pool pool({});
  auto cache = pool.cache<int>();
  LruMap<Named, int> map(pool, "map");
  cache.put(Named::kGreen, 1);
  map.set(Named::kGreen, 2);
  EXPECT_EQ(*cache.hold("green"), 1);
  EXPECT_EQ(map.keys(), std::vector{Named::kGreen});
  pool.every([](const EntryView& view) { EXPECT_EQ(view.key(), Key("green")); });
  EXPECT_EQ(pool.count(), 2U);
}

TEST(EmptyBraces, MeanTheDefaultOptions) {
  EXPECT_EQ(Pool({}).max_heft(), kNoLimit);
  EXPECT_EQ(Cache<int>({}).max_count(), kNoLimit);
  EXPECT_EQ(Pool({5}).max_heft(), 5U);
}

}  // namespace
}  // namespace magazine::test
