#include "disk/digest_avx2.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace magazine::internal::disk {

uint64_t digest_with_avx2(const char* bytes, size_t size, uint64_t seed) noexcept {
  return XXH3_64bits_withSeed(bytes, size, seed);
}

}  // namespace magazine::internal::disk
