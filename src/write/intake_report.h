// What an insert does for the pool's MemoryMonitor. See engine/intake.h.

#pragma once

#include "engine/core.h"

namespace magazine::internal {

// Declare it before the lock. It acts last of all, since it may run callbacks, and so that a look
// finds the new entry in the pool and still held.
class IntakeReport {
 public:
  IntakeReport(CacheCore& cache, uint64_t weight, Worker& worker)
      : root_(cache.pool.intake.is_overseen() ? count(cache, weight, worker) : nullptr) {}
  IntakeReport(const IntakeReport&) = delete;
  IntakeReport& operator=(const IntakeReport&) = delete;
  ~IntakeReport() {
    if (root_ != nullptr) assist(*root_);
  }

 private:
  static Shard* count(CacheCore& cache, uint64_t weight, Worker& worker) noexcept;
  [[gnu::cold]] static void assist(Shard& root) noexcept;

  Shard* const root_;  // If there is work to do. It is kept until that is done.
};

}  // namespace magazine::internal
