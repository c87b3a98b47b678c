#include "magazine/key.h"

#include <gtest/gtest.h>

#include <cmath>
#include <cstdint>
#include <limits>
#include <memory_resource>
#include <nlohmann/json.hpp>
#include <sstream>
#include <stdexcept>
#include <string>
#include <unordered_set>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"

namespace magazine {
namespace {

using internal::KeyAccess;
using nlohmann::json;
using nlohmann::ordered_json;

template <typename T>
testing::AssertionResult key_throws(const T& value, std::string_view cause) {
  try {
    return testing::AssertionFailure() << "accepted as " << Key(value);
  } catch (const std::invalid_argument& error) {
    const std::string_view message = error.what();
    return testing::AssertionResult(message.find(cause) != std::string_view::npos) << message;
  }
}

TEST(Key, AStringIsOneKeyHoweverItArrives) {
  const Key key("ab");
  char mutable_array[8] = "ab";
  const char unterminated[] = {'a', 'b'};
  EXPECT_EQ(key, Key(mutable_array));
  EXPECT_EQ(key, Key(&mutable_array[0]));
  EXPECT_EQ(key, Key(unterminated));
  EXPECT_EQ(key, Key(std::string("ab")));
  EXPECT_EQ(key, Key(std::pmr::string("ab")));
  EXPECT_EQ(key, Key(std::string_view("abc", 2)));
  EXPECT_EQ(key, Key(absl::string_view("ab")));
  EXPECT_EQ(key, Key(json("ab")));
  EXPECT_EQ(key, Key(ordered_json("ab")));
  EXPECT_EQ(key, Key::parse(R"( "\u0061b" )").value());
  EXPECT_EQ(Key(""), Key(std::string_view()));
}

TEST(Key, ANumberIsOneKeyHoweverItArrives) {
  for (const Key& key : {Key(7U), Key(int8_t{7}), Key(uint8_t{7}), Key(7LL), Key(7.0F), Key(7.0),
                         Key(7.0L), Key(json(7.0)), Key(json(7U)), Key::parse("0.7e1").value()}) {
    EXPECT_EQ(key, Key(7));
  }
  EXPECT_EQ(Key(int8_t{-7}), Key(-7.0));
  EXPECT_EQ(Key(-0.0), Key(0));
  EXPECT_EQ(Key(0.1F), Key(json(0.1F)));
  EXPECT_NE(Key(0.1F), Key(0.1));
  EXPECT_EQ(Key(0.1L), Key(0.1));
}

TEST(Key, ValuesOfDifferentTypesDiffer) {
  const std::vector<Key> keys = {Key(0),        Key(1),     Key("1"),      Key(""),
                                 Key(true),     Key(false), Key("true"),   Key(nullptr),
                                 Key("null"),   Key::of(),  Key::of(1),    Key::of(Key::of(1)),
                                 Key::of(1, 2), Key("[1]"), Key::of(2, 1), Key(json::object())};
  for (size_t i = 0; i < keys.size(); ++i) {
    for (size_t j = 0; j < keys.size(); ++j) EXPECT_EQ(keys[i] == keys[j], i == j) << keys[i];
  }
  EXPECT_NE(Key::of("ab", "c"), Key::of("a", "bc"));
  EXPECT_NE(Key("\xc3\xa9"), Key("e\xcc\x81"));
}

TEST(Key, AStringDiffersFromTheValueWithTheSameBytes) {
  const Key array = Key::of("user", 42);
  EXPECT_NE(array, Key(KeyAccess::view(array).bytes));
}

TEST(Key, IntegersAreExactOverSixtyFourBits) {
  for (int bit = 0; bit < 64; ++bit) {
    for (const uint64_t value : {(uint64_t{1} << bit) - 1, uint64_t{1} << bit}) {
      EXPECT_EQ(Key(value).str(), std::to_string(value));
      EXPECT_NE(Key(value), Key(value + 1));
      const auto complement = static_cast<int64_t>(~value);
      EXPECT_EQ(Key(complement).str(), std::to_string(complement));
    }
  }
  EXPECT_NE(Key(-1), Key(UINT64_MAX));
  EXPECT_EQ(Key(UINT64_MAX).json().get<uint64_t>(), UINT64_MAX);
  EXPECT_EQ(Key(INT64_MIN).json().get<int64_t>(), INT64_MIN);
}

TEST(Key, AWholeDoubleIsTheIntegerOfTheSameValue) {
  EXPECT_EQ(Key(0x1p63), Key(uint64_t{1} << 63));
  EXPECT_EQ(Key(-0x1p63), Key(INT64_MIN));
  EXPECT_EQ(Key(std::nextafter(0x1p64, 0.0)), Key(UINT64_MAX - 2047));
  EXPECT_NE(Key(0x1p63), Key(INT64_MAX));
  EXPECT_NE(Key(0x1p64), Key(UINT64_MAX));
  EXPECT_NE(Key(0x1p64), Key(0));
  if (std::numeric_limits<long double>::digits >= 64) {
    EXPECT_EQ(Key(static_cast<long double>(UINT64_MAX)), Key(UINT64_MAX));
  }
}

TEST(Key, DoublesAreSpelledAsInRfc8785) {
  const std::pair<double, const char*> spellings[] = {
      {0.5, "0.5"},
      {-12.25, "-12.25"},
      {1e-6, "0.000001"},
      {1.5e-7, "1.5e-7"},
      {5e-324, "5e-324"},
      {0x1p63, "9223372036854775808"},
      {0x1p64, "18446744073709552000"},
      {std::nextafter(-0x1p63, -1e300), "-9223372036854778000"},
      {1e20, "100000000000000000000"},
      {1e21, "1e+21"},
      {std::numeric_limits<double>::max(), "1.7976931348623157e+308"}};
  for (const auto& [value, text] : spellings) {
    EXPECT_EQ(Key(value).str(), text);
    EXPECT_EQ(Key::parse(text).value(), Key(value));
  }
}

TEST(Key, RefusesWhatIsNotJson) {
  EXPECT_TRUE(key_throws(std::nan(""), "NaN"));
  EXPECT_TRUE(key_throws(std::nanl(""), "NaN"));
  EXPECT_TRUE(key_throws(-HUGE_VALF, "infinity"));
  EXPECT_TRUE(key_throws(json{{"a", {1, HUGE_VAL}}}, "infinity"));
  EXPECT_TRUE(key_throws(json::binary({1, 2}), "binary"));
  EXPECT_TRUE(key_throws(json::parse("{", nullptr, false), "discarded"));
  EXPECT_TRUE(key_throws(static_cast<const char*>(nullptr), "null pointer"));
  if (std::numeric_limits<long double>::max_exponent > std::numeric_limits<double>::max_exponent) {
    EXPECT_TRUE(key_throws(std::numeric_limits<long double>::max(), "range"));
  }
}

TEST(Key, FromReturnsTheErrorInsteadOfThrowing) {
  EXPECT_EQ(Key::from({"user", 42}).value(), Key::of("user", 42));
  EXPECT_EQ(Key::from(ordered_json{"user", 42}).value(), Key::of("user", 42));
  const absl::Status expected =
      absl::InvalidArgumentError("invalid key: NaN is not a finite number");
  EXPECT_EQ(Key::from(json(std::nan(""))).status(), expected);
  EXPECT_EQ(Key::from(ordered_json(std::nan(""))).status(), expected);
}

TEST(Key, MemberOrderNeverMatters) {
  const ordered_json shuffled = {{"b", {{"z", 1}, {"\xc3\xa9", 2}, {"", 3}}}, {"a", nullptr}};
  EXPECT_EQ(Key(shuffled), Key(json::parse(shuffled.dump())));
  EXPECT_EQ(Key(shuffled), Key::parse(shuffled.dump()).value());
  EXPECT_EQ(Key(shuffled).str(), "{\"a\":null,\"b\":{\"\":3,\"z\":1,\"\xc3\xa9\":2}}");
}

TEST(Key, RefusesDuplicateMembersOfAnOrderedJson) {
  ordered_json object = {{"id", 1}, {"x", 2}};
  object.get_ref<ordered_json::object_t&>().emplace_back("id", 3);
  EXPECT_TRUE(key_throws(object, "duplicate member \"id\""));
}

TEST(Key, TextOrdersMembersByUtf16Units) {
  // U+1F600 follows U+FB33 as UTF-8, but its first surrogate comes before.
  EXPECT_EQ(Key(json{{"\uFB33", 1}, {"\U0001F600", 2}, {"a", 3}}).str(),
            "{\"a\":3,\"\U0001F600\":2,\"\uFB33\":1}");
}

TEST(Key, TextEscapesOnlyWhatItMust) {
  EXPECT_EQ(Key(std::string("\"\\/\b\f\n\r\t\x1f\x7f\0", 11)).str(),
            "\"\\\"\\\\/\\b\\f\\n\\r\\t\\u001f\x7f\\u0000\"");
}

TEST(Key, BytesThatAreNotUtf8AreEscapedOneByOne) {
  const std::pair<const char*, const char*> spellings[] = {
      {"caf\xe9", R"("caf\udce9")"},
      {"\xc0\x80", R"("\udcc0\udc80")"},                      // Overlong.
      {"\xed\xb2\x80", R"("\udced\udcb2\udc80")"},            // A surrogate.
      {"\xf4\x90\x80\x80", R"("\udcf4\udc90\udc80\udc80")"},  // Beyond U+10FFFF.
      {"\xe2\x82\xe2\x82\xac", "\"\\udce2\\udc82\u20ac\""}};  // Cut short.
  for (const auto& [bytes, text] : spellings) {
    EXPECT_EQ(Key(bytes).str(), text);
    EXPECT_EQ(Key::parse(text).value(), Key(bytes));
    EXPECT_EQ(Key(bytes).json(), bytes);
  }
}

TEST(Key, OfMakesTheArrayOfItsParts) {
  const Key key = Key::of("a", std::string("b"), -1, 2.5, true, nullptr, Key("c"), Key::of(3),
                          json{{"k", 4}}, ordered_json("d"));
  const std::string text = R"(["a","b",-1,2.5,true,null,"c",[3],{"k":4},"d"])";
  EXPECT_EQ(key.str(), text);
  EXPECT_EQ(key, Key(json::parse(text)));
  EXPECT_THROW(Key::of("a", std::nan("")), std::invalid_argument);
}

TEST(Key, StringsOfEveryLengthSurviveInsideAnArray) {
  std::string text;
  while (text.size() < 600) {
    EXPECT_EQ(Key::of(text, UINT64_MAX, text).json(), json({text, UINT64_MAX, text}));
    text += static_cast<char>('a' + text.size() % 26);
  }
}

TEST(Key, CopiesAndMovesKeepTheValue) {
  for (const size_t size : {0U, 64U, 65U, 1000U}) {
    for (const size_t replaced_size : {1U, 100U}) {
      const Key expected(std::string(size, 'x'));
      Key copied(std::string(replaced_size, 'y'));
      Key assigned = copied;
      {
        Key source = expected;
        copied = source;
        Key moved = std::move(source);
        assigned = std::move(moved);
      }
      const Key& alias = copied;
      copied = alias;
      EXPECT_EQ(copied, expected);
      EXPECT_EQ(assigned, expected);
    }
  }
}

TEST(Key, AMovedFromKeyIsStillValid) {
  for (const size_t size : {1U, 1000U}) {
    std::vector<Key> keys = {Key::of(std::string(size, 'x'))};
    EXPECT_EQ(Key(std::move(keys.front())).json().size(), 1U);
    EXPECT_EQ(Key::parse(keys.front().str()).value(), keys.front());
  }
}

TEST(Key, ACopyOfABorrowedKeyOwnsItsBytes) {
  for (const size_t size : {3U, 1000U}) {
    std::string bytes(size, 'x');
    const Key borrowed = KeyAccess::borrow({bytes});
    EXPECT_EQ(KeyAccess::view(borrowed).bytes.data(), bytes.data());
    EXPECT_EQ(borrowed, Key(bytes));
    const std::vector<Key> copies = {borrowed, KeyAccess::copy({bytes})};
    bytes.front() = 'y';
    for (const Key& copy : copies) EXPECT_EQ(copy, Key(std::string(size, 'x')));
  }
}

TEST(Key, WorksInHashContainersAndStreams) {
  EXPECT_EQ((std::unordered_set<Key>{Key(1), Key(1.0), Key("1")}.size()), 2U);
  EXPECT_EQ((absl::flat_hash_set<Key>{Key(1), Key(1.0), Key("1")}.size()), 2U);
  std::ostringstream out;
  out << Key::of("user", 42);
  EXPECT_EQ(out.str(), R"(["user",42])");
}

}  // namespace
}  // namespace magazine
