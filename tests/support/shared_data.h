#pragma once

#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <string>
#include <vector>

namespace magazine::test {

// The lines of a file in ../shared/conformance. Empty where that folder is absent.
inline std::vector<nlohmann::json> conformance_steps(const std::string& name) {
  std::ifstream file(std::filesystem::path(MAGAZINE_SHARED_DIR) / "conformance" / name);
  std::vector<nlohmann::json> steps;
  for (std::string line; std::getline(file, line);) steps.push_back(nlohmann::json::parse(line));
  return steps;
}

}  // namespace magazine::test
