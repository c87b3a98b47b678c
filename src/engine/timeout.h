#pragma once

#include <algorithm>
#include <chrono>
#include <thread>

#include "magazine/duration.h"
#include "sync/test_hooks.h"

namespace magazine::internal {

// Timeouts bound real waiting, so they ignore PoolOptions::clock.
inline std::chrono::steady_clock::time_point deadline_after(Duration timeout) {
  // As good as for ever, and far from overflowing the clock.
  constexpr std::chrono::nanoseconds kLongest = std::chrono::years(100);
  return std::chrono::steady_clock::now() + std::min(timeout.nanoseconds(), kLongest);
}

// Returns when `condition` is true or the time is up. Polling keeps lookups and releases free of
// the duty to wake someone.
template <class Condition>
void poll_until(Duration timeout, Condition condition) {
  constexpr std::chrono::microseconds kLongestNap{2000};
  if (condition()) return;
  const auto deadline = deadline_after(timeout);
  for (std::chrono::microseconds nap{10}; std::chrono::steady_clock::now() < deadline;
       nap = std::min(2 * nap, kLongestNap)) {
    if (!yield_blocked("close.wait")) std::this_thread::sleep_for(nap);
    if (condition()) return;
  }
}

}  // namespace magazine::internal
