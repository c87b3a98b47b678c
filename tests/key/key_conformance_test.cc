#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <sstream>
#include <string>

#include "magazine/key.h"

namespace magazine {
namespace {

namespace fs = std::filesystem;

std::string key_example_text(const fs::path& path) {
  std::ostringstream text;
  text << std::ifstream(path, std::ios::binary).rdbuf();
  return text.str();
}

void expect_canonical_text(const std::string& text, const std::string& expected) {
  SCOPED_TRACE(text);
  const absl::StatusOr<Key> key = Key::parse(text);
  ASSERT_TRUE(key.ok()) << key.status();
  EXPECT_EQ(key->str(), expected);
  EXPECT_EQ(*key, Key::parse(expected).value());
  EXPECT_EQ(*key, Key(nlohmann::json::parse(text)));
  EXPECT_EQ(*key, Key(nlohmann::ordered_json::parse(text)));
}

TEST(KeyConformance, AgreesWithTheCanonicalizePackage) {
  const fs::path path = fs::path(MAGAZINE_SHARED_DIR) / "conformance" / "keys.jsonl";
  if (!fs::exists(path)) GTEST_SKIP() << path << " is absent";
  std::ifstream file(path);
  size_t examples = 0;
  for (std::string line; std::getline(file, line); ++examples) {
    const auto example = nlohmann::json::parse(line);
    expect_canonical_text(example.at("key").get<std::string>(),
                          example.at("expect").get<std::string>());
  }
  EXPECT_GT(examples, 0U);
}

TEST(KeyConformance, AgreesWithTheExamplesOfRfc8785) {
  const fs::path folder = fs::path(MAGAZINE_SHARED_DIR) / "rfc8785";
  if (!fs::exists(folder)) GTEST_SKIP() << folder << " is absent";
  size_t examples = 0;
  for (const fs::directory_entry& input : fs::directory_iterator(folder / "input")) {
    expect_canonical_text(key_example_text(input.path()),
                          key_example_text(folder / "output" / input.path().filename()));
    ++examples;
  }
  EXPECT_GT(examples, 0U);
}

}  // namespace
}  // namespace magazine
