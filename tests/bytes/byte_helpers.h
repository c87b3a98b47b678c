#pragma once

#include <gtest/gtest.h>

#include <cstddef>
#include <cstdint>
#include <string>

#include "magazine/magazine.h"
#include "support/allocations.h"

namespace magazine::test {

// It claims to own memory without taking any.
struct Claim {
  size_t owned_bytes() const { return bytes; }
  size_t bytes = 0;
};

// What a byte pool adds to each Claim under a small number.
inline uint64_t claim_overhead() {
  return Cache<Claim>({.max_bytes = kNoLimit}).put(0, Claim{}).heft();
}

// A value whose entry weighs exactly `heft` in a byte pool.
inline Claim weighing(uint64_t heft) {
  static const uint64_t overhead = claim_overhead();
  return {heft - overhead};
}

inline void put_claims(Cache<Claim>& cache, int first, int end, uint64_t heft = 1000) {
  for (int key = first; key < end; ++key) cache.put(key, weighing(heft));
}

// What the pool has left for entries, found by filling a new cache with some of this heft. It
// evicts all that can be evicted.
inline uint64_t room_for_entries(Pool& pool, uint64_t heft = 1000) {
  auto filler = pool.cache<Claim>();
  put_claims(filler, 0, static_cast<int>(pool.max_heft() / heft) + 1, heft);
  return filler.heft();
}

inline std::string text_of(size_t size) { return std::string(size, 'x'); }

// Whether owned_bytes() gives what `make` left allocated. glibc adds a word to what can be used,
// and sometimes two more rather than split a block. The sanitizers give just what was asked for,
// which is up to 31 bytes less than glibc takes.
template <class Make>
testing::AssertionResult weighs_what_it_takes(Make make) {
  const int64_t before = live_bytes();
  const uint64_t allocations_before = allocations();
  const auto value = make();
  const auto blocks = static_cast<int64_t>(allocations() - allocations_before);
  const int64_t usable = live_bytes() - before;
  const auto owned = static_cast<int64_t>(magazine::owned_bytes(value));
  if (usable > 0 && owned >= usable - (8 * blocks) && owned <= usable + (31 * blocks)) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure() << "it owns " << owned << ", but took " << usable;
}

// What a byte pool charges for such a value, beyond its own bytes.
template <class V>
uint64_t charged_for(const V& value) {
  Cache<V> cache({.max_bytes = 1 << 20});
  return cache.put(1, value).heft() - cache.put(2, value, 0).heft();
}

}  // namespace magazine::test
