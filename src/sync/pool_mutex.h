#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>

#include "absl/base/thread_annotations.h"
#include "sync/test_hooks.h"

namespace magazine::internal {

inline constexpr size_t kCacheLine = 64;

// Stands for "the lock of the pool at hand" in thread-safety annotations, which cannot tell that
// two caches share a pool. No thread holds two pools' locks at once.
struct ABSL_LOCKABLE PoolLockRole{};
inline constexpr PoolLockRole kPoolLock;

#define MAGAZINE_GUARDED ABSL_GUARDED_BY(::magazine::internal::kPoolLock)
#define MAGAZINE_LOCKED ABSL_EXCLUSIVE_LOCKS_REQUIRED(::magazine::internal::kPoolLock)

// A std::mutex that spins for a bounded time before it sleeps.
class PoolMutex {
 public:
  void lock() {
    if (!try_lock()) lock_contended();
  }

  bool try_lock() {
    yield_point("lock");
    return mutex_.try_lock();
  }

  void unlock() {
    mutex_.unlock();
    yield_point("unlock");
  }

  // For a bulk job between its batches. The mutex is not fair, so the job would have the lock back
  // before a sleeping waiter had woken.
  void let_sleepers_in() const;

 private:
  [[gnu::noinline]] void lock_contended();

  std::mutex mutex_;
  std::atomic<uint32_t> sleepers_{0};
};

}  // namespace magazine::internal
