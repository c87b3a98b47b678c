#include <gtest/gtest.h>

#include <algorithm>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "absl/strings/ascii.h"
#include "magazine/key.h"

namespace magazine {
namespace {

using namespace std::string_view_literals;

testing::AssertionResult parse_refuses(std::string_view text, std::string_view cause) {
  const absl::StatusOr<Key> key = Key::parse(text);
  if (key.ok()) return testing::AssertionFailure() << "accepted as " << *key;
  const std::string message(key.status().message());
  return testing::AssertionResult(
             absl::IsInvalidArgument(key.status()) && message.find(cause) != std::string::npos &&
             message.size() < 400 && std::ranges::all_of(message, absl::ascii_isprint))
         << key.status();
}

TEST(KeyParse, IgnoresWhiteSpaceAndAByteOrderMark) {
  EXPECT_EQ(Key::parse("\xef\xbb\xbf[\r\n\t\"user\" ,\r\n 42\r\n]\r\n").value(),
            Key::of("user", 42));
  EXPECT_EQ(Key::parse("[\"\\\\\"\n,\"\\\"\"\t]").value(), Key::of("\\", "\""));
}

TEST(KeyParse, IgnoresHowEscapesAreSpelled) {
  EXPECT_EQ(Key::parse(R"("\u00E9\u00e9\/\u000a\ud83d\uDE00")").value(),
            Key("\u00e9\u00e9/\n\U0001F600"));
  EXPECT_EQ(Key::parse(R"("a\u0000b")").value(), Key("a\0b"sv));
}

TEST(KeyParse, ReadsIntegersExactly) {
  EXPECT_EQ(Key::parse("9007199254740993").value(), Key(9007199254740993));
  EXPECT_EQ(Key::parse("18446744073709551615").value(), Key(UINT64_MAX));
  EXPECT_EQ(Key::parse("-9223372036854775808").value(), Key(INT64_MIN));
  EXPECT_EQ(Key::parse("-0").value(), Key(0));
}

TEST(KeyParse, ReadsAFractionOrExponentAsTheNearestDouble) {
  EXPECT_EQ(Key::parse("9007199254740993.0").value(), Key(9007199254740992));
  EXPECT_EQ(Key::parse("1e19").value(), Key(10000000000000000000U));
  EXPECT_EQ(Key::parse("1e-999").value(), Key(0));
  EXPECT_TRUE(parse_refuses("[1e999]", "out of range"));
}

TEST(KeyParse, RefusesALongIntegerUnlessItIsTheSpellingOfADouble) {
  EXPECT_EQ(Key::parse("18446744073709552000").value(), Key(0x1p64));
  EXPECT_EQ(Key::parse("-9223372036854776000").value(), Key(-0x1p63));
  for (const char* text : {"18446744073709551616", "-9223372036854775809", "100000000000000000001",
                           "1000000000000000000000", "340282366920938463463374607431768211455"}) {
    EXPECT_TRUE(parse_refuses(text, "64-bit"));
  }
  EXPECT_TRUE(parse_refuses(std::string(5000, '9'), "out of range"));
}

TEST(KeyParse, RefusesDuplicateMembers) {
  EXPECT_TRUE(parse_refuses(R"({"a":1,"a":1})", R"(duplicate member "a" at line 1, column 8)"));
  EXPECT_TRUE(parse_refuses("[{\"a\":{},\"b\":2,\n \"\\u0061\":3}]",
                            R"(duplicate member "a" at line 2, column 2)"));
  EXPECT_TRUE(parse_refuses(R"({"\udcff":1,"\uDCFF":2})", "duplicate member"));
  EXPECT_EQ(Key::parse(R"({"a":{"a":1},"b":{"a":1}})").value().str(),
            R"({"a":{"a":1},"b":{"a":1}})");
}

TEST(KeyParse, NamesWideEncodings) {
  for (const std::string_view text :
       {"\xff\xfe[\0]\0"sv, "\xfe\xff\0[\0]"sv, "[\0]\0"sv, "\0[\0]"sv, "7\0"sv,
        "\"\0\xac\x20\"\0"sv, "\"\0\0\x4e\"\0"sv}) {
    EXPECT_TRUE(parse_refuses(text, "UTF-16"));
  }
  for (const std::string_view text :
       {"\xff\xfe\0\0[\0\0\0"sv, "\0\0\xfe\xff\0\0\0["sv, "[\0\0\0]\0\0\0"sv, "\0\0\0[\0\0\0]"sv}) {
    EXPECT_TRUE(parse_refuses(text, "UTF-32"));
  }
}

TEST(KeyParse, SaysWhatIsWrongAndWhere) {
  const std::pair<std::string_view, std::string_view> cases[] = {
      {"", "unexpected end of input"},
      {"[1,", "unexpected end of input"},
      {"[1,]", "unexpected ']'"},
      {"[1,]", "line 1, column 4"},
      {"[1] x", "line 1, column 5"},
      {"1 2", "expected end of input"},
      {"[1]\0[2]"sv, "NUL byte at line 1, column 4"},
      {"\"a\0\""sv, "NUL byte"},
      {"[NaN]", "NaN is not a finite number"},
      {"[-Infinity]", "infinity is not a finite number"},
      {R"("it\'s")", "after backslash"},
      {"{'a':1}", "double quotes at line 1, column 2"},
      {"[1, // one\n2]", "comments are not allowed at line 1, column 5"},
      {"\"caf\xe9\"", "UTF-8"},
      {"\"a\tb\"", "control character"},
      {"\"\\\"\n\"", "control character"},
      {"\"abc", "missing closing quote"},
      {"\xef\xbb\xbf[\"\u20ac\",?]", "line 1, column 6"},
      {"[\r\n1,\r\n  ?]", "line 3, column 3"},
      {"[1,\n 99999999999999999999]", "line 2, column 2"}};
  for (const auto& [text, cause] : cases) EXPECT_TRUE(parse_refuses(text, cause)) << cause;
}

TEST(KeyParse, ErrorsStayShortWhateverTheyQuote) {
  const std::string name = '"' + std::string(100000, '\x7f') + '"';
  EXPECT_TRUE(parse_refuses(name.substr(0, 100000), "missing closing quote"));
  EXPECT_TRUE(parse_refuses("{" + name + ":1," + name + ":2}", "duplicate member"));
}

TEST(KeyParse, ReadsTheEscapesOfStrayBytes) {
  EXPECT_EQ(Key::parse(R"(["\udc80\u0000","\\udc80\uDCFF","\ud83d\udc80\udc80"])").value(),
            Key::of("\x80\0"sv, "\\udc80\xff", "\U0001F480\x80"));
}

TEST(KeyParse, RefusesOtherLoneSurrogates) {
  for (const char* text : {R"("\ud800")", R"("\ud800a")", R"("\udc00")", R"("\udc7f")",
                           R"("\udd00")", R"("\udfff")", R"("\ud800\u0000")"}) {
    EXPECT_TRUE(parse_refuses(text, "surrogate"));
  }
  // These bytes are U+00E9, and two JSON strings must not become one key.
  EXPECT_TRUE(parse_refuses(R"("\udcc3\udca9")", "surrogate"));
}

}  // namespace
}  // namespace magazine
