// Counts a Disk's Allowance against a byte pool, for as long as a cache of that pool is attached.
// Other pools count in units of the user's, and are charged nothing.

#pragma once

#include <atomic>
#include <cstdint>
#include <memory>

#include "disk/allowance.h"
#include "disk/log.h"
#include "ports/tier.h"

namespace magazine::internal::disk {

// Something must keep the pool alive during each call. Those that charge may evict, and so run user
// code. The Writer's thread makes none: what it adds to an index is in the queue's charge until the
// next eviction.
class PoolCharge {
 public:
  explicit PoolCharge(CacheCore& root);

  const CacheCore& root() const { return root_; }
  const std::shared_ptr<Allowance>& allowance() const { return allowance_; }

  void count_cache(int change) { caches_ += change; }

  // It is cheap if nothing has changed.
  void settle() noexcept;

  // See Tier::fit_pool().
  void fit(uint64_t coming_limit, const Log& log) noexcept;

 private:
  uint64_t due() const { return caches_ != 0 ? allowance_->bytes() : 0; }

  CacheCore& root_;
  const bool counts_bytes_;
  const std::shared_ptr<Allowance> allowance_;
  std::atomic<int64_t> caches_{0};
  std::atomic<uint64_t> charged_{0};
};

}  // namespace magazine::internal::disk
