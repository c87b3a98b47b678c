// What a pool of Bytes and one of strings are each put through, in a process of their own.

#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <random>
#include <string>
#include <string_view>

#include "magazine/pool.h"

namespace magazine::bench::pages {

inline constexpr uint64_t kLimit = 128 << 20;

// Sizes that are spread evenly over each doubling.
struct Sizes {
  size_t draw(std::mt19937_64& random) const {
    const double share = std::uniform_real_distribution<double>()(random);
    return static_cast<size_t>(least * std::pow(most / least, share));
  }

  const char* name;
  double least;
  double most;
};

inline constexpr Sizes kSmall{"100 B to 1 KB", 100, 1e3};
inline constexpr Sizes kMedium{"1 to 30 KB", 1e3, 3e4};
inline constexpr Sizes kLarge{"100 KB to 1 MB", 1e5, 1e6};
inline constexpr Sizes kMixed{"100 B to 1 MB", 100, 1e6};

inline std::string_view some_bytes(size_t size) {
  static const std::string all(1'000'000, 'x');
  return std::string_view(all).substr(0, size);
}

inline void put(Cache<Bytes>& cache, uint64_t key, size_t size) {
  cache.put(key, some_bytes(size));
}
inline void put(Cache<std::string>& cache, uint64_t key, size_t size) {
  cache.put(key, std::string(some_bytes(size)));
}

inline constexpr std::array kPhases = {kSmall, kLarge, kMedium, kMixed, kSmall};

// As shares of the limit.
struct Residence {
  double peak = 0;                              // The growth of the resident size.
  std::array<double, kPhases.size()> cached{};  // The values' own bytes, after each phase.
  double hot_hits = 0;                          // A share of the hot keys' lookups.
  double after_lowering = 0;                    // The limit falls to a quarter.
  double after_clear = 0;
};

template <class V>
Residence measure_residence();

// Answers with its requests a second in each turn, for as long as it is asked.
enum class Request : uint8_t { kHit, kInsert, kOverwrite };
template <class V>
void take_turns(Request request, const Sizes& sizes, int threads);

}  // namespace magazine::bench::pages
