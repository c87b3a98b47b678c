// How a MemoryMonitor hears of inserts.
//
// Even a full pool can grow the process as fast as it is written to, since malloc may have no use
// for what an eviction frees. The monitor's thread is one among many and may run late. So each of
// its looks gives inserts a *quota* of bytes, and an insert that finds it spent takes the next
// look itself. write/intake_report.h is the inserts' side.

#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>

#include "base/processor.h"

namespace magazine::internal {

// It keeps the pool alive.
class Overseer {
 public:
  virtual ~Overseer() = default;

  // Renews the quota, unless another look has to follow at once. It is called with no lock held,
  // and may evict.
  virtual void look_for_insert() = 0;
};

// Relaxed throughout: a thread that sees a change late acts on it at a later insert.
class Intake {
 public:
  bool is_overseen() const { return is_overseen_.load(std::memory_order_relaxed); }
  std::shared_ptr<Overseer> overseer() const {
    const std::lock_guard lock(mutex_);
    return overseer_;
  }
  void set_overseer(std::shared_ptr<Overseer> overseer) {
    const std::lock_guard lock(mutex_);
    overseer_.swap(overseer);
    is_overseen_.store(overseer_ != nullptr, std::memory_order_relaxed);
  }

  // All the bytes that inserts have reported. It wraps.
  uint64_t spent() const { return spent_.load(std::memory_order_relaxed); }
  void spend(uint64_t bytes) { spent_.fetch_add(bytes, std::memory_order_relaxed); }

  // A quota runs from what was spent before its look measured, which may be long ago by now.
  void set_quota(uint64_t from, uint64_t bytes) {
    quota_end_.store(from + std::min(bytes, kLargestQuota), std::memory_order_relaxed);
  }
  bool is_spent() const {
    return static_cast<int64_t>(quota_end_.load(std::memory_order_relaxed) - spent()) <= 0;
  }

  // Inserts help while any call is evicting for a ceiling that has fallen.
  void count_drain(int change) { drains_.fetch_add(change, std::memory_order_relaxed); }
  bool wants_help() const { return drains_.load(std::memory_order_relaxed) != 0; }

 private:
  static constexpr uint64_t kLargestQuota = INT64_MAX / 2;

  std::atomic<bool> is_overseen_{false};
  std::atomic<int> drains_{0};

  // Apart from those two, which every insert reads.
  alignas(kCacheLine) std::atomic<uint64_t> spent_{0};
  std::atomic<uint64_t> quota_end_{0};
  mutable std::mutex mutex_;
  std::shared_ptr<Overseer> overseer_;
};

}  // namespace magazine::internal
