// The one hook by which calls that free Bytes see to the pool's own pages.

#pragma once

#include "engine/core.h"

namespace magazine::internal {

// Evacuates slabs in proportion to what the worker has taken and retired, and then counts the
// overhead against the limit, which may evict. Like release(), it is defined among the writes.
void keep_up_pages(CacheCore& cache, Worker& worker) noexcept;

// Does that at its end if it is due, unless the thread is within another. So a long call moves none
// of the entries that it is about to remove. Something else must keep the cache alive, and no lock
// may be held.
class PageUpkeep {
 public:
  explicit PageUpkeep(CacheCore& cache) noexcept : cache_(cache) {
    if (cache.pool.reclaimer.pages() != nullptr) begin();
  }
  PageUpkeep(const PageUpkeep&) = delete;
  PageUpkeep& operator=(const PageUpkeep&) = delete;
  ~PageUpkeep() {
    if (worker_ != nullptr) end();
  }

 private:
  void begin() noexcept;
  void end() noexcept;

  CacheCore& cache_;
  Worker* worker_ = nullptr;  // Of the thread that it began on.
};

}  // namespace magazine::internal
