#include "write/expiry.h"

#include <new>

#include "absl/cleanup/cleanup.h"
#include "inspect/snapshot.h"
#include "write/limits.h"
#include "write/removal.h"
#include "write/victims.h"
#include "write/weighing.h"

namespace magazine::internal {
namespace {

// Gives a cached node an age from now, or another max_age with it. Throws std::bad_alloc.
void give_age(WriteLock& lock, Node& node, int64_t max_age, int64_t now) MAGAZINE_LOCKED {
  CacheCore& cache = node.cache();
  Shard& shard = cache.shard_of(node);
  const bool had_age = Ages::has_age(node);
  Annex& annex = node.need_annex();
  shard.deadlines.reserve(max_age);
  if (had_age) shard.deadlines.remove(annex);
  had_age ? void(Ages::restart_age(annex, now)) : void(cache.ages.give_age(node, now));
  annex.max_age = max_age;
  watch_age(cache, shard, node, annex);
  for (State state = node.state(); !node.try_change(state, state.timed());) {
  }

  const uint64_t added = had_age ? 0 : heft_of_age(cache);
  if (added == 0 || cache.root().total().heft > kNoLimit - added) return;
  change_heft(cache, node, node.heft() + added);
  evict_for_limits(lock, shard, {.added = {0, added}});
}

// Removes what had expired at its start, and then calls `finish`, without letting go of the lock.
template <class Finish>
Usage reap_then(CacheCore& scope, Reach reach, Finish finish) {
  Usage reaped;
  for (int64_t now = kUnknownTime;;) {
    WriteLock lock(scope.pool, nullptr, now);
    const bool has_more = expire_some(lock, scope.first_shard(), reach, kBatchSize);
    reaped += lock.removed;
    if (!has_more) {
      finish(lock);
      return reaped;
    }
    now = lock.now();  // One moment for all batches, so that they end.
  }
}

// Until the cache has its max_age, nothing shows of this.
void age_all_from_now(CacheCore& cache) {
  Snapshot all;
  all.take_all(cache, Reach::kOwn);
  std::optional<int64_t> now;
  all.for_each_locked([&](WriteLock& lock, Node& node) MAGAZINE_LOCKED {
    if (!now) now = lock.now();
    if (!Ages::has_age(node)) return give_age(lock, node, Annex::kCacheMaxAge, *now);
    if (cache.ages.is_provisional(node.known_annex())) Ages::restart_age(node.known_annex(), *now);
  });
}

[[gnu::noinline]] bool note_timed_hit(const CacheCore& cache, Annex& annex, int64_t now) {
  return (!cache.access_updates_timestamp || Ages::restart_age(annex, now)) &&
         (!cache.ages.has_long_annexes() || cache.ages.note_hit(annex, now));
}

Rank soonest_of_own(const CacheCore& cache) {
  Rank soonest = kNever;
  for (const Shard& shard : cache.shards()) soonest = std::min(soonest, shard.deadlines.floor());
  return soonest;
}

// The new age is in force by now, so this must not fail.
void refile_deadlines(CacheCore& cache) {
  Snapshot all;
  try {
    all.take_all(cache, Reach::kOwn);
  } catch (const std::bad_alloc&) {
    // Lookups still see what has expired. The rest is only reaped later.
  }
  all.for_each_locked([&cache](WriteLock& /*lock*/, Node& node) {
    cache.shard_of(node).deadlines.refile(node);
    cache.shard_of(node).tell_ancestors_of_deadlines();
  });
}

}  // namespace

bool check_fresh(const CacheCore& cache, Node& node, Visit visit) noexcept {
  Annex& annex = node.known_annex();
  const Ages& ages = cache.ages;
  const Rank deadline = ages.deadline_of(annex);
  // Even with no deadline for now, the age matters once there is one again.
  const bool changes_age =
      visit == Visit::kUse && (cache.access_updates_timestamp || ages.has_long_annexes());
  if (deadline == kNever && !changes_age) return true;
  const int64_t now = cache.pool.now();
  yield_point("expiry.clock_read");
  if (deadline <= now && ages.confirm_expired(annex, now)) return false;
  return !changes_age || note_timed_hit(cache, annex, now);
}

std::optional<std::chrono::nanoseconds> expires_in(const Node& node) noexcept {
  const CacheCore& cache = node.cache();
  const Annex* annex = node.annex();
  const Rank deadline = annex != nullptr ? cache.ages.deadline_of(*annex) : kNever;
  if (deadline == kNever) return std::nullopt;
  const int64_t now = cache.pool.now();
  return std::chrono::nanoseconds(deadline > now ? deadline - now : 0);
}

bool may_expire(const CacheCore& cache) noexcept { return soonest_of_own(cache) != kNever; }

void refresh_age(Node& node) noexcept {
  if (node.state().is_timed()) check_fresh(node.cache(), node, Visit::kUse);
}

[[gnu::noinline]] bool expire_some(WriteLock& lock, Shard& shard, Reach reach, uint32_t steps) {
  for (; steps != 0; --steps) {
    if (!is_expiry_due(lock, shard, reach)) return false;
    const Ranked first = first_in(lock, shard.account, kByDeadline, reach);
    if (!lock.has_come(first.rank)) return false;
    Node& node = *first.node;
    CacheCore& cache = node.cache();
    if (!cache.ages.confirm_expired(node.known_annex(), lock.now())) {
      cache.shard_of(node).deadlines.refile(node);
      lock.count_steps(1);
    } else if (!has_left(remove_node(lock, node, Cause::kExpired))) {
      lock.widen_soon();  // Another stripe has removed it, and it is in the way until then.
      return false;
    }
  }
  return true;
}

Usage reap(CacheCore& scope) {
  const LongCall call(scope);
  return reap_then(scope, Reach::kSubtree, [](Locked& /*lock*/) {});
}

// Contending threads leave it to their inserts, and so do not read each other's shards.
void reap_some(CacheCore& cache) {
  Worker* worker = cache.pool.known_worker();
  if (worker != nullptr && worker->stamper.is_contending() && worker->stamper.check_contending())
    return;
  const Rank soonest = soonest_of_own(cache);
  if (soonest == kNever) return;
  const int64_t now = cache.pool.now();
  if (soonest > now || (worker != nullptr && worker->stamper.check_contending())) return;
  const KeepAlive keep(cache);
  WriteLock lock(cache.pool, nullptr, now);
  expire_some(lock, cache.first_shard(), Reach::kOwn, 2 * kBatchSize);
}

void set_max_age(Node& node, Duration max_age) {
  WriteLock lock(node.cache().pool);
  if (node.state().is_removed()) return;
  if (is_expired(lock, node)) {
    remove_node(lock, node, Cause::kExpired);
    return;
  }
  if (Tier* tier = node.cache().tier()) tier->forget(node.key());  // Its copy has the old age.
  give_age(lock, node, max_age.nanoseconds().count(), lock.now());
}

void set_max_age(CacheCore& cache, Duration max_age) {
  const int64_t new_age = max_age.nanoseconds().count();
  const LongCall call(cache);
  bool needs_ages = false;
  {
    const Locked lock(cache.pool);
    needs_ages = new_age != kNever && cache.ages.max_age() == kNever;
    cache.ages.begin_change();
  }
  {
    const absl::Cleanup end_change = [&cache] {
      const Locked lock(cache.pool);
      cache.ages.end_change();
    };
    if (needs_ages) age_all_from_now(cache);

    // What has expired must not come back under a longer age.
    reap_then(cache, Reach::kOwn, [&](Locked& lock) MAGAZINE_LOCKED {
      if (Tier* tier = cache.tier()) tier->note_max_age(cache.ages.max_age(), new_age, lock.now());
      cache.ages.set_max_age(new_age);
      for (Shard& shard : cache.shards()) {
        shard.deadlines.first();  // For its floor.
        shard.tell_ancestors_of_deadlines();
      }
    });
  }
  if (cache.ages.is_uneven()) refile_deadlines(cache);
  reap_then(cache, Reach::kOwn, [](Locked& /*lock*/) {});
}

void set_access_updates_timestamp(CacheCore& cache, bool updates) {
  cache.access_updates_timestamp = updates;
}

}  // namespace magazine::internal
