// Closing a subtree. Destroying one cache, DropHandle, is here too.

#pragma once

#include "engine/core.h"
#include "magazine/audit.h"
#include "magazine/duration.h"

namespace magazine::internal {

Audit close(CacheCore& scope, Duration timeout);

}  // namespace magazine::internal
