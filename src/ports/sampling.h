// All that the profiler knows of the engine. engine/touch.h says what it is told.

#pragma once

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "engine/lifetime.h"
#include "engine/touch.h"
#include "inspect/rows.h"
#include "magazine/audit.h"

namespace magazine::internal {

// The right to observe a pool, which it keeps alive.
class Observation {
 public:
  // Throws std::invalid_argument for a sub-cache, or a pool that is observed already.
  explicit Observation(CacheCore& root);
  Observation(const Observation&) = delete;
  Observation& operator=(const Observation&) = delete;
  ~Observation();

  // Empty at first, and the observer's to fill.
  KeyFilter& filter() const;

  // The second waits until no thread is telling the observer of anything.
  void start(TouchObserver& observer) noexcept;
  void stop() noexcept;

  CacheCore& root() const { return keep_.cache(); }
  bool counts_bytes() const;
  double page_overhead() const;  // What its own pages take from the limit, as a share of its heft.
  int64_t time() const;          // By the pool's clock.
  Audit audit() const;

 private:
  const KeepAlive keep_;
};

// Lends `use` the observer of the cache's pool, if it has one.
void with_observer_of(CacheCore& cache, absl::FunctionRef<void(TouchObserver&)> use);

}  // namespace magazine::internal
