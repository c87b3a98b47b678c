#include "write/limits.h"

#include <new>

#include "base/assert.h"
#include "write/evict_ahead.h"
#include "write/removal.h"
#include "write/victims.h"
#include "write/weighing.h"

namespace magazine::internal {
namespace {

// A stripe evicts its own nodes while they are in the oldest eighth of the ages. If it has none in
// the oldest sixteenth, it takes over a batch of those from the others.
constexpr Rank kHorizonDivisor = 8;

// Queues the node in another stripe. No total changes, since only their sums have to be right.
bool try_take_over(Node& node, uint32_t stripe) noexcept MAGAZINE_LOCKED {
  CacheCore& cache = node.cache();
  Shard& from = cache.shard_of(node);
  const bool has_age = Ages::has_age(node);
  if (from.order.segments().queue_of(node).is_frozen()) return false;
  try {
    cache.need_shard(stripe).order.reserve();
    if (has_age) cache.known_shard(stripe).deadlines.reserve(node.known_annex().max_age);
  } catch (const std::bad_alloc&) {
    return false;
  }
  yield_point("evict.taking_over");
  Shard& to = cache.known_shard(stripe);
  from.order.segments().remove(node);
  if (has_age) from.deadlines.remove(node.known_annex());
  node.set(Node::kStripe, stripe);
  to.order.segments().add(Segments::id_of(node), node);
  to.tell_ancestors();
  if (has_age && to.deadlines.add(node, node.known_annex())) to.tell_ancestors_of_deadlines();
  return true;
}

// Takes over a batch of the other stripes' nodes that rank no higher than `newest`.
void take_over(Locked& lock, Shard& level, Rank newest) MAGAZINE_LOCKED {
  const auto first_of_other = [&](Shard& shard) {
    return &shard != &level ? shard.first_for_limit(lock.lag()) : Ranked{};
  };
  for (uint32_t steps = 0; steps < kBatchSize;) {
    const Ranked first = lock.least(level, first_of_other);
    const bool is_stale = first.is_stale();
    if (first.rank > newest || (!is_stale && !try_take_over(*first.node, level.stripe))) return;
    steps += is_stale ? refile(lock, *first.node) : 1;
  }
}

// Lets the stripes go on by themselves. `oldest` is the rank of the last victim, if there was one.
[[gnu::cold, gnu::noinline]] void share_out(WriteLock& lock, Shard& level,
                                            Rank oldest) MAGAZINE_LOCKED {
  Account& scope = level.account;
  if (scope.has_tenants_below()) {
    if (lock.is_contending() && lock.is_shared()) evict_ahead(lock, CacheCore::of(level));
  } else if (oldest != kNever && lock.is_contending()) {
    // What a policy has put ahead of all else says nothing of the ages.
    const bool is_ahead = Segments::is_handicapped(oldest);
    const Rank span = is_ahead ? 0 : (lock.pool().clock.now() - oldest) / kHorizonDivisor;
    const Rank base = is_ahead ? -Segments::handicap(Segments::kFiller) / 2 : oldest;
    scope.set_horizon(is_ahead ? std::max(scope.horizon(), base) : base + span);
    const Rank newest = base + (span / 2);
    if (level.first_for_limit(lock.lag()).rank > newest) take_over(lock, level, newest);
  }
  scope.rebalance();
}

// For the insert of a cache that evicts_held.
[[gnu::cold, gnu::noinline]] Ranked first_for_map(Locked& lock, CacheCore& scope,
                                                  const Node* inserted) MAGAZINE_LOCKED {
  // kForLimit would leave out an entry that evict_while() has passed over for being held.
  const Ranked first =
      scope.evicts_held ? first_in(lock, scope, kOldest) : first_for_limit(lock, scope);
  if (first.node == nullptr || first.node != inserted) return first;
  // Other threads' hits can make every other entry look as new.
  pass_over(lock, *first.node);
  const Ranked other = first_for_limit(lock, scope);
  return other.node != nullptr ? other : first;
}

// Held or not.
[[gnu::noinline]] Fate evict_from_map(WriteLock& lock, Node& node,
                                      Displaced* displaced) MAGAZINE_LOCKED {
  return displaced != nullptr ? displaced->evict(lock, node)
                              : remove_node(lock, node, Cause::kEvicted);
}

// `first`, or what has to go in its place.
[[gnu::cold, gnu::noinline]] Ranked heed_reservations(Locked& lock, CacheCore& scope,
                                                      Account& origin,
                                                      Ranked first) MAGAZINE_LOCKED {
  // Hits may have brought a heavier entry to the front since its cache was reviewed.
  for (; first.node != nullptr; first = first_for_limit(lock, scope)) {
    CacheCore& cache = first.node->cache();
    if (first.is_stale() || cache.can_lose(first.node->heft(), scope)) return first;
    cache.review_reservations(first.node->heft(), &scope);
  }
  // A reservation is of heft. It does not let its own cache add entries beyond a limit on the
  // count.
  const Room room = scope.room();
  for (Account* own = &origin; own != &scope && room.count < 0; own = own->parent()) {
    if (const Ranked found = first_for_limit(lock, *own); found.node != nullptr) return found;
  }
  // Entries come whole, so a cache can be over its reservation though evicting any would take it
  // under. Such an entry goes only if the reserved caches are over the limit by themselves.
  return room.heft < 0 && scope.is_overbooked() ? first_in(lock, scope, kSurplus) : Ranked{};
}

// Whether one stripe can tell that its first node may go.
bool may_go(const Ranked& first, const Account& scope, const Node* inserted) MAGAZINE_LOCKED {
  const Node* node = first.node;
  if (first.rank > scope.horizon() || node == inserted || node->state().is_removed()) return false;
  return first.is_stale() || scope.reserved_below() == 0 ||
         Account::can_lose(node->heft(), node->cache().shard_of(*node), scope);
}

// In a pool whose indexes take this much, old nodes and their buckets are far from the core.
constexpr size_t kLargeIndexBytes = size_t{1} << 20;

// Asks for the buckets of the victim's chunk, and for the nodes of the chunk after it.
[[gnu::noinline]] void prefetch_victims(CacheCore& cache, const Node& victim) MAGAZINE_LOCKED {
  Chunk& chunk = cache.shard_of(victim).order.segments().queue_of(victim).chunk_of(victim);
  if (!chunk.is_newly_reached()) return;
  for (const uint32_t slot : Slots(chunk.live_slots())) {
    cache.index.prefetch_for_write(chunk[slot].key().hash());
  }
  if (const Chunk* next = chunk.next_in_line()) {
    for (const uint32_t slot : Slots(next->live_slots())) Node::prefetch(&(*next)[slot]);
  }
}

// How far a call has gone to pay for what it added. See limits.h.
enum class Debt : uint8_t { kNone, kOverdrawn, kDraining };

// For a call that cannot pay for now: takes all the stripes, or else lets others in.
[[gnu::cold, gnu::noinline]] Debt escalate(WriteLock& lock, Account& origin, Account& scope,
                                           Debt debt) MAGAZINE_LOCKED {
  for (Account* level = &origin; debt == Debt::kNone && level != nullptr; level = level->parent()) {
    ++level->overdrafts;
  }
  if (!lock.has_all()) return lock.widen(), Debt::kOverdrawn;
  for (Account* level = &scope; debt != Debt::kDraining && level != nullptr;
       level = level->parent()) {
    ++level->drainers;
  }
  scope.rebalance();
  lock.pause();
  return Debt::kDraining;
}

// Whether a call that has all the stripes is to evict for `scope`, whose shards do not tell. It
// pays for other stripes' overdrafts too, or the cache would be tight until they had. But while
// another call drains, it pays only what it has `added` and not yet `removed`.
[[gnu::cold, gnu::noinline]] bool must_pay(const Account& scope, Debt debt, Usage added,
                                           Usage removed) MAGAZINE_LOCKED {
  const Room room = scope.room();
  if (scope.drainers <= (debt == Debt::kDraining ? 1U : 0U)) return room.is_negative();
  if (room.count < 0 && scope.chosen_limits().size != kNoLimit) return true;  // Usage has no size.
  const Usage owed = added.less(removed);
  return (room.count < 0 && owed.count != 0) || (room.heft < 0 && owed.heft != 0);
}

// One call's evictions for the limits of one cache, whose shard is `level`.
class Evictor {
 public:
  Evictor(WriteLock& lock, Shard& origin, const Pressure& pressure)
      : lock_(lock), origin_(origin), pressure_(pressure) {}

  // Inner limits go first, since what they evict also relieves the outer ones.
  void run() MAGAZINE_LOCKED {
    Shard* level = &origin_;
    do {
      if (level->room().is_negative()) relieve(*level);
      if (debt_ == Debt::kDraining) --level->account.drainers;
    } while ((level = level->parent) != nullptr);
    if (debt_ == Debt::kNone) return;
    for (level = &origin_; level != nullptr; level = level->parent) --level->account.overdrafts;
  }

  Victims::End evict_for(Shard& level) MAGAZINE_LOCKED {
    return victims_.run(
        lock_, level, [&]() MAGAZINE_LOCKED { return is_my_turn(level); },
        [&]() MAGAZINE_LOCKED { return first(level); },
        [&](Node& node) MAGAZINE_LOCKED { return evict(CacheCore::of(level), node), true; });
  }

 private:
  void relieve(Shard& level) MAGAZINE_LOCKED {
    oldest_ = kNever;
    while (true) {
      const Victims::End end = evict_for(level);
      if (end == Victims::End::kEnough || (lock_.has_all() && end != Victims::End::kBatchOver))
        break;
      debt_ = escalate(lock_, origin_.account, level.account, debt_);
    }
    if (lock_.has_all() && (lock_.is_shared() || !level.account.is_undivided())) {
      share_out(lock_, level, oldest_);
    }
  }

  bool is_my_turn(const Shard& level) const MAGAZINE_LOCKED {
    if (!level.room().is_negative() && !lock_.has_several()) return false;
    const Account& scope = level.account;
    if (!lock_.has_all() || (scope.drainers == 0 && scope.is_undivided())) {
      return level.room().is_negative();
    }
    return must_pay(scope, debt_, pressure_.added, lock_.removed);
  }

  Ranked first(Shard& level) MAGAZINE_LOCKED {
    CacheCore& scope = CacheCore::of(level);
    if (!lock_.has_all()) {
      const Ranked first = level.first_for_limit(lock_.lag(), scope.horizon());
      return may_go(first, scope, pressure_.inserted) ? first : Ranked{};
    }
    Ranked first = CacheCore::of(origin_).evicts_held
                       ? first_for_map(lock_, scope, pressure_.inserted)
                       : first_for_limit(lock_, level);
    if (scope.reserved_below() != 0)
      first = heed_reservations(lock_, scope, origin_.account, first);
    oldest_ = first.rank;
    return first;
  }

  void evict(CacheCore& scope, Node& node) MAGAZINE_LOCKED {
    CacheCore& cache = node.cache();
    if (!lock_.has_all()) yield_point("evict.in_stripe");
    cache.note_victim(node, scope);
    if (cache.pool.reclaimer.index_bytes() >= kLargeIndexBytes) prefetch_victims(cache, node);
    const Fate fate = cache.evicts_held ? evict_from_map(lock_, node, displaced_from(cache))
                                        : remove_from(lock_, cache, node, Cause::kEvicted, 0);
    if (!has_left(fate)) pass_over(lock_, node);
  }

  Displaced* displaced_from(const CacheCore& cache) const {
    return &cache == &origin_.account ? pressure_.displaced : nullptr;
  }

  WriteLock& lock_;
  Shard& origin_;
  const Pressure pressure_;
  Victims victims_{Victims::Expired::kGoFirst};
  Rank oldest_ = kNever;  // The rank of the last victim to be chosen under all the stripes.
  Debt debt_ = Debt::kNone;
};

}  // namespace

void evict_for_limits(WriteLock& lock, Shard& origin, const Pressure& pressure) noexcept {
  Evictor(lock, origin, pressure).run();
}

bool evict_batch(WriteLock& lock, CacheCore& scope) noexcept {
  Shard& shard = scope.first_shard();
  const Pressure all{.added = {kNoLimit, kNoLimit}};
  return Evictor(lock, shard, all).evict_for(shard) == Victims::End::kBatchOver;
}

[[gnu::noinline]] void check_heft_fits(CacheCore& cache, uint64_t added, uint64_t removed) {
  if (added > removed && added - removed > kNoLimit - cache.root().total().heft) {
    throw_heft_overflow(added);
  }
}

void set_oversized(CacheCore& cache, Node& node, bool oversized) noexcept {
  MAGAZINE_ASSERT(!node.state().is_removed());
  if (oversized != (node.get(Node::kExempt) != 0)) {
    node.set(Node::kExempt, oversized ? 1 : 0);
    cache.shard_of(node).add_oversized(Usage::of(node), oversized ? +1 : -1);
  }
  cache.rebalance_upwards();
}

[[gnu::noinline]] void check_oversized(CacheCore& cache, Node& node) noexcept {
  set_oversized(cache, node, cache.is_oversized(node.heft()) && try_watch(node));
}

void change_heft(CacheCore& cache, Node& node, uint64_t heft) noexcept {
  Shard& shard = cache.shard_of(node);
  const bool is_oversized = node.get(Node::kExempt) != 0;
  if (is_oversized) shard.add_oversized({0, node.heft()}, -1);
  shard.subtract({0, node.heft()});
  shard.order.segments().set_heft(node, heft);
  shard.add({0, heft});
  if (is_oversized) shard.add_oversized({0, heft}, +1);
  cache.rebalance_upwards();
}

}  // namespace magazine::internal
