// The server's command line.

#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/redis_connection.h"

namespace example {

inline constexpr const char* kUsage =
    R"(Usage: magazine_server [--port N] [--folder PATH] [--redis HOST:PORT] [--cache-dir PATH]
  --port       On 127.0.0.1. The default is 8080; 0 takes any free port.
  --folder     What /files/ serves. The default is this example's source code.
  --redis      Keeps logins in this Redis, so that several servers share them.
  --cache-dir  Keeps query results in this folder, so that the next run starts warm.
)";

struct Flags {
  int port = 8080;
  std::string folder = std::filesystem::path(__FILE__).parent_path();
  std::optional<RedisAddress> redis = std::nullopt;
  bool help = false;
  std::optional<std::string> cache_dir = std::nullopt;
};

// The arguments are those after the program's name.
absl::StatusOr<Flags> parse_flags(const std::vector<std::string>& arguments);

}  // namespace example
