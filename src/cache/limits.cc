#include "cache/limits.h"

#include "absl/base/optimization.h"
#include "absl/numeric/int128.h"
#include "cache/books.h"
#include "cache/expiry.h"
#include "cache/prefetch.h"
#include "cache/removal.h"
#include "cache/weighing.h"

namespace magazine::internal {
namespace {

// Moving a node is this many times cheaper than evicting one.
constexpr uint32_t kRefilesPerStep = 4;

bool may_overflow(CacheCore& cache, uint64_t heft) MAGAZINE_LOCKED {
  return heft >= kMostLeasedHeft || cache.root().total().heft >= kMostLeasedHeft;
}

// Whether, going by the average entry, some limit would have to evict half a batch for it.
bool needs_many_victims(const CacheCore& cache, uint64_t heft) MAGAZINE_LOCKED {
  for (const CacheCore* level = &cache; level != nullptr; level = level->parent()) {
    const uint64_t lacking = heft - std::min(heft, level->room().heft);
    if (lacking == 0) continue;
    if (absl::uint128(lacking) * level->total().count >
        absl::uint128(level->total_of_entries().heft) * (kBatchSize / 2)) {
      return level->total().count > kBatchSize;
    }
  }
  return false;
}

// One call's evictions for the limits above one cache.
class Evictor {
 public:
  Evictor(Locked& lock, CacheCore& origin, const Pressure& pressure)
      : lock_(lock),
        origin_(origin),
        pressure_(pressure),
        owed_{pressure.added.count, pressure.added.heft} {}

  // Inner limits go first, since what they evict also relieves the outer ones.
  void run() MAGAZINE_LOCKED {
    for (CacheCore* scope = &origin_; scope != nullptr; scope = scope->parent()) {
      while (scope->is_over() && is_my_turn(*scope) && step(*scope)) {
        if (ABSL_PREDICT_TRUE(!lock_.is_batch_over()) || !scope->is_over()) continue;
        overdraw(*scope);
        lock_.pause();
      }
      // It will not come back to this limit.
      if (ABSL_PREDICT_FALSE(is_overdrawn_)) --scope->traffic.drainers;
    }
    if (ABSL_PREDICT_FALSE(is_overdrawn_)) raise(origin_, &Traffic::overdrafts, -1U);
  }

  // Returns false if there was nothing to try.
  bool step(CacheCore& scope) MAGAZINE_LOCKED {
    Usage expired;
    if (expire_one(lock_, scope, Reach::kSubtree, expired)) {
      owed_ = owed_.less(expired);
      return true;
    }
    Lessor& lessor = lock_.pool().lessor;
    // A cache that evicts held entries would take the newest if the others were lent.
    if (ABSL_PREDICT_FALSE(!lessor.is_full(scope) || scope.evicts_held) && try_recall(scope))
      return true;
    lessor.note_full(scope);

    const Ranked first = ABSL_PREDICT_FALSE(origin_.evicts_held) ? next_victim_for_map(scope)
                                                                 : scope.victim(origin_);
    if (ABSL_PREDICT_FALSE(first.node == nullptr)) return try_recall(scope);
    if (ABSL_PREDICT_FALSE(scope.traffic.drainers != 0)) prefetch_fellow_victims(*first.node);
    if (Node* node = finder_.resolve(lock_, scope, first, patience())) return evict(scope, *node);
    return true;
  }

 private:
  bool is_my_turn(const CacheCore& scope) const MAGAZINE_LOCKED {
    if (ABSL_PREDICT_TRUE(scope.traffic.drainers == (is_overdrawn_ ? 1U : 0U))) return true;
    return owed_.at_most(scope.excess()) != Usage{} || scope.is_over_size();
  }

  [[gnu::noinline]] Ranked next_victim_for_map(CacheCore& scope) MAGAZINE_LOCKED {
    // kForLimit would leave out an entry that evict_while() has passed over for being held.
    const Ranked first = scope.evicts_held ? scope.first_of_own(kOldest) : scope.victim(origin_);
    if (first.node == nullptr || first.node != pressure_.inserted) return first;
    // Other threads' hits can make every other entry look as new.
    pass_over(*first.node);
    const Ranked other = scope.evicts_held ? scope.first_of_own(kUnheld) : scope.victim(origin_);
    return other.node != nullptr ? other : first;
  }

  Finder::Patience patience() const {
    const bool has_company = pressure_.is_crowded || lock_.has_let_others_in();
    return has_company && !lock_.pool().options.exact_recency ? Finder::Patience::kLittle
                                                              : Finder::Patience::kUntilExact;
  }

  bool evict(CacheCore& scope, Node& node) MAGAZINE_LOCKED {
    if (ABSL_PREDICT_FALSE(&node == pressure_.to_be_replaced)) return false;
    CacheCore& cache = node.cache();
    if (ABSL_PREDICT_FALSE(pressure_.displaced != nullptr) && &cache == &origin_) {
      pressure_.displaced->keep_victim(lock_, node);
    }
    const Usage usage = Usage::of(node);
    cache.note_victim(node.stamp(), scope);
    prefetch_next_victim(cache, node);
    const Fate fate = remove_node(lock_, node, Cause::kEvicted, cache.evicts_held ? kHeldOrNot : 0,
                                  scope.total().count);
    if (ABSL_PREDICT_TRUE(has_left(fate))) {
      owed_ = owed_.less(usage);
      if (ABSL_PREDICT_FALSE(cache.is_one_of_many())) prefetch_next_loser(cache);
    } else {
      pass_over(node);
    }
    return true;
  }

  // Leases may have room to spare, or the only entries that can go.
  [[gnu::noinline]] bool try_recall(CacheCore& scope) MAGAZINE_LOCKED {
    if (!lock_.pool().lessor.has_leases_in(scope)) return false;
    overdraw(scope);
    lock_.pool().lessor.recall(lock_, scope);
    return true;
  }

  [[gnu::noinline]] void overdraw(CacheCore& scope) MAGAZINE_LOCKED {
    if (std::exchange(is_overdrawn_, true)) return;
    raise(origin_, &Traffic::overdrafts, 1);
    raise(scope, &Traffic::drainers, 1);
  }

  static void raise(CacheCore& from, uint32_t Traffic::* count, uint32_t change) MAGAZINE_LOCKED {
    for (CacheCore* level = &from; level != nullptr; level = level->parent()) {
      level->traffic.*count += change;
    }
  }

  Locked& lock_;
  CacheCore& origin_;
  const Pressure& pressure_;
  Usage owed_;
  Finder finder_;
  bool is_overdrawn_ = false;
};

}  // namespace

void check_heft_fits(CacheCore& cache, uint64_t added, uint64_t removed) {
  if (ABSL_PREDICT_FALSE(added > removed &&
                         added - removed > kNoLimit - cache.root().total().heft)) {
    throw_heft_overflow(added);
  }
}

void make_totals_exact_for(Locked& lock, CacheCore& cache, uint64_t heft) noexcept {
  if (may_overflow(cache, heft)) lock.pool().lessor.recall(lock, cache.root());
}

bool needs_preparing(CacheCore& cache, uint64_t heft) {
  return heft != 0 && (may_overflow(cache, heft) || needs_many_victims(cache, heft));
}

[[gnu::noinline]] void prepare_for_heft(Locked& lock, CacheCore& cache, uint64_t heft,
                                        Pressure growth) noexcept {
  if (may_overflow(cache, heft)) return make_totals_exact_for(lock, cache, heft);
  // A claim would not count against a reservation, as the entry will.
  if (cache.is_oversized(heft) || cache.is_under_reservation() ||
      !needs_many_victims(cache, growth.added.heft))
    return;
  cache.claim(growth.added);
  enforce_limits(lock, cache, growth);
  cache.claim(-growth.added);
}

void check_oversized(CacheCore& cache, Node& node) noexcept {
  if (ABSL_PREDICT_TRUE(!cache.is_oversized(node.heft()))) return;
  try_watch(node);  // It fails only if a lease has just removed the node.
  set_oversized(cache, node, true);
}

[[gnu::noinline, gnu::flatten]] void enforce_limits(Locked& lock, CacheCore& origin,
                                                    const Pressure& pressure) noexcept {
  Evictor(lock, origin, pressure).run();
}

bool evict_batch(Locked& lock, CacheCore& scope) noexcept {
  const Pressure none;
  for (Evictor evictor(lock, scope, none); !lock.is_batch_over();) {
    if (!scope.is_over() || !evictor.step(scope)) return false;
  }
  return true;
}

Node* Finder::resolve(Locked& lock, const CacheCore& scope, const Ranked& first,
                      Patience patience) {
  if (ABSL_PREDICT_TRUE(!first.stale)) {
    refiled_ = 0;
    return first.node;
  }
  return catch_up(lock, scope, first, patience);
}

[[gnu::noinline]] Node* Finder::catch_up(Locked& lock, const CacheCore& scope, const Ranked& first,
                                         Patience patience) {
  CacheCore& cache = first.node->cache();
  const bool is_endless = refiled_ > (2 * scope.total().count) + kRefilesBeforeHurrying;
  if (is_endless || (patience == Patience::kLittle && refiled_ > kRefilesBeforeHurrying)) {
    Node& near = cache.order().oldest_near(*first.node);
    if (is_endless || near.heft() <= cache.unreserved_within(scope)) return &near;
  }
  const uint32_t count = cache.order().catch_up(*first.node);
  cache.tell_ancestors();
  refiled_ += count;
  lock.count_steps(1 + (count / kRefilesPerStep));
  return nullptr;
}

}  // namespace magazine::internal
