#include "disk/digest.h"

#define XXH_INLINE_ALL  // So that programs need not link it.
#include <xxhash.h>

#include "base/test_hooks.h"
#include "disk/digest_avx2.h"

static_assert(XXH_VERSION_NUMBER >= 800, "XXH3 gave other results before xxHash 0.8");

namespace magazine::internal::disk {

uint64_t digest_of(std::string_view bytes, uint64_t seed) noexcept {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2")) return digest_with_avx2(bytes.data(), bytes.size(), seed);
#endif
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

uint64_t hash_of(KeyView key, uint64_t seed) noexcept {
  return weaken_hash(digest_of(key.bytes, seed + static_cast<uint64_t>(key.form))) | 1;
}

}  // namespace magazine::internal::disk
