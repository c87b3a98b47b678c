// One stripe cannot tell which tenant is the heaviest, so it cannot evict for a limit that has
// tenants below it. A contending thread that has had to take all the stripes for such a limit
// therefore frees room for some dozens of inserts, which the stripes then spend by themselves.

#pragma once

#include "dispose/disposal.h"
#include "engine/core.h"

namespace magazine::internal {

// It needs all the stripes, and does not let go of them.
void evict_ahead(WriteLock& lock, CacheCore& scope) noexcept MAGAZINE_LOCKED;

}  // namespace magazine::internal
