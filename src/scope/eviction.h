// Eviction on request. Each function is specified at the Scope method that calls it.

#pragma once

#include <optional>
#include <source_location>

#include "absl/functional/function_ref.h"
#include "engine/core.h"
#include "magazine/audit.h"
#include "magazine/entry.h"
#include "magazine/options.h"

namespace magazine::internal {

Evicted evict_down_to(CacheCore& scope, Usage target, Held held);

Evicted evict_while(CacheCore& scope, absl::FunctionRef<bool(const EntryView&)> predicate,
                    Held held);

Ref least(CacheCore& scope, std::source_location site);

std::optional<Leak> blocker(CacheCore& scope);

}  // namespace magazine::internal
