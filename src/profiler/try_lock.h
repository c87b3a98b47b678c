#pragma once

#include <atomic>

#include "base/waiting.h"
#include "magazine/internal/tsan.h"

namespace magazine::internal::profiler {

// A lock that lookups only ever try, and so one that nobody has to be woken from.
class TryLock {
 public:
  bool try_lock() {
    if (is_locked_.exchange(true)) return false;
    tsan_acquire(this);
    return true;
  }

  void lock() {
    for (Backoff backoff("profile.wait"); !try_lock();) backoff.wait();
  }

  // Release: pairs with the next exchange.
  void unlock() {
    tsan_release(this);
    is_locked_.store(false, std::memory_order_release);
  }

 private:
  std::atomic<bool> is_locked_{false};
};

}  // namespace magazine::internal::profiler
