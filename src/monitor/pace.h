#pragma once

#include <chrono>
#include <cstdint>

#include "monitor/governor.h"
#include "monitor/instant.h"

namespace magazine::internal {

// When the next look is due: after this time, or once inserts have brought this many bytes.
struct Pace {
  static constexpr std::chrono::milliseconds kLongestWait{100};

  Pace(const Look& look, uint64_t ceiling);

  Interval wait;
  uint64_t quota;
};

}  // namespace magazine::internal
