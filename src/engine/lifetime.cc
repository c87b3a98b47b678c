#include "engine/lifetime.h"

#include <memory>

#include "engine/core.h"
#include "engine/tree.h"
#include "magazine/internal/tsan.h"

namespace magazine::internal {

bool Lifetime::try_add_owner() {
  uint32_t owners = owners_;
  while (owners != 0 && !owners_.compare_exchange_weak(owners, owners + 1)) {
  }
  return owners != 0;
}

// The owner comes first. What keeps the cache alive for this caller may be a cached node, which
// ceases to when it is removed and counted here too.
void Lifetime::add(Shard& shard, uint64_t amount) {
  for (uint64_t seen = shard.references; seen != 0;) {
    if (shard.references.compare_exchange_weak(seen, seen + amount)) return;
  }
  Lifetime& lifetime = CacheCore::of(shard).lifetime;
  lifetime.add_owner();
  yield_point("lifetime.reviving");
  if (shard.references.fetch_add(amount) != 0) --lifetime.owners_;  // Never the last.
}

void Lifetime::drop(Shard& shard, uint64_t amount) noexcept {
  CacheCore& cache = CacheCore::of(shard);
  tsan_release(&cache);
  if (shard.references.fetch_sub(amount) == amount) drop_owner(cache);
}

uint64_t Lifetime::detached(const CacheCore& cache) {
  uint64_t count = 0;
  for (const Shard& shard : cache.shards()) count += shard.references % kKeep;
  return count;
}

[[gnu::noinline]] void Lifetime::drop_owner(CacheCore& cache) noexcept {
  for (CacheCore* next = &cache; next != nullptr;) {
    tsan_release(next);
    yield_point("lifetime.dropping");
    if (--next->lifetime.owners_ != 0) return;
    tsan_acquire(next);
    CacheCore* parent = next->parent();
    const std::unique_ptr<PoolCore> pool(parent == nullptr ? &next->pool : nullptr);
    const std::unique_ptr<CacheCore> last(std::exchange(next, parent));
    if (parent != nullptr) leave_tree(*last);
  }
}

KeepAlive::KeepAlive(CacheCore& cache) noexcept : KeepAlive(cache.first_shard()) {}

CacheCore& KeepAlive::cache() const { return CacheCore::of(shard_); }

}  // namespace magazine::internal
