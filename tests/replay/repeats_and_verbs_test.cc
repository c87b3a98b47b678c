#include <gmock/gmock.h>

#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "replay/replay_fixture.h"

namespace magazine::replay {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

class RepeatsAndVerbs : public ReplayFixture {
 protected:
  // "hits/requests", or the error.
  std::string score(const std::string& trace, std::vector<std::string> options,
                    const std::string& limit = "--count=2") {
    options.insert(options.end(), {limit, "--json", save(trace)});
    const Outcome outcome = run(options);
    messages = outcome.messages;
    if (outcome.status != 0) return messages;
    total = nlohmann::json::parse(outcome.results)["runs"][0]["total"];
    return total["hits"].dump() + "/" + total["requests"].dump();
  }

  const std::vector<std::string> both = {"--repeat-column=count", "--verb-column=op"};
  std::string messages;
  nlohmann::json total;
};

TEST_F(RepeatsAndVerbs, ApplyInEveryFormOfTable) {
  const std::string rows = "get,a,3,10\nSET,b,5,20\nGet,b,2,20\ndelete,a,1,10\ngets,a,1,10\n";
  EXPECT_EQ(score("op,key,count,size\n" + rows, both), "4/6");
  EXPECT_THAT(messages, Not(HasSubstr("each line counts")));
  EXPECT_EQ(total["resident_heft"], 30);
  EXPECT_EQ(score("op,key,count,size\n" + rows, {"--repeat-column=COUNT"}), "10/12");
  EXPECT_EQ(score("op,key,count,size\n" + rows, {"--verb-column=1"}), "1/3");
  EXPECT_EQ(score(rows, {"--repeat-column=3", "--verb-column=1"}), "4/6");
  EXPECT_EQ(total["resident_heft"], 30);
  EXPECT_EQ(score(rows, {"--repeat-column=3", "--verb-column=1", "--key-column=2"}), "4/6");
  EXPECT_EQ(total["resident_heft"], 30);
  EXPECT_THAT(score(rows, {"--verb-column=1"}), HasSubstr("pass --key-column"));
}

TEST_F(RepeatsAndVerbs, AColumnOfRepeatsIsNeitherKeyNorHeft) {
  for (const char* trace : {"name,n\na,3\nb,2\n", "a 3\nb 2\n", "a|3\nb|2\n"}) {
    EXPECT_EQ(score(trace, {"--repeat-column=2"}), "3/5") << trace;
    EXPECT_EQ(total["resident_heft"], 0);
  }
  EXPECT_EQ(score("      3 7\n      2 8\n", {"--repeat-column=1"}), "3/5") << "from uniq -c";
  EXPECT_THAT(score("a,3\n", {"--repeat-column=2", "--heft-column=2"}),
              HasSubstr("--heft-column and --repeat-column are the same column"));
}

TEST_F(RepeatsAndVerbs, ApplyInJsonLines) {
  const std::string trace = R"({"key": "a", "op": "GET", "count": 3}
{"key": "a", "op": "DEL", "count": "1"}
{"key": "a", "op": "hget", "count": 2.0}
)";
  EXPECT_EQ(score(trace, both), "3/5");
  EXPECT_THAT(score(trace + R"({"key": "a", "op": "GET"})", both),
              HasSubstr("trace.txt:4: the repeat count \"\""));
  EXPECT_EQ(score(trace, {}), "2/3");
  EXPECT_THAT(messages,
              AllOf(HasSubstr("--repeat-column \"count\""), HasSubstr("--verb-column \"op\"")));
}

TEST_F(RepeatsAndVerbs, MethodsThatChangeAResourceEraseItInAnAccessLog) {
  const auto line = [](const char* method) {
    return absl::StrCat("::1 - - [03/Mar/2026:10:00:00 +0000] \"", method,
                        " /a HTTP/1.1\" 200 5\n");
  };
  for (const char* method : {"POST", "PUT", "PATCH", "DELETE"}) {
    const std::string log =
        line("GET") + line("OPTIONS") + line("HEAD") + line(method) + line("GET");
    EXPECT_EQ(score(log, {"--verb-column=method"}), "1/3") << method;
    EXPECT_EQ(score(log, {}), "4/5");
    EXPECT_THAT(messages, HasSubstr("trace.txt:2: each line counts as a read"));
  }
  EXPECT_EQ(score(line("GET") + line("HEAD"), {}), "1/2");
  EXPECT_THAT(messages, Not(HasSubstr("--verb-column")));
}

TEST_F(RepeatsAndVerbs, ColumnsThatAreNotAppliedAreNamed) {
  score("key,action,hitCount,byte_count\na,get,1,5\nb,add,1,5\n", {"--header=yes"});
  EXPECT_THAT(messages, AllOf(HasSubstr("--verb-column \"action\""),
                              HasSubstr("--repeat-column \"hitCount\""), Not(HasSubstr("byte"))));
  score("a,9,gets,7\nb,9,set,7\n", {"--key-column=1"});
  EXPECT_THAT(messages, HasSubstr("--verb-column 3"));
  score("key,count\na,3\n", {});
  EXPECT_THAT(messages, HasSubstr("--repeat-column \"count\""));
  score("key,count\na,3\n", {"--heft-column=count"});
  EXPECT_THAT(messages, Not(HasSubstr("--repeat-column")));
}

TEST_F(RepeatsAndVerbs, ABadOneStopsAtItsLine) {
  const std::string start = "key,op,count\na,GET,1\n";
  for (const std::string count : {"", "0", "-1", "1.5", "many", "18446744073709551616"}) {
    EXPECT_THAT(score(absl::StrCat(start, "a,GET,", count), both),
                HasSubstr(absl::StrCat("trace.txt:3: the repeat count \"", count, "\" is not")));
  }
  EXPECT_THAT(score(start + "a,FROB,1", both),
              HasSubstr("trace.txt:3: the verb \"FROB\" is unknown"));
  EXPECT_THAT(score(start + "a,,1", both), HasSubstr("trace.txt:3: the verb \"\""));
  EXPECT_THAT(score(start + "a,GET,18446744073709551615", both),
              HasSubstr("trace.txt:3: the repeats add up"));
  EXPECT_THAT(score(start, {"--verb-column=kind"}), HasSubstr("\"kind\": no such column"));
}

TEST_F(RepeatsAndVerbs, AHugeCountTakesNoTimeAndHitsOnlyWhatFits) {
  const std::string trace =
      "key,op,count,size\na,GET,1000000000000000,10\nb,SET,1000000000000000,1\nb,DEL,1,\n";
  EXPECT_EQ(score(trace, both, "--heft=10"), "999999999999999/1000000000000000");
  EXPECT_THAT(messages, Not(HasSubstr("some lines")));
  EXPECT_EQ(score(trace, both, "--heft=9"), "0/1000000000000000");
}

TEST_F(RepeatsAndVerbs, ATraceWithoutReadsHasARatioOfZero) {
  for (const std::string verb : {"SET", "DELETE"}) {
    EXPECT_EQ(score("key,op,count\na," + verb + ",1\n", both), "0/0");
    EXPECT_EQ(total["hit_ratio"], 0);
    EXPECT_THAT(messages, HasSubstr("holds no reads"));
    EXPECT_THAT(run({"--count=2", "--verb-column=op", path_of("trace.txt")}).results,
                HasSubstr(" 0.00%"));
  }
}

}  // namespace
}  // namespace magazine::replay
