// Keeps one pool under the limits on its process: it measures, asks the governor, and acts.

#pragma once

#include <cstdint>
#include <optional>

#include "magazine/memory_monitor.h"
#include "monitor/gauge.h"
#include "monitor/governor.h"
#include "ports/extension.h"

namespace magazine::internal {

// For one thread at a time. It has no thread of its own.
class Regulator {
 public:
  Regulator(CacheCore& root, const MemoryMonitorOptions& options);
  Regulator(const Regulator&) = delete;
  Regulator& operator=(const Regulator&) = delete;
  ~Regulator() { leave_peers(); }

  struct Outcome {
    MemoryStatus status;
    Interval wait{};
  };

  // It may evict, and so run users' code.
  Outcome look() { return look(/*may_trim_first=*/true); }

 private:
  Outcome look(bool may_trim_first);
  void trim();
  void tune_allocator(const Look& look, const Decision& decision, uint64_t max_heft);
  void meet_peers(Look& look);
  void leave_peers();

  CacheCore& root_;
  const double fill_;
  MemoryGauge gauge_;
  Governor governor_;
  std::optional<uint64_t> heft_among_peers_;
  uint64_t entries_among_peers_ = 0;
  bool has_tuned_allocator_ = false;
};

}  // namespace magazine::internal
