// What is reserved where. A cache *claims* the larger of its own reservation and the sum of its
// children's claims. That eviction spares a reservation is the work of ranking.cc.

#pragma once

#include <cstdint>

#include "engine/core.h"
#include "engine/node.h"

namespace magazine::internal {

// For a cache about to join the tree. Throws std::invalid_argument if its reservation is more than
// its own limit, or than an ancestor's limit leaves.
void check_reservation(const CacheCore& cache) MAGAZINE_LOCKED;

void set_reservation(CacheCore& cache, uint64_t reserved_heft) noexcept MAGAZINE_LOCKED;

// For a scope that is over a limit with nothing unreserved to evict: an entry that may go all the
// same, or null. `origin` is where the pressure came from.
Node* reserved_victim(CacheCore& scope, CacheCore& origin) MAGAZINE_LOCKED;

}  // namespace magazine::internal
