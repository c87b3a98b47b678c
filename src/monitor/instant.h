#pragma once

#include <chrono>

namespace magazine::internal {

// The parts of the monitor are told the time, so that tests can drive them step by step.
using Instant = std::chrono::steady_clock::time_point;
using Interval = std::chrono::steady_clock::duration;
using Seconds = std::chrono::duration<double>;

}  // namespace magazine::internal
