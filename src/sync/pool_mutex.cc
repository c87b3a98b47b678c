#include "sync/pool_mutex.h"

namespace magazine::internal {
namespace {

// Handing the lock to another core costs more than the work done under it, because the lists and
// totals move too. A waiter therefore stays away for some microseconds at a time, which lets the
// holder do a run of misses with those lines in its own cache.
constexpr int kPausesPerAttempt = 256;

// Past this the holder is probably descheduled, and spinning would only keep it off the core.
constexpr int kAttempts = 8;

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
    for (int i = 0; i < kPausesPerAttempt; ++i) pause();
    if (mutex_.try_lock()) return;
  }
  mutex_.lock();
}

}  // namespace magazine::internal
