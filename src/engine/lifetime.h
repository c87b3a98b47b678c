// How long a CacheCore lives. Each keeps its parent alive, and the root the PoolCore.

#pragma once

#include <atomic>
#include <cstdint>

namespace magazine::internal {

class CacheCore;
class Shard;

// Counts a cache's owners: its handle, its sub-caches, and each shard that has references.
//
// A shard's references are the calls in progress, and the *detached* and doomed nodes, whose values
// are still alive. They are counted there so that threads share no line. Cached nodes need no
// count, as dropping the handle removes them. Until the cache closes, each shard also keeps itself,
// so that it does not become an owner anew for every call.
class Lifetime {
 public:
  void add_owner() { ++owners_; }
  bool try_add_owner();  // Fails if the cache is being destroyed.

  // Something else must keep the cache alive during these two.
  static void keep(Shard& shard) { add(shard, kKeep); }
  static void add_detached(Shard& shard) { add(shard, 1); }

  // Exact once the cache is closed.
  static uint64_t detached(const CacheCore& cache);

  // These may destroy the cache and its ancestors. Call them unlocked, or while it has another
  // owner.
  static void drop_owner(CacheCore& cache) noexcept;
  static void let_go(Shard& shard) noexcept { drop(shard, kKeep); }
  static void drop_detached(Shard& shard) noexcept { drop(shard, 1); }

 private:
  static constexpr uint64_t kKeep = uint64_t{1} << 32;

  static void add(Shard& shard, uint64_t amount);
  static void drop(Shard& shard, uint64_t amount) noexcept;

  std::atomic<uint32_t> owners_{1};
};

// Keeps a cache alive through a call in which its handle, or its last entry, may be destroyed.
class KeepAlive {
 public:
  explicit KeepAlive(CacheCore& cache) noexcept;
  explicit KeepAlive(Shard& shard) noexcept : shard_(shard) { Lifetime::keep(shard); }
  KeepAlive(const KeepAlive&) = delete;
  KeepAlive& operator=(const KeepAlive&) = delete;
  ~KeepAlive() { Lifetime::let_go(shard_); }

  CacheCore& cache() const;

 private:
  Shard& shard_;
};

}  // namespace magazine::internal
