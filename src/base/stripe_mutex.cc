#include "base/stripe_mutex.h"

#include <algorithm>
#include <chrono>
#include <thread>

#include "base/processor.h"
#include "base/test_hooks.h"
#include "base/waiting.h"

namespace magazine::internal {
namespace {

// A waiter retries soon, and then less often so that many waiters do not keep the line in flight.
constexpr int kMostPausesPerAttempt = 16;

// Some tens of microseconds, which is longer than a batch.
constexpr int kAttempts = 100;

// A few microseconds, which is longer than many inserts.
constexpr int kAttemptsPerYield = 20;
constexpr int kMostYields = 50;

// A spinner that has not come by then is descheduled.
constexpr int kPausesToGiveWay = 8 * kMostPausesPerAttempt;

constexpr std::chrono::microseconds kNapBetweenSpins{50};

constinit thread_local bool is_urgent_thread = false;

}  // namespace

void StripeMutex::make_thread_urgent() { is_urgent_thread = true; }

void StripeMutex::lock_contended(Wait wait) {
  while (yield_blocked("lock.wait")) {
    if (try_take()) return;
  }
  for (int yields = 0; wait == Wait::kYielding && yields < kMostYields; ++yields) {
    if (spin(kAttemptsPerYield)) return;
    std::this_thread::yield();
  }
  if (spin(kAttempts)) return;
  std::unique_lock first_sleeper(sleepers_, std::defer_lock);
  if (!is_urgent_thread) first_sleeper.lock();
  while (!spin(kAttempts)) nap(kNapBetweenSpins);
}

bool StripeMutex::spin(int attempts) {
  ++spinners_;
  bool locked = false;
  for (int attempt = 0; attempt < attempts && !locked; ++attempt) {
    for (int i = std::min(1 + (attempt / 2), kMostPausesPerAttempt); i > 0; --i) pause_briefly();
    locked = !is_locked_ && try_take();
  }
  --spinners_;
  return locked;
}

void StripeMutex::give_way() const {
  for (int i = 0; i < kPausesToGiveWay && spinners_ != 0 && !is_locked_; ++i) pause_briefly();
}

}  // namespace magazine::internal
