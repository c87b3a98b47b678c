#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "base/rank.h"

namespace magazine::internal {

// What is remembered of a key that has left the cache.
struct Ghost {
  Rank stamp = 0;            // Of its last use. No node has stamp 0.
  bool left_window = false;  // A larger window would have kept it longer.
};

// A lossy table of ghosts by key hash. It grows and shrinks a bucket at a time (linear hashing),
// so it never pauses, and it stays as it is when memory is short.
//
// Its size changes only under all stripes. Under one, threads add and take with no other lock, and
// a race may lose a ghost or pair it with its neighbour's key. That only misjudges one key.
class History {
 public:
  // `pool_loans` counts the buckets that the pool's histories have borrowed: see fit().
  explicit History(uint64_t& pool_loans) : pool_loans_(pool_loans) {}
  History(const History&) = delete;
  History& operator=(const History&) = delete;
  ~History() { clear(); }

  // Takes up to `steps` towards the size for a cache of `own` entries under a limit that holds
  // `rivals`, and returns whether it is there.
  bool fit(uint64_t own, uint64_t rivals, uint64_t steps) noexcept;

  // Ghosts stamped `useless` or earlier are the first to make room.
  void add(uint64_t hash, Ghost ghost, Rank useless) noexcept;

  // Finds a ghost and forgets it.
  std::optional<Ghost> take(uint64_t hash) noexcept;

  void clear() noexcept;

  size_t bytes() const { return size() * sizeof(Bucket); }

 private:
  static constexpr size_t kWays = 8;

  // Relaxed: see above.
  template <class T>
  class Racy {
   public:
    Racy& operator=(T value) {
      value_.store(value, std::memory_order_relaxed);
      return *this;
    }
    T get() const { return value_.load(std::memory_order_relaxed); }

   private:
    std::atomic<T> value_{};
  };

  // Newest first. A record is twice the stamp plus left_window, or 0 in an unused way.
  struct Bucket {
    std::array<Racy<uint32_t>, kWays> tags;
    std::array<Racy<Rank>, kWays> records;
  };

  // The least that a history has.
  static constexpr size_t kBucketsPerBlock = 4;
  using Block = std::array<Bucket, kBucketsPerBlock>;

  static uint64_t buckets_for(uint64_t entries);

  size_t size() const { return size_; }
  Bucket& bucket(size_t index) {
    return (*blocks_[index / kBucketsPerBlock])[index % kBucketsPerBlock];
  }
  void resize(size_t size) noexcept;
  size_t index_of(uint32_t tag) const;
  bool try_split() noexcept;
  void set_loan(uint64_t loan);

  std::vector<std::unique_ptr<Block>> blocks_;
  uint64_t& pool_loans_;
  uint64_t loan_ = 0;
  size_t size_ = 0;
  size_t span_ = 1;  // The size, rounded up to a power of two.
};

}  // namespace magazine::internal
