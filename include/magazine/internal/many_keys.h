// A lookup waits for memory twice, for the bucket and then the entry. For many keys at once, those
// waits can overlap.

#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <ranges>
#include <source_location>
#include <span>
#include <stdexcept>

#include "magazine/internal/engine.h"
#include "magazine/internal/key_arg.h"

namespace magazine::internal {

// Keys go through three stages in groups of this size: their buckets are asked for, then their
// entries, and then they are looked up. So each group's waits overlap the others' work.
inline constexpr size_t kKeysPerGroup = 8;

// Calls `visit(index, key)` for each key in order, having asked for the memory of its lookup.
template <std::ranges::random_access_range Keys, class Visit>
void for_each_key_prefetched(CacheCore& cache, Keys&& keys, std::source_location site,
                             Visit visit) {
  // To encode these twice would cost more than it saves.
  constexpr bool kIsWorthIt = !KeyJson<std::ranges::range_value_t<Keys>>;
  const auto end = std::ranges::end(keys);
  auto ahead = std::ranges::begin(keys);
  std::array<std::array<uint64_t, kKeysPerGroup>, 2> groups{};
  size_t turn = 0;
  std::span<const uint64_t> nearer;
  const auto advance = [&] {
    std::array<uint64_t, kKeysPerGroup>& further = groups[turn++ % 2];
    size_t count = 0;
    try {
      for (; count < further.size() && ahead != end; ++ahead, ++count) {
        further[count] = KeyArg(*ahead).hash();
      }
    } catch (const std::invalid_argument&) {
      // It is thrown again in that key's turn.
    }
    prefetch(cache, {further.data(), count}, nearer);
    nearer = {further.data(), count};
  };

  auto next = ahead;
  if (kIsWorthIt) advance(), advance();
  for (size_t index = 0; next != end; ++next, ++index) {
    if (kIsWorthIt && index % kKeysPerGroup == 0) advance();
    visit(index, KeyArg(*next, site));
  }
}

}  // namespace magazine::internal
