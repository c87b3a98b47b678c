// Keeps one pool under the limits on its process: it measures, asks the governor, and acts.
//
// The monitor's thread calls it, and so do inserts that have spent their quota. One thread at a
// time measures, trims and decides, which runs no user code. Evicting does, so it happens outside
// the mutex, and a thread that needs it finished joins in instead of waiting.

#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <optional>

#include "base/allocator.h"
#include "magazine/memory_monitor.h"
#include "monitor/gauge.h"
#include "monitor/governor.h"
#include "ports/extension.h"

namespace magazine::internal {

class Regulator final : public Overseer {
 public:
  Regulator(CacheCore& root, const MemoryMonitorOptions& options);

  struct Outcome {
    MemoryStatus status;
    Interval wait{};  // Until the next look.
  };

  // These may evict, and so run users' code.
  Outcome look();
  void look_for_insert() override;

  // Lifts the ceiling for good, which ends a long eviction early.
  void stop() noexcept;

 private:
  // This pool's part in the process's totals.
  struct Share {
    uint64_t pools = 0;
    uint64_t heft = 0;
    uint64_t entries = 0;
  };

  struct Reading {
    Look look;
    MemoryStatus status;
    uint64_t ceiling = 0;  // The one in force.
    uint64_t spent = 0;    // See Intake.
  };

  void enforce_ceiling();
  std::unique_lock<std::mutex> lock_under_ceiling();

  // These need the mutex.
  Outcome decide(MemoryGauge::Pause pause);
  Reading read(MemoryGauge::Pause pause);
  Share publish(Share share);

  CacheCore& root_;
  const KeepAlive keep_;
  const double fill_;

  std::mutex mutex_;
  MemoryGauge gauge_;
  Governor governor_;
  Share share_;
  std::optional<PromptRelease> prompt_release_;  // While over half of the limit is used.
  bool is_stopped_ = false;

  // The first two are written under the mutex.
  std::atomic<uint64_t> ceiling_{kNoLimit};
  std::atomic<uint64_t> ceilings_chosen_{0};
  std::atomic<uint64_t> ceilings_enforced_{0};
};

}  // namespace magazine::internal
