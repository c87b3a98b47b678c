// When an entry of a cache with refresh_after is to be loaded again.
//
// A hit, which reads the clock anyway, marks the node as due. That is only a hint, which spares the
// other callers a lock: what keeps two refreshes of a key apart is its flight.

#pragma once

#include <cstdint>

#include "engine/core.h"
#include "store/index.h"
#include "store/node.h"

namespace magazine::internal {

// For a node that the caller has just hit.
inline bool is_refresh_due(const CacheCore& cache, const Node& node) {
  Annex* annex = node.annex();
  return annex != nullptr && cache.ages.has_long_annexes() &&
         as_long(*annex).refresh_at == LongAnnex::kRefreshDue;
}

// While the key has a flight, whose leader is to call allow_refreshes() after it has ended. If that
// hangs, the next refresh comes at `overdue_at`.
inline void hold_off_refreshes(const KeyLock& /*key*/, Node& node, int64_t overdue_at) {
  LongAnnex& times = as_long(node.known_annex());
  times.refresh_at = overdue_at;
  times.is_refreshing = true;
}

enum class Refresh : uint8_t { kSuperseded, kFailed };

// For a refresh that has left the key's entry as it was.
void allow_refreshes(CacheCore& cache, KeyView key, uint64_t hash, Refresh end) noexcept;

}  // namespace magazine::internal
