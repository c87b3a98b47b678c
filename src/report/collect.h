// Reads audits and statistics out of a running pool.

#pragma once

#include <optional>

#include "engine/core.h"
#include "magazine/audit.h"
#include "magazine/stats.h"

namespace magazine::internal {

Audit collect_audit(CacheCore& scope, Reach reach);

std::optional<Leak> collect_blocker(CacheCore& scope);

Stats collect_stats(CacheCore& scope);

}  // namespace magazine::internal
