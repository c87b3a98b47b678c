#pragma once

#include <cstdint>
#include <mutex>
#include <optional>
#include <utility>

#include "absl/base/thread_annotations.h"
#include "engine/core.h"
#include "engine/node.h"
#include "sync/pool_mutex.h"

namespace magazine::internal {

// Bulk calls remove this many entries for each hold of the lock, so that others get their turn.
inline constexpr size_t kBatchSize = 256;
struct ForBatch {};

// Holds the pool's lock, and on letting go does the work that must not be done under it: freeing
// memory, then running the callbacks and destructors of the values that left.
class ABSL_SCOPED_LOCKABLE Locked {
 public:
  explicit Locked(PoolCore& pool) ABSL_EXCLUSIVE_LOCK_FUNCTION(kPoolLock) : pool_(pool) {
    pool.mutex.lock();
  }
  Locked(PoolCore& pool, ForBatch /*tag*/) ABSL_EXCLUSIVE_LOCK_FUNCTION(kPoolLock) : pool_(pool) {
    pool.mutex.let_sleepers_in();
    pool.mutex.lock();
  }
  Locked(PoolCore& pool, std::adopt_lock_t /*tag*/) ABSL_EXCLUSIVE_LOCK_FUNCTION(kPoolLock)
      : pool_(pool) {}
  Locked(const Locked&) = delete;
  Locked& operator=(const Locked&) = delete;
  ~Locked() ABSL_UNLOCK_FUNCTION();

  PoolCore& pool() const { return pool_; }

  // The clock is read at most once, and only if someone asks.
  int64_t now() {
    if (!now_) now_ = pool_.now();
    return *now_;
  }
  void set_now(int64_t now) { now_ = now; }

  // `node` is detached, and has no references left.
  void dispose_later(Node& node) { doomed_.push(node); }
  bool has_disposals() const { return !doomed_.empty(); }

  // Leaves the disposals so far to the caller.
  NodeList take_disposals() { return std::exchange(doomed_, {}); }

  // Frees all the memory that can be freed, however little it is.
  void collect_on_unlock() { must_collect_ = true; }

  // `spares` must be the calling thread's.
  void offer_garbage_to(SpareNodes& spares) { spares_ = &spares; }

 private:
  PoolCore& pool_;
  SpareNodes* spares_ = nullptr;
  NodeList doomed_;
  std::optional<int64_t> now_;
  bool must_collect_ = false;
};

// For the end of a bulk removal, after which the pool may stay idle. If a descheduled lookup is
// keeping much memory from being freed, this waits a little for it.
void collect_garbage(PoolCore& pool) noexcept;

}  // namespace magazine::internal
