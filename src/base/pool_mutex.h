#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>

#include "absl/base/optimization.h"
#include "absl/base/thread_annotations.h"
#include "base/test_hooks.h"

namespace magazine::internal {

// Stands for "the lock of the pool at hand" in thread-safety annotations, which cannot tell that
// two caches share a pool. No thread holds two pools' locks at once.
struct ABSL_LOCKABLE PoolLockRole{};
inline constexpr PoolLockRole kPoolLock;

#define MAGAZINE_GUARDED ABSL_GUARDED_BY(::magazine::internal::kPoolLock)
#define MAGAZINE_LOCKED ABSL_EXCLUSIVE_LOCKS_REQUIRED(::magazine::internal::kPoolLock)

// A lock that a long job can share fairly without giving up its timeslice.
//
// A waiter spins for longer than one batch of such a job, and the job lets a spinning waiter go
// first. If the spin fails, the holder is probably descheduled. The waiters then sleep, except for
// one that spins again every so often.
class PoolMutex {
 public:
  void lock() {
    yield_point("lock");
    if (ABSL_PREDICT_FALSE(!mutex_.try_lock())) lock_contended();
    // Relaxed: there is one writer at a time, and others only watch for a change.
    turns_.store(turns() + 1, std::memory_order_relaxed);
  }

  void unlock() {
    mutex_.unlock();
    yield_point("unlock");
  }

  // From now on the calling thread waits for any pool beside the first sleeper, not behind the
  // last. With more threads than cores, each sleeper ahead of it could cost it a timeslice.
  static void make_thread_urgent();

  // How many times it has been locked.
  uint32_t turns() const { return turns_.load(std::memory_order_relaxed); }

  // For a job between its batches, unlocked: waits briefly for a spinning waiter to get in.
  void give_way() const;

 private:
  [[gnu::noinline]] void lock_contended();
  bool spin();

  std::mutex mutex_;
  std::atomic<uint32_t> turns_{0};
  std::atomic<uint32_t> spinners_{0};
  std::mutex sleepers_;
};

}  // namespace magazine::internal
