#pragma once

#include <cstdint>

#include "engine/core.h"
#include "magazine/key.h"

namespace magazine::internal {

// See Scope::invalidate().
uint64_t invalidate(CacheCore& scope, const Key& tag) noexcept;

}  // namespace magazine::internal
