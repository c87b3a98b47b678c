// What a hit leaves behind: a stamp in its node and, in an adaptive cache, a line in the thread's
// log. It takes no lock. The order of eviction hears of it later: see queue.h.

#pragma once

#include <algorithm>

#include "engine/contention.h"
#include "engine/core.h"
#include "engine/locked.h"
#include "store/node.h"

namespace magazine::internal {

void log_hit(Worker& worker, const Node& node, Recency before, Rank stamp) noexcept;

// For a node that the caller holds.
[[gnu::always_inline]] inline void note_use(const CacheCore& cache, Worker& worker, Node& node) {
  Stamper& stamper = worker.stamper;
  const Recency before = node.recency();
  Rank stamp = 0;
  if (stamper.is_contending()) {
    stamp = stamper.glance();
    if (is_young_and_popular(before, cache.oldest_stamp(), stamp)) return;
  } else {
    stamp = stamper.take();
  }
  yield_point("hit.stamping");
  node.set_recency(before.after_hit(stamp));
  if (cache.history() != nullptr) [[unlikely]] {
    log_hit(worker, node, before, stamp);
  }
}

// For an insert into an adaptive cache: tells the stripe's policies of this thread's hits, and now
// and then of another's.
void learn_from_logs(const Locked& lock, Worker& worker) noexcept MAGAZINE_LOCKED;
void learn_from_all_logs(const Locked& lock) noexcept MAGAZINE_LOCKED;

}  // namespace magazine::internal
