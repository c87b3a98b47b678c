#include "sync/pool_mutex.h"

#include <algorithm>
#include <thread>

namespace magazine::internal {
namespace {

// The lock is held for a fraction of a microsecond, so a waiter retries soon, and then less often
// so that many waiters do not keep its line in flight. A pause is some tens of nanoseconds.
constexpr int kMostPausesPerAttempt = 16;

// Past this the holder is probably descheduled, and spinning would only keep it off the core.
constexpr int kAttempts = 40;

void pause() {
#if defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("isb");
#endif
}

}  // namespace

void PoolMutex::lock_contended() {
  while (yield_blocked("lock.wait")) {
    if (mutex_.try_lock()) return;
  }
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    const int pauses = std::min(1 + (attempt / 2), kMostPausesPerAttempt);
    for (int i = 0; i < pauses; ++i) pause();
    if (mutex_.try_lock()) return;
  }
  ++sleepers_;
  mutex_.lock();
  --sleepers_;
}

void PoolMutex::let_sleepers_in() const {
  // Bounded, or a steady stream of them would stop the job.
  constexpr int kMostYields = 100;
  for (int i = 0; i < kMostYields && sleepers_ != 0; ++i) std::this_thread::yield();
}

}  // namespace magazine::internal
