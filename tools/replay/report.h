#pragma once

#include <span>
#include <string>

#include "replay/options.h"
#include "replay/results.h"

namespace magazine::replay {

std::string table_report(const Options& options, std::span<const Run> runs);
std::string json_report(const Options& options, std::span<const Run> runs);

}  // namespace magazine::replay
