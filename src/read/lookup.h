#pragma once

#include <source_location>

#include "engine/core.h"
#include "magazine/internal/engine.h"

namespace magazine::internal {

// A use that counts as neither a hit nor a miss. If it finds nothing, the key is out of the index.
Ref hold_again(CacheCore& cache, KeyView key, uint64_t hash, std::source_location site);

Pin find_counting_no_miss(CacheCore& cache, PackedKey key, uint64_t hash,
                          std::source_location site);

// Quicker than contains(), but may say false for a key that is absent.
bool is_plainly_absent(const CacheCore& cache, uint64_t hash) noexcept;

}  // namespace magazine::internal
