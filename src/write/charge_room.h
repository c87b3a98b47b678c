// Whether a charge fits beside what no eviction can free. All of it needs all the stripes, unless
// it says otherwise.

#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <unordered_set>
#include <vector>

#include "dispose/disposal.h"
#include "engine/core.h"
#include "engine/tree.h"
#include "store/hold_table.h"

namespace magazine::internal {

// Whether every limit from `cache` up has this much free, or in its next batch of victims. That
// usually spares a look at what is held, which takes as long as there are holders.
bool has_room_at_hand(WriteLock& lock, CacheCore& cache, uint64_t heft) MAGAZINE_LOCKED;

// The heft of the entries that are held, for each cache that has any, unless it counts as staying
// already. It takes no reference to an entry, which a holder's try_remove() would take for another
// holder's. Its calls throw std::bad_alloc.
class HeldHeft {
 public:
  // Call one of these, once. For the first, have no lock, nor any when this is destroyed.
  void count(CacheCore& root);
  void count_locked(PoolCore& pool) MAGAZINE_LOCKED;

  // For `cache` and each ancestor: what is held in it or in its other sub-caches, beyond what the
  // reservations of those keep anyway.
  std::map<const Account*, uint64_t> beside(const Account& cache) const MAGAZINE_LOCKED;

  // After count_locked(), under the same lock: has the last release of each entry in `scope` take
  // the lock, and so tell the ChargeQueue. Returns the heft of those that have been released
  // already.
  uint64_t watch(const Account& scope) const noexcept MAGAZINE_LOCKED;

 private:
  bool add(const HoldSighting& hold);

  KeptCaches kept_;
  std::unordered_set<const Node*> counted_;
  std::vector<Node*> cached_;
  std::map<const CacheCore*, uint64_t> hefts_;
};

// A limit that has no room for a charge.
struct Shortage {
  const CacheCore* scope;
  uint64_t limit;
  uint64_t staying;
  uint64_t lacking;
};

// The innermost, if any. Throws std::bad_alloc.
std::optional<Shortage> find_shortage(const CacheCore& cache, uint64_t heft,
                                      const HeldHeft& held) MAGAZINE_LOCKED;

}  // namespace magazine::internal
