#include "replay/reader/trace_reader.h"

#include <gmock/gmock.h>

#include <bit>
#include <string>
#include <string_view>

#include "replay/trace_reading_fixture.h"

namespace magazine::replay {
namespace {

using namespace std::string_literals;
using testing::AllOf;
using testing::HasSubstr;

std::string utf16_file(std::u16string_view text, std::endian order) {
  std::string bytes;
  for (const char16_t unit : u"\uFEFF" + std::u16string(text)) {
    bytes += static_cast<char>(order == std::endian::big ? unit >> 8 : unit);
    bytes += static_cast<char>(order == std::endian::big ? unit : unit >> 8);
  }
  return bytes;
}

TEST_F(TraceReading, EveryWayOfSavingATraceReadsAlike) {
  for (const char* bytes : {
           "a 1\nb 20\n",
           "a 1\nb 20",
           "a 1\r\nb 20\r\n",
           "a 1\rb 20\r",
           "\uFEFFa 1\n\uFEFFb 20\n",
           "\n\na 1\n \t\n\nb 20\n\n",
           "  a    1 \n  b   20\u00A0\n",
           "a,1\nb,20\n",
           "a, 1\nb , 20\n",
           "a,1,,\n,,,\nb,20,,\n",
           "a;1\nb;20\n",
           "a\t1\nb\t20\n",
           "\"a\",\"1\"\n\"b\",\"20\"\n",
           "a,1.0\nb,20.00\n",
       }) {
    EXPECT_EQ(read(bytes), "a=1|b=20|") << bytes;
    EXPECT_EQ(notes(), "") << bytes;
  }
}

TEST_F(TraceReading, HeadersAreSkippedWithANote) {
  for (const char* bytes : {
           "key heft\na 1\nb 20\n",
           "\uFEFF\"Key\",\"Heft\"\r\na,1\r\nb,20\r\n",
           "Object ID\tSize (bytes)\na\t1\nb\t20\n",
           "Schl\u00FCssel;Gr\u00F6\u00DFe\na;1\nb;20\n",
           "size,name\n1,a\n20,b\n",
           "time,id,cache_key,bytes\n9:00,7,a,1\n9:01,8,b,20\n",
           "sep=;\n# From Monday\nkey;heft\na;1\nb;20\n",
       }) {
    EXPECT_EQ(read(bytes), "a=1|b=20|") << bytes;
    EXPECT_THAT(notes(), HasSubstr("a header")) << bytes;
  }
  EXPECT_EQ(read("key\na\nb\n"), "a|b|");
  EXPECT_EQ(read("Cache key\na\nb\n"), "a|b|");
  EXPECT_EQ(read("product\n1\n2\n"), "1|2|");
  EXPECT_EQ(read("timestamp,key\n1000,7\n1001,8\n"), "7|8|");
}

TEST_F(TraceReading, AFirstKeyThatIsAWordIsARequest) {
  EXPECT_EQ(read("alice\nbob\nalice\n"), "alice|bob|alice|");
  EXPECT_EQ(read("home\n1\nhome\n"), "home|1|home|");
  EXPECT_EQ(read("key 5\nb 6\n"), "key=5|b=6|");
  EXPECT_EQ(read("#fff\n#000\n"), "#fff|#000|");
  EXPECT_EQ(notes(), "");
}

TEST_F(TraceReading, TheUserHasTheLastWordOnTheHeader) {
  EXPECT_THAT(read("key\nlock\nkey\n"), HasSubstr(":3: the header appears again"));
  EXPECT_EQ(read("key\nlock\nkey\n", {.separator = {}, .has_header = false}), "key|lock|key|");
  EXPECT_EQ(read("word\nlock\n", {.separator = {}, .has_header = true}), "lock|");
}

TEST_F(TraceReading, KeysKeepTheirOwnPunctuation) {
  EXPECT_EQ(read("\"a,b\",1\n\"say \"\"hi\"\"\",2\n"), "a,b=1|say \"hi\"=2|");
  EXPECT_EQ(read("New York, NY\t1\nRome, 12\t2\n"), "New York, NY=1|Rome, 12=2|");
  EXPECT_EQ(read("New York,1\nRoute 66,2\n"), "New York=1|Route 66=2|");
  EXPECT_EQ(read("1,2 30\n4,5 60\n"), "1,2=30|4,5=60|");
  EXPECT_EQ(read("/a\n/b,c\n/d\n"), "/a|/b,c|/d|");
  EXPECT_EQ(read("caf\xE9\n007\n"), "caf\xE9|007|");
  EXPECT_EQ(read("{\"a\": 1, \"b\": 2}\n\"x\n", {.separator = kNone, .has_header = {}}),
            "{\"a\": 1, \"b\": 2}|\"x|");
}

TEST_F(TraceReading, AmbiguousLinesAreNeverReadSilently) {
  EXPECT_THAT(read("/a\n/b\n/c?ids=1,2\n"), AllOf(HasSubstr(":3: "), HasSubstr("--separator")));
  EXPECT_THAT(read("a 1,234\nb 2,345\nc 500\n"), HasSubstr("trace.txt:"));
  EXPECT_THAT(read("1,2,3\n4,5,6\n"), HasSubstr(":1: \"1,2,3\" has 3 columns"));
  EXPECT_THAT(read("id,url,size\n1,/a,3\n"), HasSubstr("cannot tell which columns"));
  EXPECT_EQ(read("Rome\nRoute 66\nOslo\n"), "Rome|Route=66|Oslo|");
  EXPECT_THAT(notes(), HasSubstr(":2: some lines end in a heft and some do not"));
  EXPECT_EQ(read("a,1\nTotal,1\n"), "a=1|Total=1|");
  EXPECT_THAT(notes(), HasSubstr(":2: read as a request"));
  EXPECT_THAT(read("a\t1\nb\t2,345\nc\t3,456\n"), HasSubstr(":2: the heft \"2,345\""));
}

TEST_F(TraceReading, ABadLineIsNamedWithItsCause) {
  const std::pair<std::string, std::string> cases[] = {
      {"b,-5", "is negative"},
      {"b,1.5", "not a whole number"},
      {"b,1.000", "not a whole number"},
      {"b,1e3", "not a whole number"},
      {"b,many", "not a whole number"},
      {"b,18446744073709551616", "64 bits"},
      {",5", "has no key"},
      {"\"b,5", "misplaced quote"},
      {"\"b\"c,5", "misplaced quote"},
      {"b,5,6", "3 columns"},
      {"b\x1B[2J,5", "0x1B is not text"},
      {std::string(2 << 20, 'b'), "longer than 1 MiB"},
  };
  for (const auto& [line, cause] : cases) {
    EXPECT_THAT(read("a,1\r\n\r\n" + line + "\r\nc,2\r\n"),
                AllOf(HasSubstr("trace.txt:3: "), HasSubstr(cause)));
  }
  EXPECT_THAT(read("a,-5\nb,1\n"), HasSubstr(":1: the heft \"-5\" is negative"));
  EXPECT_THAT(read("7,x\n8,1\n"), HasSubstr(":1: the heft \"x\""));
  EXPECT_EQ(read("a,18446744073709551615\n"), "a=18446744073709551615|");
}

TEST_F(TraceReading, AFileThatIsNoTraceIsNamedForWhatItIs) {
  EXPECT_THAT(read(""), HasSubstr("trace.txt: holds no requests"));
  EXPECT_THAT(read("key,heft\n\n"), HasSubstr("holds no requests"));
  EXPECT_THAT(read("\x1F\x8B\x08"), HasSubstr("gzip -dc"));
  EXPECT_THAT(read("\xFD\x37zXZ\0"s), HasSubstr("xz -dc"));
  EXPECT_THAT(read("PK\x03\x04"), HasSubstr("spreadsheet"));
  EXPECT_THAT(read("a\0\n\0"s), HasSubstr("UTF-16 without a byte order mark"));
  EXPECT_THAT(read_file(path_of("")), HasSubstr("Is a directory"));
  EXPECT_THAT(read_file(path_of("absent")), HasSubstr("absent: cannot open: No such file"));
}

TEST_F(TraceReading, Utf16IsDecoded) {
  for (const std::endian order : {std::endian::little, std::endian::big}) {
    EXPECT_EQ(read(utf16_file(u"key\theft\r\n\u00E9\t1\r\n\U0001F600\t2\r\n", order)),
              "\u00E9=1|\U0001F600=2|");
    EXPECT_THAT(read(utf16_file(u"a\nb", order) + "c"), HasSubstr(":2: broken character"));
    EXPECT_THAT(read(utf16_file(u"a\n\xD800z\n", order)), HasSubstr(":2: broken character"));
  }
}

// Lines of odd lengths put every one of their bytes on the edge of some block.
TEST_F(TraceReading, BlockEdgesSplitNeitherCharactersNorLineEndings) {
  constexpr int kLines = 70'000;
  EXPECT_THAT(read(repeated_text("1\r\n", kLines) + "1 x"), HasSubstr(":70001: "));

  std::u16string text;
  for (int i = 0; i < kLines; ++i) text += u"\U0001F600\n";
  EXPECT_TRUE(read(utf16_file(text, std::endian::little)) == repeated_text("\U0001F600|", kLines));
}

}  // namespace
}  // namespace magazine::replay
