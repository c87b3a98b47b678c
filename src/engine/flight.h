// A load in progress, and the callers that wait for it.

#pragma once

#include <condition_variable>
#include <mutex>

#include "absl/status/status.h"
#include "engine/core.h"
#include "engine/node.h"
#include "magazine/duration.h"

namespace magazine::internal {

// A thread, as a vertex of the graph of who waits for whose load. The graph spans all pools.
struct LoadingThread;

// Lives on the stack of a caller that waits.
class Waiter {
 public:
  // Returns after wake() or the timeout. Call it unlocked.
  void wait(Duration timeout);

  // The outcome: a counted reference, or else a failure.
  Node* node MAGAZINE_GUARDED = nullptr;
  absl::Status failure MAGAZINE_GUARDED;

 private:
  friend class Flight;

  void wake();

  LoadingThread* thread_ MAGAZINE_GUARDED = nullptr;
  Waiter* next_ MAGAZINE_GUARDED = nullptr;
  std::mutex mutex_;
  std::condition_variable woken_condition_;
  bool woken_ = false;
};

// Lives on the stack of the caller that runs the loader.
class Flight {
 public:
  Flight();

  // Returns false, and does nothing, if the loader is itself waiting for the calling thread.
  bool try_join(Waiter& waiter) MAGAZINE_LOCKED;

  // For a waiter that has no outcome yet.
  void leave(Waiter& waiter) MAGAZINE_LOCKED;

  // These give every waiter its outcome.
  void succeed(Node& node) noexcept MAGAZINE_LOCKED;
  void fail(const absl::Status& failure) noexcept MAGAZINE_LOCKED;

  // A write got there first. The flight is out of its cache's table, and its value is not cached.
  bool superseded MAGAZINE_GUARDED = false;

 private:
  Waiter* pop_waiter() MAGAZINE_LOCKED;

  LoadingThread* const loader_;
  Waiter* waiters_ MAGAZINE_GUARDED = nullptr;
};

void supersede_load(CacheCore& cache, KeyView key) noexcept MAGAZINE_LOCKED;
void supersede_all_loads(CacheCore& cache) noexcept MAGAZINE_LOCKED;

}  // namespace magazine::internal
