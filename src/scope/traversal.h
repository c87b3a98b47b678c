// Calls that visit every entry of a subtree while it may change. See also for_each().

#pragma once

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "engine/core.h"
#include "magazine/entry.h"

namespace magazine::internal {

uint64_t erase_if(CacheCore& scope, absl::FunctionRef<bool(const EntryView&)> predicate);

uint64_t clear(CacheCore& scope);

}  // namespace magazine::internal
