#include "engine/locked.h"

#include "engine/disposal.h"
#include "engine/hits.h"
#include "engine/reclaimer.h"

namespace magazine::internal {

Locked::~Locked() {
  {
    Garbage garbage;
    if (must_collect_ || pool_.reclaimer.is_due(pool_.lanes.size())) {
      replay_all_hits(pool_);
      pool_.reclaimer.collect(pool_.lanes, garbage);
    }
    // Relaxed: hits use it as a hint.
    if (pool_.last_stamp - pool_.coarse_stamp.load(std::memory_order_relaxed) >=
        PoolCore::kStampStep) {
      pool_.coarse_stamp.store(pool_.last_stamp, std::memory_order_relaxed);
    }
    pool_.mutex.unlock();
  }
  // Last, because a value's destructor may destroy the pool.
  if (!doomed_.empty()) dispose(doomed_);
}

}  // namespace magazine::internal
