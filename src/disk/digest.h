// Hashes that mean the same in every process: XXH3, whose results are fixed for good.

#pragma once

#include <cstdint>
#include <string_view>

#include "magazine/internal/key_view.h"

namespace magazine::internal::disk {

uint64_t digest_of(std::string_view bytes, uint64_t seed) noexcept;

// For a key or a tag. It is never zero.
uint64_t hash_of(KeyView key, uint64_t seed) noexcept;

}  // namespace magazine::internal::disk
