// A lookup waits for memory twice, for the bucket and then the entry. For many keys at once, those
// waits can overlap.

#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <ranges>
#include <source_location>
#include <stdexcept>

#include "magazine/internal/engine.h"
#include "magazine/internal/key_arg.h"

namespace magazine::internal {

// About as many misses as a core can have outstanding, twice over.
inline constexpr size_t kKeysPerPrefetch = 32;

// Calls `visit(index, key)` for each key in order, having asked for the memory of its lookup.
template <std::ranges::random_access_range Keys, class Visit>
void for_each_key_prefetched(CacheCore& cache, Keys&& keys, std::source_location site,
                             Visit visit) {
  // To encode these twice would cost more than it saves.
  constexpr bool kIsWorthIt = !KeyJson<std::ranges::range_value_t<Keys>>;
  const auto end = std::ranges::end(keys);
  auto ahead = std::ranges::begin(keys);
  size_t index = 0;
  for (auto next = ahead; next != end; ++next, ++index) {
    if (kIsWorthIt && index % kKeysPerPrefetch == 0) {
      std::array<uint64_t, kKeysPerPrefetch> hashes;  // NOLINT(*-member-init): `count` are read.
      size_t count = 0;
      try {
        for (ahead = next; count < hashes.size() && ahead != end; ++ahead, ++count) {
          hashes[count] = KeyArg(*ahead).hash();
        }
      } catch (const std::invalid_argument&) {
        // It is thrown again in that key's turn.
      }
      prefetch(cache, {hashes.data(), count});
    }
    visit(index, KeyArg(*next, site));
  }
}

}  // namespace magazine::internal
