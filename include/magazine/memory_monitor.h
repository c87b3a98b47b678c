// Shrinks a pool before its process runs out of memory, and lets it grow again afterwards.
//
//   magazine::Pool pool({.max_bytes = 1 << 30});
//   magazine::MemoryMonitor monitor(pool);
//
// docs/api.md says which limits it finds, and how it differs between mallocs.

#pragma once

#include "magazine/internal/abi.h"

#include <cstdint>
#include <filesystem>
#include <memory>

#include "magazine/options.h"
#include "magazine/scope.h"
#include "magazine/stats.h"

namespace magazine {

struct MemoryMonitorOptions {
  // A limit on the process's resident bytes, mapped files included. It applies beside the
  // container's limits.
  uint64_t max_resident = kNoLimit;

  // The share of each limit to stay under: more than 0, and at most 1. The rest is the margin for
  // what the process allocates before the pool has given way, which can be a value for each thread
  // that inserts.
  double fill = 0.9;

  // Where proc and sys are found.
  std::filesystem::path root = "/";
};

// Runs one thread for as long as it lives. In any pool it removes what has expired. In a byte pool
// it also moves a working limit, which is never above max_heft() and does not change it. The
// callbacks and destructors of the values that it removes run on its thread, or on one that is
// inserting and helps it.
class MemoryMonitor {
 public:
  // `pool` is a Pool or a Cache with a private pool, and may be moved or destroyed afterwards. The
  // first working limit is in force when this returns. Throws std::invalid_argument for a
  // sub-cache, a pool that has a monitor already, or an invalid option.
  explicit MemoryMonitor(Scope& pool, const MemoryMonitorOptions& options = {});

  // Lifts the working limit, and waits for the thread unless it is called from there.
  ~MemoryMonitor();

  MemoryMonitor(const MemoryMonitor&) = delete;
  MemoryMonitor& operator=(const MemoryMonitor&) = delete;

  // What it saw last, and malloc's waste as it is now. May be called from any thread.
  MemoryStatus status() const;

 private:
  class Watch;
  const std::shared_ptr<Watch> watch_;
};

}  // namespace magazine
