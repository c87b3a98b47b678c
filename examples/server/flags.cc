#include "server/flags.h"

#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"

namespace example {

absl::StatusOr<Flags> parse_flags(const std::vector<std::string>& arguments) {
  Flags flags;
  for (size_t i = 0; i < arguments.size(); ++i) {
    auto [name, value] =
        std::pair<std::string, std::string>(absl::StrSplit(arguments[i], absl::MaxSplits('=', 1)));
    if (name == "--help" || name == "-h") return Flags{.help = true};
    if (name != "--port" && name != "--folder" && name != "--redis" && name != "--cache-dir") {
      return absl::InvalidArgumentError("unknown argument " + name);
    }
    if (name == arguments[i] && i + 1 < arguments.size()) value = arguments[++i];
    if (value.empty()) return absl::InvalidArgumentError(name + " needs a value");
    if (name == "--folder") {
      flags.folder = value;
    } else if (name == "--cache-dir") {
      flags.cache_dir = value;
    } else if (name == "--redis") {
      flags.redis = RedisAddress::parse(value);
      if (!flags.redis) {
        return absl::InvalidArgumentError(
            "--redis takes HOST:PORT or [IPV6]:PORT, with a port from 1 to 65535, not " + value);
      }
    } else if (!absl::SimpleAtoi(value, &flags.port) || flags.port < 0 || flags.port > 65535) {
      return absl::InvalidArgumentError("--port takes a number from 0 to 65535, not " + value);
    }
  }
  return flags;
}

}  // namespace example
