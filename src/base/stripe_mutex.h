#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>

#include "absl/base/thread_annotations.h"
#include "magazine/internal/tsan.h"

namespace magazine::internal {

// Stands for "a stripe of the pool at hand" in thread-safety annotations, which cannot tell that
// two caches share a pool. No thread holds two pools' locks at once.
struct ABSL_LOCKABLE PoolLockRole{};
inline constexpr PoolLockRole kPoolLock;

#define MAGAZINE_GUARDED ABSL_GUARDED_BY(::magazine::internal::kPoolLock)
#define MAGAZINE_LOCKED ABSL_EXCLUSIVE_LOCKS_REQUIRED(::magazine::internal::kPoolLock)

// A lock that a long job can share fairly without giving up its timeslice.
//
// A waiter spins for longer than one batch of such a job, and newcomers do not overtake it. If the
// spin fails, the holder is probably descheduled. The waiters then sleep, except for one that spins
// again every so often. Nobody has to wake them, so to unlock is one store.
class StripeMutex {
 public:
  // A sleeper that wakes takes a core from another thread. Among busy writers, that one mostly
  // holds a lock too. So they yield for a while first, which also gets the holder running sooner.
  enum class Wait : uint8_t { kSleeping, kYielding };

  // Relaxed: the count of spinners decides only who goes first.
  bool try_lock() { return spinners_.load(std::memory_order_relaxed) == 0 && try_take(); }
  void lock(Wait wait = Wait::kSleeping) {
    if (!try_lock()) lock_contended(wait);
  }

  void unlock() {
    tsan_release(this);
    is_locked_.store(false, std::memory_order_release);  // Pairs with try_take().
  }

  // From now on the calling thread waits for any pool beside the first sleeper, not behind the
  // last. With more threads than cores, each sleeper ahead of it could cost it a timeslice.
  static void make_thread_urgent();

  // For a job between its batches, unlocked: waits briefly for a spinning waiter to get in.
  void give_way() const;

 private:
  bool try_take() {
    if (is_locked_.exchange(true, std::memory_order_acquire)) return false;
    tsan_acquire(this);
    return true;
  }
  [[gnu::noinline]] void lock_contended(Wait wait);
  bool spin(int attempts);

  std::atomic<bool> is_locked_{false};
  std::atomic<uint32_t> spinners_{0};
  std::mutex sleepers_;
};

}  // namespace magazine::internal
