// When the memory of a node or table may be freed. Values do not wait for this: they die at their
// last release.
//
// Three things can point at a retired node without holding it:
//  - A lookup in progress. It announces the epoch at which it began. Sealing a batch starts a new
//    epoch, and the batch waits until every lane is idle or has announced that epoch or a later
//    one. A lookup that read the new epoch also sees the removals before it. One that starts on a
//    lane seen idle does too, because both sides use a read-modify-write on that lane's word.
//  - A snapshot of a cache. It leases the epoch at which it was taken.
//  - A read buffer. A hit is buffered while the node is held, so before it is retired, and every
//    buffer is drained before collect().
// A thread that is idle, asleep on an entry or gone is in no lookup, and so holds nothing back.

#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <list>
#include <memory>
#include <span>

#include "engine/lane.h"
#include "engine/node.h"
#include "engine/table.h"
#include "sync/pool_mutex.h"
#include "sync/test_hooks.h"

namespace magazine::internal {

// Frees what it has when it is destroyed, which should be after the lock is released.
class Garbage {
 public:
  explicit Garbage(SpareNodes* spares = nullptr) : spares_(spares) {}
  Garbage(const Garbage&) = delete;
  Garbage& operator=(const Garbage&) = delete;
  ~Garbage() {
    if (!empty()) free_all();
  }

  bool empty() const { return nodes_.empty() && tables_ == nullptr; }
  void add(Node& node) { nodes_.push_front(node); }
  void add(Table& table);
  void take_all(Garbage& other);

 private:
  void free_all() noexcept;

  SpareNodes* spares_;
  NodeList nodes_;
  Table* tables_ = nullptr;
};

class Reclaimer {
 public:
  using Lease = std::list<uint64_t>::iterator;

  Reclaimer() = default;
  Reclaimer(const Reclaimer&) = delete;
  Reclaimer& operator=(const Reclaimer&) = delete;
  ~Reclaimer();

  // The object must be out of its index, and a node's value destroyed.
  void retire(Node& node) MAGAZINE_LOCKED { open_.add(node); }
  void retire(Table& table) MAGAZINE_LOCKED;
  void retire_unlocked(Node& node) noexcept;

  // Counts the bytes of a node that is about to be retired.
  void expect(size_t bytes) MAGAZINE_LOCKED { bytes_since_collect_ += bytes; }

  // A collection visits every lane, so it waits for enough garbage to be worth that.
  bool is_due(size_t lanes) const MAGAZINE_LOCKED {
    return bytes_since_collect_ >= kBytesPerCollect + (lanes * kBytesPerLane);
  }

  // Moves whatever is safe to free into `garbage`. It never waits.
  void collect(std::span<const std::unique_ptr<Lane>> lanes, Garbage& garbage) MAGAZINE_LOCKED;

  // Whether enough to matter is waiting for lookups to end, rather than for a lease.
  bool is_worth_waiting_for() const MAGAZINE_LOCKED {
    return leases_.empty() && bytes_unfreed_ >= kBytesWorthWaitingFor;
  }

  const void* written_line() const MAGAZINE_LOCKED { return &open_; }  // For prefetching.

  // Nodes that are cached now stay allocated until the lease ends.
  Lease begin_lease() MAGAZINE_LOCKED { return leases_.insert(leases_.end(), epoch_.load()); }
  void end_lease(Lease lease) MAGAZINE_LOCKED { leases_.erase(lease); }

 private:
  friend class ReadSection;

  static constexpr size_t kBytesPerCollect = 16 << 10;
  static constexpr size_t kBytesPerLane = 1 << 10;
  static constexpr size_t kBytesWorthWaitingFor = 256 << 10;

  void take_unlocked(Garbage& garbage);
  bool try_free_sealed(std::span<const std::unique_ptr<Lane>> lanes,
                       Garbage& garbage) MAGAZINE_LOCKED;
  bool is_sealed_safe(std::span<const std::unique_ptr<Lane>> lanes) const MAGAZINE_LOCKED;

  alignas(kCacheLine) std::atomic<uint64_t> epoch_{1};  // Every lookup reads this line.

  alignas(kCacheLine) Garbage open_ MAGAZINE_GUARDED;
  size_t bytes_since_collect_ MAGAZINE_GUARDED = 0;
  std::atomic<Node*> retired_unlocked_{nullptr};
  Garbage sealed_ MAGAZINE_GUARDED;            // Retired before the current epoch began.
  size_t bytes_unfreed_ MAGAZINE_GUARDED = 0;  // As of the last collect().
  size_t bytes_sealed_ MAGAZINE_GUARDED = 0;
  std::list<uint64_t> leases_ MAGAZINE_GUARDED;
};

// While it lives, no node or table that the thread reaches through an Index is freed. Sections do
// not nest, and must not block.
class ReadSection {
 public:
  ReadSection(const Reclaimer& reclaimer, Lane& lane) : lane_(lane) {
    const uint64_t epoch = reclaimer.epoch_.load(std::memory_order_acquire);  // See collect().
    yield_point("section.epoch_read");
    lane.reading_epoch.exchange(epoch, std::memory_order_acq_rel);  // See is_sealed_safe().
  }
  ReadSection(const ReadSection&) = delete;
  ReadSection& operator=(const ReadSection&) = delete;
  ~ReadSection() {
    lane_.reading_epoch.store(0, std::memory_order_release);  // See is_sealed_safe().
  }

 private:
  Lane& lane_;
};

}  // namespace magazine::internal
