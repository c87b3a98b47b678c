#pragma once

#include <cstdint>

namespace magazine::internal {

// Scatters numbers that are close together, the same way in every run. The multipliers are those
// of SplitMix64.
inline uint64_t mix_bits(uint64_t bits) {
  bits = (bits ^ (bits >> 30)) * 0xbf58'476d'1ce4'e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d0'49bb'1331'11eb;
  return bits ^ (bits >> 31);
}

// From 0 up to, but not including, 1.
inline double as_fraction(uint64_t bits) { return static_cast<double>(bits >> 11) * 0x1p-53; }

}  // namespace magazine::internal
