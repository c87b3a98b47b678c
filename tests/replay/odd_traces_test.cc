// The same 80 requests, in the forms in which people log them. With room for 5, LRU hits 44.

#include <gmock/gmock.h>

#include <filesystem>
#include <string>
#include <vector>

#include "replay/replay_fixture.h"

namespace magazine::replay {
namespace {

using testing::AllOf;
using testing::HasSubstr;

class OddTraces : public ReplayFixture {
 protected:
  void SetUp() override {
    ReplayFixture::SetUp();
    if (!std::filesystem::exists(odd(""))) GTEST_SKIP() << "no " << odd("");
  }

  static std::string odd(const std::string& name) {
    return MAGAZINE_SHARED_DIR "/odd-traces/" + name;
  }

  // Returns the resident heft.
  static int expect_44_hits(const std::string& name, std::vector<std::string> options = {}) {
    options.insert(options.end(), {"--count=5", odd(name)});
    const nlohmann::json total = runs_of(options)[0]["total"];
    EXPECT_EQ(total["requests"], 80) << name;
    EXPECT_EQ(total["hits"], 44) << name;
    return total["resident_heft"];
  }
};

TEST_F(OddTraces, ThoseThatAreUnambiguousNeedNoOption) {
  const int heft = expect_44_hits("titled.csv");
  EXPECT_GT(heft, 0);
  for (const char* name : {"access.log", "events.jsonl", "pipes.txt"}) {
    EXPECT_EQ(expect_44_hits(name), heft) << name;
  }
  EXPECT_EQ(expect_44_hits("status.csv"), 0);
  EXPECT_EQ(expect_44_hits("verb-then-key.txt"), 0);
}

TEST_F(OddTraces, TheOthersNameTheDoubtAndTheOption) {
  EXPECT_THAT(run({"--count=5", odd("time-then-key.csv")}).messages,
              AllOf(HasSubstr("never repeat"), HasSubstr("--key-column 2")));
  EXPECT_EQ(expect_44_hits("time-then-key.csv", {"--key-column=2"}), 0);

  EXPECT_THAT(run({"--count=5", odd("two-ids.csv")}).messages,
              HasSubstr("\"client_id\", \"objectName\"; pass --key-column"));
  EXPECT_EQ(expect_44_hits("two-ids.csv", {"--key-column=objectName"}),
            expect_44_hits("titled.csv"));
}

TEST_F(OddTraces, RepeatsAndVerbsAreNamedUntilTheyAreApplied) {
  const std::string trace = odd("repeats-and-verbs.csv");
  EXPECT_THAT(run({"--count=5", trace}).messages,
              AllOf(HasSubstr("--repeat-column \"op_count\""), HasSubstr("--verb-column \"op\"")));
  const nlohmann::json total =
      runs_of({"--count=5", "--repeat-column=op_count", "--verb-column=op", trace})[0]["total"];
  EXPECT_EQ(total["requests"], 74);
  EXPECT_EQ(total["hits"], 53);
}

}  // namespace
}  // namespace magazine::replay
