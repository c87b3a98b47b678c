// What a hit leaves behind: a stamp in its node and, in an adaptive cache, a line in the thread's
// log. It takes no lock. The order of eviction hears of it later: see queue.h.

#pragma once

#include <algorithm>

#include "absl/base/optimization.h"
#include "cache/contention.h"
#include "cache/core.h"
#include "store/node.h"

namespace magazine::internal {

void log_hit(Seat& seat, const Node& node, Recency before, Rank stamp) noexcept;

// For a node that the caller holds.
[[gnu::always_inline]] inline void note_use(const CacheCore& cache, Seat& seat, Node& node) {
  Pace& pace = seat.worker.pace;
  const Recency before = node.recency();
  Rank stamp = 0;
  if (pace.is_crowded()) {
    stamp = pace.glance();
    if (is_young_and_popular(before, cache.oldest_stamp(), stamp)) return;
  } else {
    stamp = pace.take();
  }
  yield_point("hit.stamping");
  node.set_recency(before.after_hit(stamp));
  if (cache.is_adaptive) [[unlikely]] {
    log_hit(seat, node, before, stamp);
  }
}

// For an insert by the seat's thread: tells the policy of that thread's hits, and of one other's.
void learn_from_logs(CacheCore& cache, Seat& seat) noexcept MAGAZINE_LOCKED;
inline void learn_from_hits(CacheCore& cache, Seat& seat) noexcept MAGAZINE_LOCKED {
  if (ABSL_PREDICT_FALSE(cache.is_adaptive)) learn_from_logs(cache, seat);
}

}  // namespace magazine::internal
