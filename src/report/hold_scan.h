#pragma once

#include "absl/functional/function_ref.h"
#include "engine/core.h"
#include "engine/hold_table.h"

namespace magazine::internal {

// Calls `visit`, under the pool's lock, with each reference that users hold in the scope. The lock
// is released between batches, so a reference taken or released during the scan may be left out.
void scan_holds(CacheCore& scope, Reach reach, absl::FunctionRef<void(HoldSighting&)> visit);

}  // namespace magazine::internal
