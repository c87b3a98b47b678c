#include <gtest/gtest.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <nlohmann/json.hpp>
#include <random>
#include <string>
#include <vector>

#include "magazine/key.h"

namespace magazine {
namespace {

using nlohmann::json;
using nlohmann::ordered_json;

// The seed is fixed, unless --gtest_shuffle or --gtest_random_seed asks for another.
class KeyProperty : public testing::Test {
 protected:
  size_t below(size_t limit) { return random_() % limit; }

  std::string random_text() {
    constexpr std::string_view kPieces[] = {"a",       "b",      "\"",         "\\",     "\n",
                                            {"\0", 1}, "\u00e9", "\U0001F480", "\uFB33", "udc80"};
    std::string text;
    for (size_t n = below(4); n > 0; --n) text += kPieces[below(std::size(kPieces))];
    return text;
  }

  // Mostly the lead and continuation bytes at the edges of well-formed UTF-8.
  std::string random_bytes() {
    constexpr std::string_view kEdges =
        "\x80\x8f\x90\x9f\xa0\xbf\xc1\xc2\xe0\xed\xef\xf0\xf4\xf5\\";
    std::string bytes;
    for (size_t n = below(7); n > 0; --n) {
      bytes += below(4) == 0 ? static_cast<char>(random_()) : kEdges[below(kEdges.size())];
    }
    return bytes;
  }

  // Integers stay within 2^53, where nlohmann compares them with doubles exactly.
  json random_value(size_t levels) {  // NOLINT(misc-no-recursion)
    switch (below(levels == 0 ? 5 : 8)) {
      case 0:
        return below(3) == 0 ? json() : json(below(2) == 0);
      case 1:
        return static_cast<int64_t>(random_()) >> (11 + below(53));
      case 2:
        return (static_cast<double>(below(9)) - 4) / 2;
      case 3:
      case 4:
        return random_text();
      case 5: {
        json array = json::array();
        for (size_t n = below(4); n > 0; --n) array.push_back(random_value(levels - 1));
        return array;
      }
      default: {
        json object = json::object();
        for (size_t n = below(5); n > 0; --n) object[random_text()] = random_value(levels - 1);
        return object;
      }
    }
  }

  // The same value, with members shuffled and some integers made doubles.
  ordered_json respelled(const json& value) {  // NOLINT(misc-no-recursion)
    if (value.is_number_integer() && below(2) == 0) return value.get<double>();
    if (value.is_primitive()) return ordered_json::parse(value.dump());
    ordered_json result = value.is_array() ? ordered_json::array() : ordered_json::object();
    std::vector<std::string> names;
    for (const auto& item : value.items()) {
      if (value.is_array()) result.push_back(respelled(item.value()));
      if (value.is_object()) names.push_back(item.key());
    }
    std::ranges::shuffle(names, random_);
    for (const std::string& name : names) result[name] = respelled(value.at(name));
    return result;
  }

  const int seed_ = GTEST_FLAG_GET(shuffle) ? testing::UnitTest::GetInstance()->random_seed()
                                            : GTEST_FLAG_GET(random_seed);
  const testing::ScopedTrace trace_{__FILE__, __LINE__,
                                    "--gtest_random_seed=" + std::to_string(seed_)};
  std::mt19937_64 random_{static_cast<uint64_t>(seed_)};
};

TEST_F(KeyProperty, EverySpellingOfAValueIsOneKey) {
  for (int i = 0; i < 2000; ++i) {
    const json value = random_value(4);
    const Key key(value);
    const ordered_json other = respelled(value);
    ASSERT_EQ(Key(other), key);
    ASSERT_EQ(Key::parse(other.dump(i % 3 - 1, ' ', i % 2 == 0)).value(), key);
    ASSERT_EQ(Key::parse(key.str()).value(), key);
    ASSERT_EQ(key.json(), value);
    ASSERT_EQ(json::parse(key.str()), value);
    ASSERT_EQ(Key::of(key, other), Key(json::array({value, value})));
  }
}

TEST_F(KeyProperty, KeysAreEqualExactlyWhenValuesAre) {
  std::vector<json> values;
  std::vector<Key> keys;
  for (int i = 0; i < 500; ++i) {
    keys.emplace_back(values.emplace_back(random_value(2)));
    for (size_t j = 0; j < keys.size(); ++j) {
      ASSERT_EQ(keys[j] == keys.back(), values[j] == values.back())
          << values[j] << " and " << values.back();
    }
  }
}

TEST_F(KeyProperty, EveryDoubleSurvivesItsText) {
  for (int i = 0; i < 10000; ++i) {
    const auto any = std::bit_cast<double>(random_());
    if (!std::isfinite(any)) continue;
    // Spellings change form between 1e-7 and 1e21, which random bits seldom reach.
    int exponent = 0;
    const double moderate = std::ldexp(std::frexp(any, &exponent), i % 110 - 30);
    for (const double value : {any, moderate}) {
      const Key key(value);
      ASSERT_EQ(Key::parse(key.str()).value(), key);
      ASSERT_EQ(json::parse(key.str()).get<double>(), value);
    }
  }
}

TEST_F(KeyProperty, AnyBytesSurviveTheirText) {
  for (int i = 0; i < 5000; ++i) {
    const std::string bytes = random_bytes();
    for (const Key& key : {Key(bytes), Key(json{{bytes, random_bytes()}, {random_bytes(), 1}})}) {
      // dump() throws on text that is not UTF-8.
      const std::string report = json(key.str()).dump();
      ASSERT_EQ(Key::parse(json::parse(report).get<std::string>()).value(), key);
      ASSERT_EQ(Key(key.json()), key);
    }
  }
}

}  // namespace
}  // namespace magazine
