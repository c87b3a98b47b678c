// All that the layers above the engine know of it, besides magazine/internal/engine.h.

#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <exception>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "engine/intake.h"
#include "engine/lifetime.h"
#include "inspect/rows.h"
#include "magazine/audit.h"
#include "magazine/internal/engine.h"
#include "magazine/stats.h"

namespace magazine::internal {

// The references to the cache's own entries.
Audit audit_own(CacheCore& cache);

const ValueType& value_type_of(const CacheCore& cache);
std::string path_of(const CacheCore& cache);
bool is_closed(const CacheCore& cache);
uint64_t max_count_of(CacheCore& cache);

// For a MemoryMonitor. Those from pool_heft() on take the root.
CacheCore& root_of(CacheCore& cache);
bool is_byte_pool(const CacheCore& cache);

struct PoolHeft {
  uint64_t working_limit() const { return std::min(max_heft, ceiling); }

  uint64_t counted = 0;  // What counts against its limit.
  uint64_t max_heft = kNoLimit;
  uint64_t ceiling = kNoLimit;
  uint64_t entries = 0;
  uint64_t oversized = 0;  // The heft of held entries that cannot fit, and so do not count.
};
PoolHeft pool_heft(CacheCore& root);

// A limit on the heft, beside the user's and not reported. It evicts as Scope::set_max_heft() does.
// Calls may race: the ceiling is what `heft` holds when the last of them takes effect.
void set_ceiling(CacheCore& root, const std::atomic<uint64_t>& heft);
void lift_ceiling(CacheCore& root) noexcept;

Intake& intake_of(CacheCore& root);
uint64_t own_pages_of(CacheCore& root);

// Removes what has expired. It is cheap if nothing has.
void reap_if_due(CacheCore& root);

// Sets what statistics show of the monitor, if they show `expected`, and returns whether they did.
bool replace_memory_status(CacheCore& root, const MemoryStatus* expected,
                           std::shared_ptr<const MemoryStatus> status);

// A sub-cache that is closed from the start. What is inserted there is in audits and in no budget.
CacheHandle make_closed_child(CacheCore& parent, std::string_view name, ValueType type);

// Evicts the next entry that is not held, and returns whether there was one.
bool evict_next(CacheCore& cache);

// These are for a node whose on_remove has yet to return, and so is not freed.
enum class Standing : uint8_t { kCached, kStillHeld, kAwaitingDisposal };
Standing standing_of(const Node& node);
KeyView key_view_of(const Node& node);
void* value_of(Node& node);
bool try_hold(Node& node);  // Fails unless it is cached. The reference has no Hold.

// Runs user code for a value that has left, as the engine runs on_remove.
void run_as_disposal(absl::FunctionRef<void()> body);
void report_callback_error(CacheCore& cache, const std::exception_ptr& error) noexcept;

}  // namespace magazine::internal
