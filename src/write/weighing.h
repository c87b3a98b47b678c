// What an entry weighs: what its value does, and the library's own bytes if its cache charges them.

#pragma once

#include <cstdint>
#include <optional>

#include "engine/core.h"
#include "store/node.h"

namespace magazine::internal {

// The weigher's answer, else in a byte pool what the value owns, else empty. In a byte pool it
// throws std::logic_error if it knows neither.
std::optional<uint64_t> weigh_value(const CacheCore& cache, Node& node);

// For a draft, which may come with a heft. For a map that is its size.
struct Weight {
  uint64_t heft;
  uint64_t size;  // Zero unless the cache keeps_sizes.
};
Weight weigh_new(const CacheCore& cache, Node& node, std::optional<uint64_t> given);

// Throws std::overflow_error.
uint64_t heft_with_overhead(const CacheCore& cache, Node& node, uint64_t value_heft);
uint64_t overhead_in_heft(const CacheCore& cache, Node& node);  // What that adds.

// What an entry gains in heft when it is given an age after it was weighed.
uint64_t heft_of_age(const CacheCore& cache);

[[noreturn]] void throw_heft_overflow(uint64_t heft);

// In a byte pool an LruMap's entry has a size beside its heft, which it keeps behind its value.
uint64_t size_of(const CacheCore& cache, Node& node);

}  // namespace magazine::internal
