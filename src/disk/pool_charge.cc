#include "disk/pool_charge.h"

#include <algorithm>

namespace magazine::internal::disk {

PoolCharge::PoolCharge(CacheCore& root)
    : root_(root),
      counts_bytes_(is_byte_pool(root)),
      allowance_(std::make_shared<Allowance>(counts_bytes_ ? pool_heft(root).max_heft : kNoLimit)) {
}

// A call that finds nothing to do while another is about to charge what was due a moment ago is no
// loss, since that one looks again.
void PoolCharge::settle() noexcept {
  if (!counts_bytes_) return;
  while (charged_ != due()) {
    const uint64_t before = charged_;
    set_tier_charge(root_, charged_, [this](uint64_t /*max_bytes*/) { return due(); });
    if (charged_ == before) return;
  }
}

void PoolCharge::fit(uint64_t coming_limit, const Log& log) noexcept {
  if (!counts_bytes_) return;
  set_tier_charge(root_, charged_, [&](uint64_t max_bytes) {
    allowance_->set_pool_bytes(std::min(max_bytes, coming_limit));
    return charged_.load();
  });
  allowance_->fit_indexes(log);
  settle();
}

}  // namespace magazine::internal::disk
