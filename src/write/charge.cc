#include "write/charge.h"

#include <algorithm>
#include <array>
#include <map>
#include <memory>
#include <span>
#include <unordered_set>

#include "absl/strings/str_cat.h"
#include "engine/caller.h"
#include "engine/tree.h"
#include "inspect/survey.h"
#include "text/printable.h"
#include "write/limits.h"
#include "write/removal.h"
#include "write/victims.h"

namespace magazine::internal {
namespace {

uint64_t saturated_sum(uint64_t a, uint64_t b) { return a + std::min(b, kNoLimit - a); }

// A charge's node, until it is taken.
class ChargeDraft {
 public:
  ChargeDraft(CacheCore& cache, uint64_t heft, std::source_location site)
      : cache_(cache), site_(site) {
    node_.reset(Node::allocate(cache, PackedKey(KeyView{"(charge)"}), NodeSize({}), 0, nullptr));
    node_->prepare_for_heft(heft);
    node_->set_heft(heft);
  }

  // Takes the lock, and makes the charge if `fits(lock)`.
  template <class Fits>
  Ref take_if(Fits fits) {
    const Caller caller(cache_.pool, site_);
    WriteLock lock(cache_.pool);
    if (!fits(lock)) return {};
    check_heft_fits(cache_, node_->heft(), 0);

    Node& node = *node_.release();
    node.note_size(NodeSize({}));
    node.set_unpublished(State::of_charge());
    Lifetime::add_detached(cache_.first_shard());
    cache_.add_charge(node.heft(), +1);
    cache_.rebalance_upwards();
    evict_for_limits(lock, cache_.first_shard(), {.added = {0, node.heft()}});
    return caller.record(node, {});
  }

 private:
  struct Deallocate {
    void operator()(Node* node) const { ::operator delete(Node::dismantle(node)); }
  };

  CacheCore& cache_;
  const std::source_location site_;
  std::unique_ptr<Node, Deallocate> node_;
};

// Whether the limit of `scope` has this much free, or in its next batch of victims. Oversized
// entries count, since their memory is as real.
bool has_room_at_hand(WriteLock& lock, CacheCore& scope, uint64_t heft) MAGAZINE_LOCKED {
  __int128_t lacking = __int128_t{heft} + scope.oversized().heft + scope.counted().heft -
                       scope.chosen_limits().working().heft;
  if (lacking <= 0 || scope.reserved_below() != 0) return lacking <= 0;
  std::array<Node*, kBatchSize> counted;  // NOLINT(*-member-init): only `count` are read.
  size_t count = 0;
  const auto count_and_pass = [&](Node& node) MAGAZINE_LOCKED {
    if (!try_watch(node)) lacking -= (counted[count++] = &node)->heft();
    node.cache().shard_of(node).order.pass(node);
    lock.count_steps(1);
    return true;
  };
  Victims(Victims::Expired::kWaitTheirTurn)
      .run(
          lock, scope.first_shard(), [&] { return lacking > 0; },
          [&] { return first_in(lock, scope, kUnheld); }, count_and_pass);
  for (Node* node : std::span(counted).first(count)) {
    Shard& shard = node->cache().shard_of(*node);
    shard.order.reconsider(*node);
    shard.tell_ancestors();
  }
  return lacking <= 0;
}

// The heft of the entries that are held, for each cache that has any, unless it counts as staying
// already. It takes no reference to an entry, which a holder's try_remove() would take for another
// holder's.
class HeldHeft {
 public:
  explicit HeldHeft(CacheCore& root) {
    kept_.keep(root);
    const std::unordered_set<const CacheCore*> readable(kept_.begin(), kept_.end());
    std::unordered_set<const Node*> counted;
    for_each_hold(root.pool, [&](const HoldSighting& hold) {
      const Node& node = *hold.node;
      const CacheCore* cache = &node.cache();
      if (!is_tracked(hold.site) || !readable.contains(cache)) return;
      const State state = node.state();
      if (state.is(State::kLoading) || state.is_charge()) return;
      yield_point("charge.counting");
      if (state.is_removed() && (!cache->charges_detached || takes_room(*cache, node))) return;
      if (counted.insert(&node).second) hefts_[cache] = saturated_sum(hefts_[cache], node.heft());
    });
  }

  // What it adds to the heft that stays under `scope` beside `cache`. Throws std::bad_alloc.
  uint64_t beside(const Account& cache, const Account& scope) const MAGAZINE_LOCKED {
    std::map<const Account*, uint64_t>
        by_reservation;  // The outermost that keeps them from `cache`.
    for (const auto& [holder, heft] : hefts_) {
      if (!holder->is_within(scope)) continue;
      const Account* reserved = nullptr;
      for (const Account* level = holder; !cache.is_within(*level); level = level->parent()) {
        if (level->reserved_heft() != 0) reserved = level;
      }
      by_reservation[reserved] = saturated_sum(by_reservation[reserved], heft);
    }
    uint64_t sum = 0;
    for (const auto& [reserved, heft] : by_reservation) {
      sum = saturated_sum(
          sum, heft - std::min(heft, reserved != nullptr ? reserved->entries_kept() : 0));
    }
    return sum;
  }

 private:
  KeptCaches kept_;
  std::map<const CacheCore*, uint64_t> hefts_;
};

absl::Status check_can_fit(CacheCore& cache, uint64_t heft, const HeldHeft& held) MAGAZINE_LOCKED {
  for (CacheCore* level = &cache; level != nullptr; level = level->parent()) {
    const uint64_t limit = level->chosen_limits().working().heft;
    const uint64_t staying =
        saturated_sum(level->staying_beside(cache), held.beside(cache, *level));
    if (heft <= limit - std::min(limit, staying)) continue;
    return absl::ResourceExhaustedError(absl::StrCat(
        "magazine: a charge of ", heft, " does not fit in ", printable_path(level->path()),
        ": of its limit of ", limit, ", ", staying, " is held, charged or reserved"));
  }
  return absl::OkStatus();
}

}  // namespace

Ref charge(CacheCore& cache, uint64_t heft, std::source_location site) {
  return ChargeDraft(cache, heft, site).take_if([](WriteLock& /*lock*/) { return true; });
}

// Charges are counted under the lock, so racing calls never pass a limit between them. An entry
// that is first held during the call may leave the pool over its limit, as any hold may.
absl::StatusOr<Ref> try_charge(CacheCore& cache, uint64_t heft, std::source_location site) {
  const KeepAlive keep(cache);
  ChargeDraft draft(cache, heft, site);

  // It usually fits without a look at what is held, which takes as long as there are holders.
  Ref ref = draft.take_if([&](WriteLock& lock) MAGAZINE_LOCKED {
    CacheCore* level = &cache;
    while (level != nullptr && has_room_at_hand(lock, *level, heft)) level = level->parent();
    return level == nullptr;
  });
  if (ref.node != nullptr) return ref;

  const HeldHeft held(cache.root());
  absl::Status refusal;
  ref = draft.take_if([&](WriteLock& /*lock*/) MAGAZINE_LOCKED {
    return (refusal = check_can_fit(cache, heft, held)).ok();
  });
  if (!refusal.ok()) return refusal;
  return ref;
}

}  // namespace magazine::internal
