#include "engine/tiers.h"

#include "absl/cleanup/cleanup.h"
#include "engine/core.h"
#include "engine/locked.h"

namespace magazine::internal {

void AttachedTiers::add(CacheCore& cache) {
  by_serial_.emplace(cache.identity.serial(), &cache);
  has_had_any_ = true;
}

void AttachedTiers::remove(const CacheCore& cache) noexcept {
  by_serial_.erase(cache.identity.serial());
}

size_t AttachedTiers::name_bit(const CacheCore& cache) const {
  return std::hash<std::string>()(cache.identity.name()) % cleared_names_.size();
}

void AttachedTiers::note_closing(const CacheCore& cache) noexcept {
  if (cache.clears == 0 || cache.tier() != nullptr || !cache.identity.is_named()) return;
  cleared_names_[name_bit(cache)] = true;
}

bool AttachedTiers::may_have_missed_clear(const CacheCore& cache) const noexcept {
  for (const CacheCore* level = &cache; level->parent() != nullptr; level = level->parent()) {
    if (cleared_names_[name_bit(*level)]) return true;
  }
  return false;
}

// A cache is made after its ancestors, so its serial is higher.
CacheCore* AttachedTiers::first_in(const CacheCore& scope, Reach reach, uint64_t from) const {
  const bool is_alone = reach == Reach::kOwn || scope.next_in(scope) == nullptr;
  for (auto at = by_serial_.lower_bound(from); at != by_serial_.end(); ++at) {
    if (is_alone) return at->second == &scope ? at->second : nullptr;
    if (at->second->is_within(scope)) return at->second;
  }
  return nullptr;
}

void AttachedTiers::invalidate(const CacheCore& scope, KeyView tag) const noexcept {
  uint64_t from = scope.identity.serial();
  while (const CacheCore* cache = first_in(scope, Reach::kSubtree, from)) {
    cache->tier()->invalidate(tag);
    from = cache->identity.serial() + 1;
  }
}

// A cache leaves the list before its handle lets go of it, so any that is listed has an owner.
void AttachedTiers::for_each(CacheCore& scope, Reach reach,
                             absl::FunctionRef<void(Tier&)> visit) const {
  for (uint64_t from = scope.identity.serial(); has_had_any_;) {
    CacheCore* cache = nullptr;
    {
      const Locked lock(scope.pool);
      cache = first_in(scope, reach, from);
      if (cache == nullptr) return;
      cache->lifetime.add_owner();
    }
    const absl::Cleanup let_go = [cache] { Lifetime::drop_owner(*cache); };
    from = cache->identity.serial() + 1;
    visit(*cache->tier());
  }
}

}  // namespace magazine::internal
