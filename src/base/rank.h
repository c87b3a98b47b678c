#pragma once

#include <cstdint>
#include <limits>

namespace magazine::internal {

// A place in some order: a stamp, or a time in nanoseconds. The lowest comes first.
using Rank = int64_t;
inline constexpr Rank kNever = std::numeric_limits<Rank>::max();

// Multiplying by it scatters neighbouring numbers over the high bits.
inline constexpr uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;

}  // namespace magazine::internal
