#include "write/charge_room.h"

#include <algorithm>
#include <array>
#include <functional>
#include <span>
#include <utility>

#include "inspect/survey.h"
#include "write/removal.h"
#include "write/victims.h"

namespace magazine::internal {
namespace {

uint64_t saturated_sum(uint64_t a, uint64_t b) { return a + std::min(b, kNoLimit - a); }

// Oversized entries count, since their memory is as real.
bool limit_has_room_at_hand(WriteLock& lock, CacheCore& scope, uint64_t heft) MAGAZINE_LOCKED {
  __int128_t lacking = __int128_t{heft} + scope.oversized().heft + scope.counted().heft -
                       scope.chosen_limits().working().heft;
  if (lacking <= 0 || scope.reserved_below() != 0) return lacking <= 0;
  struct Passed {
    Node* node;
    bool is_held;
  };
  std::array<Passed, kBatchSize> passed;  // NOLINT(*-member-init): only `count` are read.
  size_t count = 0;
  const auto count_and_pass = [&](Node& node) MAGAZINE_LOCKED {
    const bool is_held = try_watch(node);
    if (!is_held) lacking -= node.heft();
    passed[count++] = {&node, is_held};
    node.cache().shard_of(node).order.pass(node);
    lock.count_steps(1);
    return true;
  };
  Victims(Victims::Expired::kWaitTheirTurn)
      .run(
          lock, scope.first_shard(), [&] { return lacking > 0; },
          [&] { return first_in(lock, scope, kUnheld); }, count_and_pass);
  for (const auto [node, is_held] : std::span(passed).first(count)) {
    if (is_held) continue;
    Shard& shard = node->cache().shard_of(*node);
    shard.order.reconsider(*node);
    shard.tell_ancestors();
  }
  // Only now, or a tenant could seem to have nothing to lose.
  for (const auto [node, is_held] : std::span(passed).first(count)) {
    if (is_held) node->cache().review_reservations();
  }
  return lacking <= 0;
}

}  // namespace

bool has_room_at_hand(WriteLock& lock, CacheCore& cache, uint64_t heft) {
  CacheCore* level = &cache;
  while (level != nullptr && limit_has_room_at_hand(lock, *level, heft)) level = level->parent();
  return level == nullptr;
}

void HeldHeft::count(CacheCore& root) {
  kept_.keep(root);
  const std::unordered_set<const CacheCore*> readable(kept_.begin(), kept_.end());
  for_each_hold(root.pool, [&](const HoldSighting& hold) {
    if (is_tracked(hold.site) && readable.contains(&hold.node->cache())) add(hold);
  });
}

// Under the lock no cache leaves the tree, and no cached node is freed.
void HeldHeft::count_locked(PoolCore& pool) {
  for_each_hold(pool, [&](const HoldSighting& hold) {
    if (is_tracked(hold.site) && add(hold) && !hold.node->state().is_removed()) {
      cached_.push_back(hold.node);
    }
  });
}

bool HeldHeft::add(const HoldSighting& hold) {
  const Node& node = *hold.node;
  const CacheCore& cache = node.cache();
  const State state = node.state();
  if (state.is(State::kLoading) || state.is_charge()) return false;
  yield_point("charge.counting");
  if (state.is_removed() && (!cache.charges_detached || takes_room(cache, node))) return false;
  if (!counted_.insert(&node).second) return false;
  hefts_[&cache] = saturated_sum(hefts_[&cache], node.heft());
  return true;
}

std::map<const Account*, uint64_t> HeldHeft::beside(const Account& cache) const {
  std::map<const Account*, uint64_t> by_ancestor;
  std::map<std::pair<uint32_t, const Account*>, uint64_t, std::greater<>> deepest_first;
  const auto add = [&](const Account& level, uint64_t heft) {
    uint64_t& sum =
        cache.is_within(level) ? by_ancestor[&level] : deepest_first[{level.depth(), &level}];
    sum = saturated_sum(sum, heft);
  };
  for (const auto& [holder, heft] : hefts_) add(*holder, heft);
  for (const auto& [place, heft] : deepest_first) {
    const Account& level = *place.second;
    const uint64_t kept_anyway = level.entries_kept() - level.entries_kept_below();
    if (heft > kept_anyway) add(*level.parent(), heft - kept_anyway);
  }
  return by_ancestor;
}

uint64_t HeldHeft::watch(const Account& scope) const noexcept {
  uint64_t released = 0;
  for (Node* node : cached_) {
    if (node->cache().is_within(scope) && !try_watch(*node)) released += node->heft();
  }
  return released;
}

std::optional<Shortage> find_shortage(const CacheCore& cache, uint64_t heft, const HeldHeft& held) {
  std::map<const Account*, uint64_t> held_at = held.beside(cache);
  uint64_t entries = 0;  // That would stay in the level below, in place of its entries_kept().
  uint64_t replaced = 0;
  for (const CacheCore* level = &cache; level != nullptr; level = level->parent()) {
    const uint64_t limit = level->chosen_limits().working().heft;
    entries = saturated_sum(entries, level->entries_kept_below() - replaced);
    entries = saturated_sum(entries, held_at[level]);
    const uint64_t staying = saturated_sum(entries, level->unevictable());
    entries = std::max(entries, level->entries_kept_beside(heft));
    replaced = level->entries_kept();
    if (heft <= limit - std::min(limit, staying)) continue;
    const uint64_t lacking =
        staying > limit ? saturated_sum(heft, staying - limit) : heft - (limit - staying);
    return Shortage{level, limit, staying, lacking};
  }
  return std::nullopt;
}

}  // namespace magazine::internal
