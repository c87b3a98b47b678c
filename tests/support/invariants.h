#pragma once

#include "magazine/scope.h"

namespace magazine::test {

// Checks the whole structure at and below `scope`: index, queues, heaps, totals at every level,
// limits, and references against their records. Returns the first thing wrong, or null. It
// allocates nothing, and may run while other threads use the pool.
const char* broken_invariant(const Scope& scope);

// The same, for a Pool or Cache object that is being destroyed. It checks what is about to go: the
// cache itself, or for a root the whole pool.
const char* broken_invariant_on_drop(internal::CacheCore& cache);

}  // namespace magazine::test
