// The profiler samples requests, not keys, so that a hot key costs it no more than a cold one and
// sways it no more than its share. After a sampled hit or write it *watches* the key until its next
// touch. If that is a lookup, the pair is a *reuse*, which hits in any LRU cache that has room for
// the keys used in between. distances.h estimates how much room that is.

#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>

#include "ports/sampling.h"

namespace magazine::internal::profiler {

inline float to_seconds(int64_t nanoseconds) {
  return static_cast<float>(static_cast<double>(nanoseconds) / 1e9);
}

// The low bits of a serial. Caches that share them are four billion creations apart.
using CacheId = uint32_t;

// A sampled hit, miss or write.
struct Start {
  int64_t time = 0;
  Touch::Ticks ticks{};  // No two have the same ticks of the pool.
  CacheId cache = 0;
  CacheId parent = 0;
  uint32_t key = 0;           // A hash of the key and its cache.
  float lifetime = INFINITY;  // In seconds. After that a cache of any size has lost the entry.
};

enum class Outcome : uint8_t {
  kOpen,     // The key is being watched.
  kHit,      // A reuse that the real cache hit.
  kMiss,     // A reuse that it missed, and a larger one would have hit.
  kNoReuse,  // It was a miss itself, or the entry was replaced, removed or expired.
};
inline constexpr size_t kOutcomes = 4;

// How a watch ended, and how long after its start.
struct End {
  Outcome outcome = Outcome::kOpen;
  float seconds = 0;
  float cache_ticks = 0;
  float pool_ticks = 0;
};

struct Sample {
  static constexpr float kNotEvicted = -1;

  bool is_open() const { return end.outcome == Outcome::kOpen; }
  bool is_reuse() const { return end.outcome == Outcome::kHit || end.outcome == Outcome::kMiss; }

  // Whether it says nothing of what has happened since `time`.
  bool ended_before(int64_t time) const {
    return !is_open() && start.time < time && end.seconds < to_seconds(time - start.time);
  }

  Start start;
  End end;
  float weight = 1;  // How many touches it stands for.
  float heft = 0;
  float evicted_after = kNotEvicted;  // In seconds.
  Touch::Kind kind = Touch::kHit;
};

}  // namespace magazine::internal::profiler
