#pragma once

#include <gtest/gtest.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <sstream>
#include <string>
#include <vector>

#include "replay/command.h"

namespace magazine::replay {

// Gives each test a folder for its traces, and runs the command as main() does.
class ReplayFixture : public testing::Test {
 protected:
  struct Outcome {
    int status = 0;
    std::string results;
    std::string messages;
  };

  void SetUp() override { ASSERT_NE(mkdtemp(folder_.data()), nullptr); }
  void TearDown() override { std::filesystem::remove_all(folder_); }

  std::string path_of(const std::string& name) const { return folder_ + "/" + name; }

  std::string save(const std::string& bytes, const std::string& name = "trace.txt") const {
    const std::filesystem::path path = path_of(name);
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path, std::ios::binary) << bytes;
    return path;
  }

  static Outcome run(const std::vector<std::string>& arguments, std::ostream* progress = nullptr) {
    std::ostringstream results;
    std::ostringstream messages;
    const int status =
        run_command(arguments, {.results = &results, .messages = &messages, .progress = progress});
    return {status, results.str(), messages.str()};
  }

  static nlohmann::json runs_of(std::vector<std::string> arguments) {
    arguments.emplace_back("--json");
    const Outcome outcome = run(arguments);
    EXPECT_EQ(outcome.status, 0) << outcome.messages;
    return nlohmann::json::parse(outcome.results).at("runs");
  }

 private:
  std::string folder_ = testing::TempDir() + "magazine-replay-XXXXXX";
};

}  // namespace magazine::replay
