// Closing a subtree. Destroying one cache, DropHandle, is here too.

#pragma once

#include "engine/core.h"
#include "magazine/audit.h"
#include "magazine/duration.h"

namespace magazine::internal {

// The first step of closing one cache: lookups miss from here on, but its
// entries are still to go.
void begin_closing(CacheCore& cache) MAGAZINE_LOCKED;

Audit close(CacheCore& scope, Duration timeout);

}  // namespace magazine::internal
