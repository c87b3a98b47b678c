#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "magazine/options.h"
#include "replay/reader/trace_format.h"

namespace magazine::replay {

enum class LimitKind { kCount, kHeft };

struct Options {
  LimitKind limit_kind = LimitKind::kCount;
  std::vector<uint64_t> limits;  // ascending
  std::vector<Policy> policies = {Policy::kLru};
  std::vector<std::string> files;
  std::vector<double> costs;  // of a miss: one for each file, or none
  TraceFormat format;
  std::string svg_path;
  bool json = false;
  bool help = false;
};

// Throws UsageError.
Options parse_options(std::span<const std::string> arguments);

std::string_view usage();

const char* name_of(LimitKind kind);
const char* name_of(Policy policy);

}  // namespace magazine::replay
