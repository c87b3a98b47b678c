#include "support/traces.h"

#include <cstdio>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <memory>
#include <sstream>
#include <string>

#include "absl/container/flat_hash_map.h"

namespace magazine::test {
namespace {

std::string read_text(const std::filesystem::path& path) {
  if (path.extension() != ".xz") {
    std::ifstream file(path);
    return {std::istreambuf_iterator<char>(file), {}};
  }
  const std::string command = "xz -dc '" + path.string() + "'";
  const auto close = [](FILE* file) { pclose(file); };
  const std::unique_ptr<FILE, decltype(close)> pipe(popen(command.c_str(), "r"));
  std::string text;
  if (pipe == nullptr) return text;
  std::string block(1 << 16, '\0');
  while (const size_t size = std::fread(block.data(), 1, block.size(), pipe.get())) {
    text.append(block, 0, size);
  }
  return text;
}

}  // namespace

Trace shared_trace(std::string_view file) {
  const auto path = std::filesystem::path(MAGAZINE_SHARED_DIR) / "traces" / file;
  if (!std::filesystem::exists(path)) return {};
  absl::flat_hash_map<std::string, uint64_t> numbers;
  Trace requests;
  std::istringstream lines(read_text(path));
  for (std::string line; std::getline(lines, line);) {
    const size_t space = line.find(' ');
    const uint64_t key = numbers.try_emplace(line.substr(0, space), numbers.size()).first->second;
    requests.push_back({key, space == std::string::npos ? 1 : std::stoull(line.substr(space))});
  }
  return requests;
}

}  // namespace magazine::test
