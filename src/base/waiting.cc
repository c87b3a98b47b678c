#include "base/waiting.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <ctime>

#include "base/processor.h"
#include "base/test_hooks.h"

namespace magazine::internal {
namespace {

constexpr int kSpins = 16;  // A few microseconds in all.

// Each is longer than the one before.
void nth_spin(int nth) {
  for (int i = 0; i < nth; ++i) pause_briefly();
}

}  // namespace

Deadline deadline_after(Duration timeout) {
  // As good as for ever, and far from overflowing the clock.
  constexpr std::chrono::nanoseconds kLongest = std::chrono::years(100);
  return std::chrono::steady_clock::now() + std::min(timeout.nanoseconds(), kLongest);
}

void Backoff::wait() {
  if (yield_blocked(point_)) return;
  if (++spins_ <= kSpins) return nth_spin(spins_);
  nap_ = std::min((2 * nap_) + std::chrono::microseconds(10), longest_nap_);
  nap(nap_);
}

// The C library's wrapper would be a cancellation point.
void nap(std::chrono::microseconds time) {
  const timespec length{.tv_sec = 0, .tv_nsec = std::chrono::nanoseconds(time).count()};
  syscall(SYS_clock_nanosleep, CLOCK_MONOTONIC, 0, &length, nullptr);
}

}  // namespace magazine::internal
