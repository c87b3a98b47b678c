#include "budget/tenants.h"

#include <algorithm>
#include <utility>

#include "base/assert.h"
#include "budget/account.h"

namespace magazine::internal {

void Tenants::add(Account& tenant) noexcept {
  heap_.push(tenant, kNever);
  for (Shard& shard : tenant.shards()) shard.is_under_reservation = true;
  tenant.protect_shards();
  for (Account* level = tenant.parent(); level != nullptr; level = level->parent()) {
    ++level->tenants_below_;
    level->set_horizon(Account::kNoHorizon);
  }
}

void Tenants::remove(Account& tenant) noexcept {
  MAGAZINE_ASSERT(&tenant != heaviest_);  // It has no entries.
  heap_.erase(tenant);
  heap_.trim(heap_.slots().size());
  for (Account* level = tenant.parent(); level != nullptr; level = level->parent()) {
    --level->tenants_below_;
  }
}

[[gnu::noinline]] void Tenants::review(Account& tenant) noexcept {
  yield_point("tenants.ranking");
  heap_.rerank(tenant, rank_of(tenant));
  if (&heap_.top() == heaviest_ && &tenant != heaviest_) return;
  while (heap_.top_rank() != kNever && !has_victim(heap_.top())) heap_.rerank(heap_.top(), kNever);

  Account* const next = heap_.top_rank() != kNever ? &heap_.top() : nullptr;
  Account* const last = std::exchange(heaviest_, next);
  if (next == last) return;
  if (last != nullptr) last->protect_shards();
  if (next != nullptr) next->protect_shards();
}

// The most heft comes first, and then the most entries, which is all that tells tenants apart where
// entries have no heft. A heft that needs the whole word leaves out the count.
Rank Tenants::rank_of(const Account& tenant) {
  constexpr int kCountBits = 26;
  constexpr uint64_t kHalf = uint64_t{1} << 62;
  const uint64_t count = std::min(tenant.total().count, (uint64_t{1} << kCountBits) - 1);
  if (count == 0 || tenant.protection_ != Protection::kNone) return kNever;
  const uint64_t heft = tenant.surplus();
  return -static_cast<Rank>(heft < kHalf >> kCountBits ? heft << kCountBits | count
                                                       : kHalf + std::min(heft, kHalf - 1));
}

bool Tenants::has_victim(const Account& tenant) {
  for (Shard& shard : tenant.shards()) {
    // Its own entries usually answer, and asking them leaves the heaps alone.
    if (shard.order.first(Among::kUnpassed).node != nullptr) return true;
    if (shard.first_for_limit().node != nullptr) return true;
  }
  return false;
}

}  // namespace magazine::internal
