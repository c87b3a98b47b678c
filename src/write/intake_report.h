// What an insert does for the pool's MemoryMonitor. See engine/intake.h.

#pragma once

#include "engine/core.h"
#include "write/draft.h"

namespace magazine::internal {

// Declare it before the lock. It acts last of all, since it may run callbacks, and so that a look
// finds the new entry in the pool and still held.
class IntakeReport {
 public:
  IntakeReport(const Draft& draft, Worker& worker) {
    if (draft.cache().pool.intake.is_overseen()) count(draft, worker);
  }
  IntakeReport(const IntakeReport&) = delete;
  IntakeReport& operator=(const IntakeReport&) = delete;
  ~IntakeReport() {
    if (root_ != nullptr) assist();
  }

 private:
  void count(const Draft& draft, Worker& worker) noexcept;
  [[gnu::cold]] void assist() noexcept;

  Shard* root_ = nullptr;  // If there is work to do. It is kept until that is done.
};

}  // namespace magazine::internal
