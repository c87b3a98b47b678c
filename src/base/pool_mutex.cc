#include "base/pool_mutex.h"

#include <algorithm>
#include <chrono>

#include "base/processor.h"
#include "base/waiting.h"

namespace magazine::internal {
namespace {

// A waiter retries soon, and then less often so that many waiters do not keep the line in flight.
constexpr int kMostPausesPerAttempt = 16;

// Some tens of microseconds, which is longer than a batch.
constexpr int kAttempts = 100;

// A spinner that has not come by then is descheduled.
constexpr int kPausesToGiveWay = 8 * kMostPausesPerAttempt;

constexpr std::chrono::microseconds kNapBetweenSpins{50};

constinit thread_local bool is_urgent_thread = false;

}  // namespace

void PoolMutex::make_thread_urgent() { is_urgent_thread = true; }

void PoolMutex::lock_contended() {
  while (yield_blocked("lock.wait")) {
    if (mutex_.try_lock()) return;
  }
  if (spin()) return;
  std::unique_lock first_sleeper(sleepers_, std::defer_lock);
  if (!is_urgent_thread) first_sleeper.lock();
  while (!spin()) nap(kNapBetweenSpins);
}

bool PoolMutex::spin() {
  ++spinners_;
  bool locked = mutex_.try_lock();
  for (int attempt = 0; attempt < kAttempts && !locked; ++attempt) {
    for (int i = std::min(1 + (attempt / 2), kMostPausesPerAttempt); i > 0; --i) pause_briefly();
    locked = mutex_.try_lock();
  }
  --spinners_;
  return locked;
}

void PoolMutex::give_way() const {
  const uint32_t before = turns();
  for (int i = 0; i < kPausesToGiveWay && spinners_ != 0 && turns() == before; ++i) pause_briefly();
}

}  // namespace magazine::internal
