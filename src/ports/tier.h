// All that a Disk may ask of the engine. engine/tier.h has what the engine asks of it.

#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "engine/tier.h"
#include "ports/extension.h"

namespace magazine::internal {

// FailedPrecondition if it has been used, closed or attached, or a name in its path was not given.
absl::Status check_attachable(CacheCore& cache);

// Its path, with a backslash before each slash or backslash within a name, so that no other has it.
std::string saved_path_of(const CacheCore& cache);

// What may have been called for the cache before it had a tier to tell.
struct Missed {
  bool clear = false;
  bool invalidate = false;
};

// It checks again, and calls `catch_up` under the lock just before the tier takes effect.
absl::Status attach_tier(CacheCore& cache, std::shared_ptr<Tier> tier,
                         absl::FunctionRef<void(Missed)> catch_up);

// Calls on a whole scope leave its tier out from here on.
void detach_tier(CacheCore& cache) noexcept;

// In nanoseconds, where the largest is infinite. `jitter` is in 32 binary places.
struct AgeOptions {
  int64_t max_age = INT64_MAX;
  int64_t max_idle = INT64_MAX;
  int64_t jitter = 0;
};
AgeOptions age_options_of(const CacheCore& cache) noexcept;
int64_t time_in(const CacheCore& cache) noexcept;

// Empty if it has expired. It may run the weigher, and throw.
std::optional<EntryFacts> facts_of(Node& node);

// Announces each of the cache's own entries to its tier, the least recently used first, and lends
// it to `save` with no lock held. They stay cached. Throws std::bad_alloc.
void announce_all(CacheCore& cache, absl::FunctionRef<void(Node*)> save);

// Caches what `construct`, which is as Tier::restore(), makes. It does not if the key has an entry,
// a clear() or an invalidate() could miss it, or `is_current` says no under the key's lock.
void preload(CacheCore& cache, KeyView key, absl::FunctionRef<bool(PlaceFor)> construct,
             absl::FunctionRef<bool()> is_current);

// Brings `charged`, which counts in a byte pool as a Charge would but is in no audit, to what
// `want` gives for the pool's limit. That runs under the lock. It evicts for it.
void set_tier_charge(CacheCore& root, std::atomic<uint64_t>& charged,
                     absl::FunctionRef<uint64_t(uint64_t max_bytes)> want) noexcept;

// With no lock held, for each that is attached in the scope.
void for_each_tier(CacheCore& scope, absl::FunctionRef<void(Tier&)> visit);

}  // namespace magazine::internal
