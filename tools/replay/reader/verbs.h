#pragma once

#include <string_view>

#include <absl/status/statusor.h>

#include "replay/reader/request_parser.h"

namespace magazine::replay {

// What a command of memcached or Redis, or a method of HTTP, does to a cache. Case does not matter.
absl::StatusOr<Verb> parse_verb(std::string_view word);

}  // namespace magazine::replay
