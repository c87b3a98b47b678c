// Waiting for another thread that has no duty to wake anyone.

#pragma once

#include <chrono>

#include "magazine/duration.h"

namespace magazine::internal {

// Timeouts bound real waiting, so they ignore PoolOptions::clock.
using Deadline = std::chrono::steady_clock::time_point;

Deadline deadline_after(Duration timeout);
inline bool has_passed(Deadline deadline) { return std::chrono::steady_clock::now() >= deadline; }

// Spins while the other thread is probably running, and then sleeps, a little longer each time. It
// never yields, which could cost a timeslice, and is no cancellation point.
class Backoff {
 public:
  // `point` names the wait to a test's scheduler.
  explicit Backoff(const char* point,
                   std::chrono::microseconds longest_nap = std::chrono::microseconds(200))
      : point_(point), longest_nap_(longest_nap) {}

  void wait();
  bool has_slept() const { return nap_.count() != 0; }

 private:
  const char* point_;
  std::chrono::microseconds longest_nap_;
  std::chrono::microseconds nap_{0};
  int spins_ = 0;
};

void nap(std::chrono::microseconds time);

}  // namespace magazine::internal
