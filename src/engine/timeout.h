#pragma once

#include <algorithm>
#include <chrono>

#include "magazine/duration.h"

namespace magazine::internal {

// Timeouts bound real waiting, so they ignore PoolOptions::clock.
inline std::chrono::steady_clock::time_point deadline_after(Duration timeout) {
  // As good as for ever, and far from overflowing the clock.
  constexpr std::chrono::nanoseconds kLongest = std::chrono::years(100);
  return std::chrono::steady_clock::now() + std::min(timeout.nanoseconds(), kLongest);
}

}  // namespace magazine::internal
