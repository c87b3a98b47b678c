#include "magazine/scope.h"

#include <utility>

#include "engine/core.h"
#include "engine/locked.h"
#include "inspect/audit.h"
#include "inspect/rows.h"
#include "magazine/pool.h"
#include "scope/eviction.h"
#include "scope/invalidate.h"
#include "scope/shutdown.h"
#include "scope/traversal.h"
#include "write/charge.h"
#include "write/expiry.h"
#include "write/limits.h"

namespace magazine {
namespace {

using internal::CacheCore;
using internal::Limits;
using internal::Usage;

Usage total_of(CacheCore& cache) {
  internal::Locked lock(cache.pool);
  await_totals(lock, cache);
  return cache.total();
}

internal::CacheHandle make_pool(PoolOptions options) {
  const CacheOptions limits{
      .max_heft = options.max_heft, .max_count = options.max_count, .max_bytes = options.max_bytes};
  return internal::make_root(std::move(options), limits, {});
}

}  // namespace

Pool::Pool(PoolOptions options) : Scope(make_pool(std::move(options))) {}

uint64_t Scope::count() const { return total_of(core()).count; }
uint64_t Scope::heft() const { return total_of(core()).heft; }
uint64_t Scope::max_count() const { return core().limit().count; }
uint64_t Scope::max_heft() const { return core().limit().heft; }

void Scope::set_max_count(uint64_t max_count) { set_limit(core(), &Limits::count, max_count); }

// A tier takes a share of its pool. It gives way first, or entries would be evicted in its place.
void Scope::set_max_heft(uint64_t max_heft) {
  CacheCore& cache = core();
  const internal::KeepAlive keep(cache);
  const auto fit_tiers = [&cache](uint64_t coming_limit) {
    if (cache.parent() != nullptr) return;
    cache.pool.tiers.for_each(cache, internal::Reach::kSubtree,
                              [=](internal::Tier& tier) { tier.fit_pool(coming_limit); });
  };
  fit_tiers(max_heft);
  set_limit(cache, &Limits::heft, max_heft);
  fit_tiers(kNoLimit);
}

void Scope::set_reserved_heft(uint64_t reserved_heft) {
  CacheCore& cache = core();
  const internal::LongCall call(cache);
  internal::WriteLock lock(cache.pool);
  if (cache.is_closed()) return;
  check_reservation(cache, reserved_heft);
  cache.set_reservation(reserved_heft);
  evict_for_limits(lock, cache.first_shard());  // The old one may have stood over a lowered limit.
}

Charge Scope::charge(uint64_t heft, std::source_location site) {
  return Charge(internal::charge(core(), heft, site));
}

absl::StatusOr<Charge> Scope::try_charge(uint64_t heft, std::source_location site) {
  absl::StatusOr<internal::Ref> ref = internal::try_charge(core(), heft, site);
  if (!ref.ok()) return std::move(ref).status();
  return Charge(*ref);
}

// The handle may be destroyed during the wait.
absl::StatusOr<Charge> Scope::wait_for_charge(uint64_t heft, Duration timeout,
                                              std::source_location site) {
  absl::StatusOr<internal::Ref> ref = internal::wait_for_charge(core(), heft, timeout, site);
  if (!ref.ok()) return std::move(ref).status();
  return Charge(*ref);
}

Evicted Scope::shrink(uint64_t count, Held held) {
  return evict_down_to(core(), {count, kNoLimit}, held);
}

Evicted Scope::purge(uint64_t heft, Held held) {
  return evict_down_to(core(), {kNoLimit, heft}, held);
}

Evicted Scope::evict_while_true(absl::FunctionRef<bool(const EntryView&)> predicate, Held held) {
  return internal::evict_while(core(), predicate, held);
}

std::optional<Leak> Scope::blocker() const { return internal::blocker(core()); }

AnyEntry Scope::least(std::source_location site) { return AnyEntry(internal::least(core(), site)); }

Evictable Scope::evictable(Held held, std::source_location site) { return {core(), held, site}; }

uint64_t Scope::erase_if_true(absl::FunctionRef<bool(const EntryView&)> predicate) {
  return internal::erase_if(core(), predicate);
}

// A callback may change what the argument borrows.
uint64_t Scope::invalidate(const internal::KeyArg& tag) {
  return internal::invalidate(core(), internal::KeyAccess::copy(tag.view()));
}

uint64_t Scope::clear() { return internal::clear(core()); }
uint64_t Scope::reap_stale() { return reap(core()).count; }

Stats Scope::stats() const { return collect_stats(core()); }
Audit Scope::audit() const { return collect_audit(core(), internal::Reach::kSubtree); }
bool Scope::closed() const { return core().is_closed(); }
Audit Scope::close(Duration timeout) { return internal::close(core(), timeout); }

}  // namespace magazine
