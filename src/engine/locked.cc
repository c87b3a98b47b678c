#include "engine/locked.h"

#include <algorithm>
#include <chrono>

#include "engine/disposal.h"
#include "engine/hits.h"
#include "engine/reclaimer.h"
#include "engine/timeout.h"

namespace magazine::internal {
namespace {

// Relaxed: hits use it as a hint.
void raise_stamp_ceiling(PoolCore& pool) MAGAZINE_LOCKED {
  if (pool.last_stamp <= pool.stamp_ceiling.load(std::memory_order_relaxed)) return;
  // Small beside the quarter of a cache that it is compared with.
  const auto step = static_cast<Rank>(std::min<uint64_t>(pool.root->total.count / 64, 256));
  pool.stamp_ceiling.store(pool.last_stamp + step, std::memory_order_relaxed);
}

}  // namespace

Locked::~Locked() {
  {
    Garbage garbage(spares_);
    if (must_collect_ || pool_.reclaimer.is_due(pool_.lanes.size())) {
      replay_all_hits(pool_);
      pool_.reclaimer.collect(pool_.lanes, garbage);
    }
    raise_stamp_ceiling(pool_);
    pool_.mutex.unlock();
  }
  // Last, because a value's destructor may destroy the pool.
  if (!doomed_.empty()) dispose(doomed_);
}

void collect_garbage(PoolCore& pool) noexcept {
  constexpr std::chrono::milliseconds kLongestWait{200};
  poll_until(kLongestWait, [&pool] {
    Locked(pool).collect_on_unlock();
    const Locked lock(pool);
    return !pool.reclaimer.is_worth_waiting_for();
  });
}

}  // namespace magazine::internal
