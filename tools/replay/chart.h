#pragma once

#include <span>
#include <string>

#include "replay/options.h"
#include "replay/results.h"

namespace magazine::replay {

// Hit ratio against limit as an SVG document: a panel for each file, a line for each policy.
std::string svg_chart(const Options& options, std::span<const Run> runs);

}  // namespace magazine::replay
