// What the engine tells an observer of a pool's keys. See tap.h.

#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "magazine/internal/key_view.h"

namespace magazine::internal {

class CacheCore;
class Node;

// The keys of which an observer wants every touch, and a few others that share their bits.
class KeyFilter {
 public:
  // At 64 KiB it stays near the core, and a few thousand keys set one bit in a hundred.
  static constexpr size_t kWords = 8192;

  struct Spot {
    size_t word;
    uint32_t bit;
  };

  // The address keeps apart the many caches that all have a key 0, for one instruction.
  static Spot spot_of(const CacheCore& cache, uint64_t hash) {
    const uint64_t sum = hash + reinterpret_cast<uintptr_t>(&cache);
    return {sum / 64 % kWords, static_cast<uint32_t>(hash % 64)};
  }

  bool has(Spot spot) const { return (words_[spot.word].load() >> spot.bit & 1) != 0; }
  void add(Spot spot) { words_[spot.word] |= uint64_t{1} << spot.bit; }
  void remove(Spot spot) { words_[spot.word] &= ~(uint64_t{1} << spot.bit); }
  void clear() {
    for (std::atomic<uint64_t>& word : words_) word = 0;
  }

 private:
  std::array<std::atomic<uint64_t>, kWords> words_{};
};

// One thing that happens to one key. It is valid while the observer is being told of it.
struct Touch {
  enum Kind : uint8_t {
    kHit,
    kMiss,
    kWrite,
    kUncountedMiss,  // The key is sought in another cache next.
    kRemoval,        // For any cause but a limit. The key need not be cached.
    kEviction,
    kNewHeft,
  };
  static constexpr size_t kSampledKinds = 3;  // The first ones.

  // How far two counts have come. Neither falls, and both rise with the traffic.
  struct Ticks {
    uint64_t of_cache;  // Its own lookups and writes.
    uint64_t of_pool;   // Its stamps, which contending threads take in batches.
  };

  // In nanoseconds, and INT64_MAX if there is no such limit.
  struct Lifespan {
    int64_t deadline;
    int64_t fixed_age;  // The max_age that ends then, unless hits put it off.
  };

  uint64_t serial() const;
  uint64_t parent_serial() const;
  bool is_of_block() const;  // Its cache is a storage engine's.
  uint64_t clears() const;   // The calls of clear() that have covered the cache.
  int64_t time() const;      // By the pool's clock.
  Ticks ticks() const;

  // For a hit or a write. The first is for kNewHeft too.
  uint64_t heft() const;
  Lifespan lifespan() const;

  KeyFilter::Spot spot() const { return KeyFilter::spot_of(cache, hash); }

  Kind kind;
  const CacheCore& cache;
  KeyView key;
  uint64_t hash;
  const Node* node = nullptr;
};

// It is called on any thread, perhaps under the pool's lock, and must wait for nothing.
class TouchObserver {
 public:
  // The gaps between samples are powers of two up to this, which a thread counts in 16 bits.
  static constexpr uint32_t kWidestGap = 4096;

  // For any touch of a key that is in the filter.
  virtual void on_watched(const Touch& touch) noexcept = 0;

  // After that, for one at random of `weight` touches of a sampled kind, by one thread in one
  // cache. It returns the gap that is wanted next.
  virtual uint32_t on_sample(const Touch& touch, uint32_t weight) noexcept = 0;

 protected:
  ~TouchObserver() = default;
};

}  // namespace magazine::internal
