// The end of a value: its callback, then its destructor, with no lock held.

#pragma once

#include <exception>
#include <optional>
#include <utility>

#include "dispose/callback_frame.h"
#include "engine/core.h"
#include "engine/locked.h"
#include "store/node.h"

namespace magazine::internal {

// For doomed nodes, which their shards count as detached.
void dispose(Node& node) noexcept;
void dispose(NodeList& nodes) noexcept;

// Runs all that it has, and all that they add to it.
void work_off(Backlog& backlog) noexcept;

// Offers an evicted value to the tier, reports any that has a cause to on_remove, and destroys it.
void destroy_value(CacheCore& cache, Node& node, std::optional<Cause> cause) noexcept;

// For a node that is dead and not queued.
void retire(PoolCore& pool, Node& node) noexcept;

void report_callback_error(CacheCore& cache, const std::exception_ptr& error) noexcept;

// Doomed nodes, which it disposes of when it is destroyed.
class Disposals {
 public:
  Disposals() = default;
  Disposals(const Disposals&) = delete;
  Disposals& operator=(const Disposals&) = delete;
  ~Disposals() {
    if (!doomed_.empty()) dispose(doomed_);
  }

  void dispose_later(Node& node) { doomed_.push(node); }
  bool has_disposals() const { return !doomed_.empty(); }

  // Leaves those so far to the caller.
  NodeList take_disposals() { return std::exchange(doomed_, {}); }

 private:
  NodeList doomed_;
};

// The lock for a call that may remove entries. It unlocks first and disposes last, since a value's
// destructor may use the pool, or destroy it.
class ABSL_SCOPED_LOCKABLE WriteLock : public Disposals, public Locked {
 public:
  explicit WriteLock(PoolCore& pool, Worker* worker = nullptr, int64_t now = kUnknownTime)
      ABSL_EXCLUSIVE_LOCK_FUNCTION(kPoolLock)
      : Locked(pool, worker, now) {}
  ~WriteLock() ABSL_UNLOCK_FUNCTION() {}  // NOLINT(modernize-use-equals-default)

  Usage removed;  // All the entries that have left under it.
};

}  // namespace magazine::internal
